//! One audit line. It has no field that could hold a token.

use std::sync::Arc;
use std::time::SystemTime;

use authd_proto::{Error, Reason, printable};
use serde::Serialize;

use crate::broker::{Token, TokenKey, TokenRequest};
use crate::config::{Provider, Target};
use crate::ipc::Caller;
use crate::store::Identity;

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

/// Cheap to make, since it is made on the request path and formatted off it.
pub(crate) struct Event {
    pub action: Action,
    pub identity: Option<Arc<Identity>>,
    pub profile: String,
    pub target: Target,
    time: SystemTime,
    caller: Option<Arc<Caller>>,
    provider: Option<Arc<Provider>>,
    jti: String,
    error: Option<Error>,
    count: Option<u64>,
}

impl Event {
    pub(crate) fn new(action: Action, caller: Option<Arc<Caller>>) -> Self {
        Self {
            action,
            identity: None,
            profile: String::new(),
            target: Target::default(),
            time: SystemTime::now(),
            caller,
            provider: None,
            jti: String::new(),
            error: None,
            count: None,
        }
    }

    pub(crate) fn of_demand(action: Action, demand: &TokenRequest) -> Self {
        let action = if action == Action::Token && demand.key == TokenKey::Id {
            Action::IdToken
        } else {
            action
        };
        Self {
            target: demand.key.target(),
            ..Self::new(action, demand.caller.clone()).at(&demand.provider)
        }
    }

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

    pub(crate) fn failed(self, error: Option<Error>) -> Self {
        Self { error, ..self }
    }

    pub(crate) fn yielding(self, result: Result<&Token, &Error>) -> Self {
        match result {
            Ok(token) => Self {
                jti: token.jti.clone(),
                ..self.by(&token.identity)
            },
            Err(error) => self.failed(Some(error.clone())),
        }
    }

    /// Appends the line and its line break.
    pub(crate) fn write_to(&self, out: &mut Vec<u8>) {
        // The formatter panics outside these years, and a clock can be set to anything.
        let time = self.time.clamp(
            SystemTime::UNIX_EPOCH,
            SystemTime::UNIX_EPOCH + super::YEAR_9999,
        );
        let (caller, identity) = (self.caller.as_deref(), self.identity.as_deref());
        let issuer = identity
            .map(|it| &it.issuer)
            .or(self.provider.as_ref().map(|it| &it.issuer));
        let line = Line {
            time: humantime::format_rfc3339_millis(time).to_string(),
            event: self.action,
            outcome: self
                .error
                .as_ref()
                .map_or("ok".into(), |error| outcome(error.reason())),
            socket: Text(caller.map_or("", |caller| caller.socket.name())),
            pid: caller.and_then(|caller| caller.pid),
            program: Text(caller.map_or("", |caller| &caller.program)),
            provider: Text(self.provider.as_ref().map_or("", |provider| &provider.name)),
            profile: Text(&self.profile),
            issuer: Text(issuer.map_or("", String::as_str)),
            subject: Text(identity.map_or("", |identity| &identity.subject)),
            org: Text(&self.target.org),
            audience: Text(&self.target.audience),
            resource: Text(&self.target.resource),
            jti: Text(&self.jti),
            detail: self.error.as_ref().map(Error::to_string),
            count: self.count,
        };
        if serde_json::to_writer(&mut *out, &line).is_ok() {
            out.push(b'\n');
        }
    }
}

fn outcome(reason: Reason) -> String {
    reason.name().to_lowercase().replace('_', "-")
}

#[derive(Serialize)]
struct Line<'a> {
    time: String,
    event: Action,
    outcome: String,
    #[serde(skip_serializing_if = "Text::is_empty")]
    socket: Text<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pid: Option<u32>,
    #[serde(skip_serializing_if = "Text::is_empty")]
    program: Text<'a>,
    #[serde(skip_serializing_if = "Text::is_empty")]
    provider: Text<'a>,
    #[serde(skip_serializing_if = "Text::is_empty")]
    profile: Text<'a>,
    #[serde(skip_serializing_if = "Text::is_empty")]
    issuer: Text<'a>,
    #[serde(skip_serializing_if = "Text::is_empty")]
    subject: Text<'a>,
    #[serde(skip_serializing_if = "Text::is_empty")]
    org: Text<'a>,
    #[serde(skip_serializing_if = "Text::is_empty")]
    audience: Text<'a>,
    #[serde(skip_serializing_if = "Text::is_empty")]
    resource: Text<'a>,
    #[serde(skip_serializing_if = "Text::is_empty")]
    jti: Text<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    detail: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    count: Option<u64>,
}

/// Outside text, which is written without its control characters.
struct Text<'a>(&'a str);

impl Text<'_> {
    fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl Serialize for Text<'_> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if self.0.bytes().all(|byte| matches!(byte, b' '..=b'~')) {
            serializer.serialize_str(self.0)
        } else {
            serializer.serialize_str(&printable(self.0))
        }
    }
}
