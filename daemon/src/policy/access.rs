//! What each socket lets its callers see and select.

use std::sync::Arc;

use authd_proto::v1::Selection;
use authd_proto::{Error, Reason, Result};

use crate::config::{Config, HostRule, Selected, Site, Snapshot};

pub(crate) const MAIN_SOCKET: &str = "main";

/// The socket that a caller came through.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum SocketKind {
    Main,
    /// A `[socket.NAME]`. Its profiles are looked up at each request, so an edit holds for open connections too.
    Configured(String),
    /// Made for one command by `exec --only`.
    Lent {
        name: String,
        profiles: Vec<String>,
    },
}

impl SocketKind {
    pub(crate) fn name(&self) -> &str {
        match self {
            Self::Main => MAIN_SOCKET,
            Self::Configured(name) | Self::Lent { name, .. } => name,
        }
    }

    /// The config in force. What is wrong with the file is told only on the main socket.
    pub(crate) fn config(&self, snapshot: &Snapshot) -> Result<Arc<Config>> {
        snapshot.config().map_err(|error| {
            if *self == Self::Main {
                error
            } else {
                denied("nothing is served")
            }
        })
    }

    pub(crate) fn scope<'a>(&'a self, config: &'a Config) -> Result<SocketAccess<'a>> {
        let (profiles, confirm) = match self {
            Self::Main => (None, false),
            Self::Lent { profiles, .. } => (Some(profiles.as_slice()), false),
            Self::Configured(name) => {
                let socket = config
                    .sockets
                    .get(name)
                    .ok_or_else(|| denied("nothing is served any longer"))?;
                (Some(&*socket.profiles), socket.confirm)
            }
        };
        Ok(SocketAccess {
            config,
            profiles,
            confirm,
        })
    }
}

/// The config as one socket's callers may use it.
pub(crate) struct SocketAccess<'a> {
    config: &'a Config,
    /// `None` on the main socket.
    profiles: Option<&'a [String]>,
    confirm: bool,
}

impl<'a> SocketAccess<'a> {
    pub(crate) fn is_restricted(&self) -> bool {
        self.profiles.is_some()
    }

    pub(crate) fn asks_person(&self) -> bool {
        self.confirm
    }

    pub(crate) fn shows_profile(&self, name: &str) -> bool {
        self.profiles
            .is_none_or(|profiles| profiles.iter().any(|allowed| allowed == name))
    }

    pub(crate) fn shows_provider(&self, name: &str) -> bool {
        let mut profiles = self.config.profiles.iter();
        !self.is_restricted()
            || profiles.any(|(profile, it)| it.provider == name && self.shows_profile(profile))
    }

    pub(crate) fn shows_host(&self, rule: &HostRule) -> bool {
        self.shows_profile(self.config.profile_of(rule))
    }

    /// The rule for a URL, and what it selects. The caller's environment has no say in that.
    pub(crate) fn host(&self, url: &str) -> Result<(&'a HostRule, Selection)> {
        let site = Site::parse(url)?;
        let rule = self
            .config
            .host_rule(&site)
            .filter(|rule| self.shows_host(rule))
            .ok_or_else(|| {
                Error::new(Reason::NoHostRule, format!("no [host] rule covers {site}"))
                    .with_remedy("add one with `auth-client setup`")
            })?;
        Ok((
            rule,
            Selection {
                profile: self.config.profile_of(rule).to_owned(),
                ..Selection::default()
            },
        ))
    }

    /// On a restricted socket, the result is one of its profiles exactly as configured. No refusal there
    /// tells a name that exists from one that does not.
    pub(crate) fn select(&self, selection: &Selection) -> Result<Selected> {
        let Some(allowed) = self.profiles else {
            return self.config.select(selection);
        };
        let as_profile = |name: &str| {
            let asked = self.config.select_over(selection, Some(name)).ok()?;
            let configured = self
                .config
                .select_over(&Selection::default(), Some(name))
                .ok()?;
            let is_exact = asked.profile == name && asked.target == configured.target;
            (is_exact && asked.provider.name == configured.provider.name).then_some(asked)
        };
        let mut fitting: Vec<Selected> =
            allowed.iter().filter_map(|name| as_profile(name)).collect();
        let implied = [
            self.config.directory_profile(selection),
            self.config.default.profile.as_deref(),
        ];
        let chosen = implied
            .iter()
            .flatten()
            .find_map(|name| fitting.iter().position(|it| it.profile == *name));
        match (chosen, fitting.len()) {
            (None, 0) => Err(denied(&format!(
                "only these profiles, as configured, are served: {}",
                allowed.join(", ")
            ))),
            (None, 2..) => Err(Error::new(
                Reason::Usage,
                format!(
                    "this socket serves several profiles: {}",
                    allowed.join(", ")
                ),
            )
            .with_remedy("name one with --profile")),
            _ => Ok(fitting.swap_remove(chosen.unwrap_or(0))),
        }
    }
}

pub(super) fn denied(what: &str) -> Error {
    Error::new(Reason::Denied, format!("this socket is restricted: {what}"))
        .with_remedy("ask its owner, or use the main socket")
}
