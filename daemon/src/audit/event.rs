//! One audit line. It has no field that could hold a token.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use authd_proto::{Error, printable};
use serde::Serialize;

use crate::caller::Caller;
use crate::config::{NonBlank, Provider, Target};
use crate::store::Identity;

/// The end of the year 9999. The formatter panics past it, and a clock can be set to anything.
const LATEST_TIME: Duration = Duration::from_secs(253_402_300_799);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Action {
    Login,
    Logout,
    Refresh,
    Exchange,
    Token,
    IdToken,
    /// A method other than those that hand out tokens.
    Call,
    Connect,
    Lock,
    Unlock,
    Dropped,
}

/// Something that happened. It is cheap to make, since only its formatting is off the request path.
pub(crate) struct Event {
    action: Action,
    time: SystemTime,
    caller: Option<Arc<Caller>>,
    provider: Option<Arc<Provider>>,
    identity: Option<Arc<Identity>>,
    profile: Option<NonBlank>,
    target: Target,
    role: Option<NonBlank>,
    jti: Option<Arc<str>>,
    error: Option<Error>,
    count: Option<u64>,
}

impl Event {
    pub(crate) fn new(action: Action, caller: Option<Arc<Caller>>) -> Self {
        Self {
            action,
            time: SystemTime::now(),
            caller,
            provider: None,
            identity: None,
            profile: None,
            target: Target::default(),
            role: None,
            jti: None,
            error: None,
            count: None,
        }
    }

    /// The line that stands for `count` lines that were lost.
    pub(crate) fn dropped(count: u64) -> Self {
        Self {
            count: Some(count),
            ..Self::new(Action::Dropped, None)
        }
    }

    pub(crate) fn at(self, provider: &Arc<Provider>) -> Self {
        Self {
            provider: Some(provider.clone()),
            ..self
        }
    }

    pub(crate) fn by(self, identity: &Arc<Identity>) -> Self {
        Self {
            identity: Some(identity.clone()),
            ..self
        }
    }

    pub(crate) fn for_profile(self, profile: Option<NonBlank>) -> Self {
        Self { profile, ..self }
    }

    pub(crate) fn for_target(self, target: Target) -> Self {
        Self { target, ..self }
    }

    pub(crate) fn for_role(self, role: Option<NonBlank>) -> Self {
        Self { role, ..self }
    }

    pub(crate) fn with_jti(self, jti: Option<Arc<str>>) -> Self {
        Self { jti, ..self }
    }

    pub(crate) fn failed(self, error: Option<Error>) -> Self {
        Self { error, ..self }
    }

    /// Appends the line and its line break.
    pub(crate) fn write_to(&self, out: &mut Vec<u8>) {
        let written = serde_json::to_writer(&mut *out, &self.line());
        if written.is_ok() {
            out.push(b'\n');
        }
    }

    fn line(&self) -> Line<'_> {
        let time = self
            .time
            .clamp(SystemTime::UNIX_EPOCH, SystemTime::UNIX_EPOCH + LATEST_TIME);
        let outcome = match &self.error {
            Some(error) => error.reason().name().to_lowercase().replace('_', "-"),
            None => "ok".to_owned(),
        };

        let caller = self.caller.as_deref();
        let provider = self.provider.as_deref();
        let identity = self.identity.as_deref();
        let issuer = identity
            .map(|identity| &identity.issuer)
            .or(provider.map(|provider| &provider.issuer));

        Line {
            time: humantime::format_rfc3339_millis(time).to_string(),
            event: self.action,
            outcome,
            socket: clean(caller.map(|caller| caller.socket.name())),
            pid: caller.and_then(|caller| caller.pid),
            program: clean(caller.map(|caller| caller.program.as_str())),
            provider: clean(provider.map(|provider| provider.name.as_str())),
            profile: clean(self.profile.as_deref()),
            issuer: clean(issuer.map(String::as_str)),
            subject: clean(identity.map(|identity| identity.subject.as_str())),
            org: clean(self.target.org.as_deref()),
            audience: clean(self.target.audience.as_deref()),
            resource: clean(self.target.resource.as_deref()),
            role: clean(self.role.as_deref()),
            jti: clean(self.jti.as_deref()),
            detail: self.error.as_ref().map(Error::to_string),
            count: self.count,
        }
    }
}

#[derive(Serialize)]
struct Line<'a> {
    time: String,
    event: Action,
    outcome: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    socket: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pid: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    program: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    provider: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    profile: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    issuer: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    subject: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    org: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    audience: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    resource: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    role: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    jti: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    detail: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    count: Option<u64>,
}

/// Outside text without its control characters. Empty text is left out of the line.
fn clean(text: Option<&str>) -> Option<Cow<'_, str>> {
    let text = text.filter(|text| !text.is_empty())?;
    if text.bytes().all(|byte| matches!(byte, b' '..=b'~')) {
        return Some(Cow::Borrowed(text));
    }
    Some(Cow::Owned(printable(text)))
}
