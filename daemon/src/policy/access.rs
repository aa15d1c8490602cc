//! What each socket lets its callers see and select.

use std::sync::Arc;

use authd_proto::{Error, Reason, Result};

use crate::caller::SocketKind;
use crate::config::{Config, HostRule, Selected, Selection, Site, Snapshot};

/// The config as one socket's callers may use it.
pub(crate) struct SocketAccess<'a> {
    config: &'a Config,
    /// The profiles that a restricted socket serves. `None` on the main socket.
    profiles: Option<&'a [String]>,
    confirm: bool,
}

impl<'a> SocketAccess<'a> {
    pub(crate) fn new(socket: &'a SocketKind, config: &'a Config) -> Result<Self> {
        let mut access = Self {
            config,
            profiles: None,
            confirm: false,
        };
        match socket {
            SocketKind::Main => {}
            SocketKind::Lent { profiles, .. } => access.profiles = Some(profiles),
            SocketKind::Configured(name) => {
                let settings = config
                    .sockets
                    .get(name)
                    .ok_or_else(|| denied("nothing is served any longer"))?;
                access.profiles = Some(&settings.profiles);
                access.confirm = settings.confirm;
            }
        }
        Ok(access)
    }

    pub(crate) fn is_restricted(&self) -> bool {
        self.profiles.is_some()
    }

    pub(super) fn asks_person(&self) -> bool {
        self.confirm
    }

    pub(crate) fn shows_profile(&self, name: &str) -> bool {
        self.profiles
            .is_none_or(|profiles| profiles.iter().any(|allowed| allowed == name))
    }

    pub(crate) fn shows_provider(&self, name: &str) -> bool {
        let Some(allowed) = self.profiles else {
            return true;
        };

        let mut profiles = allowed
            .iter()
            .filter_map(|name| self.config.profiles.get(name));
        profiles.any(|profile| *profile.provider == *name)
    }

    pub(crate) fn shows_host(&self, rule: &HostRule) -> bool {
        match self.config.profile_of(rule) {
            Some(profile) => self.shows_profile(profile),
            None => !self.is_restricted(),
        }
    }

    /// The rule for a site.
    pub(crate) fn host_rule(&self, site: &Site) -> Result<&'a HostRule> {
        let rule = self
            .config
            .host_rule(site)
            .filter(|rule| self.shows_host(rule));

        rule.ok_or_else(|| {
            Error::new(Reason::NoHostRule, format!("no [host] rule covers {site}"))
                .with_remedy("add one with `auth-client setup`")
        })
    }

    /// What a site's rule selects. The caller's environment has no say in that.
    pub(crate) fn host_selection(&self, rule: &HostRule, site: &Site) -> Result<Selection> {
        match self.config.host_selection(rule, site) {
            Err(_) if self.is_restricted() => Err(denied("that host is not served")),
            selection => selection,
        }
    }

    /// Resolves a selection.
    ///
    /// On a restricted socket, the result is one of its profiles exactly as configured. No refusal
    /// there tells a name that exists from one that does not.
    pub(crate) fn select(&self, selection: &Selection) -> Result<Selected> {
        let Some(allowed) = self.profiles else {
            return self.config.select(selection);
        };

        let wanted = selection.named_profile();
        let mut fitting: Vec<Selected> = allowed
            .iter()
            .filter(|name| wanted.is_none_or(|wanted| wanted == *name))
            .filter_map(|name| self.as_profile(selection, name))
            .collect();

        let index = match (self.find_implied(selection, &fitting), fitting.len()) {
            (Some(index), _) => index,
            (None, 1) => 0,
            (None, 0) => {
                let names = allowed.join(", ");
                return Err(denied(&format!(
                    "only these profiles, as configured, are served: {names}"
                )));
            }
            (None, _) => {
                let message = format!(
                    "this socket serves several profiles: {}",
                    allowed.join(", ")
                );
                return Err(
                    Error::new(Reason::Usage, message).with_remedy("name one with --profile")
                );
            }
        };
        Ok(fitting.swap_remove(index))
    }

    /// What a selection means with this profile, if that is exactly the profile's token.
    fn as_profile(&self, selection: &Selection, name: &str) -> Option<Selected> {
        let profile = self.config.profiles.get(name)?;
        let asked = self.config.select_over(selection, Some(name)).ok()?;

        let is_exact = asked.profile.as_deref() == Some(name)
            && asked.target == profile.target
            && *asked.provider.name == *profile.provider;
        is_exact.then_some(asked)
    }

    /// Where the directory's profile, or else the default, is among those that fit.
    fn find_implied(&self, selection: &Selection, fitting: &[Selected]) -> Option<usize> {
        let implied = [
            self.config.directory_profile(selection),
            self.config.default.profile.as_deref(),
        ];
        implied.into_iter().flatten().find_map(|name| {
            fitting
                .iter()
                .position(|selected| selected.profile.as_deref() == Some(name))
        })
    }
}

/// The config in force. What is wrong with the file is told only on the main socket.
pub(crate) fn config_for(socket: &SocketKind, snapshot: &Snapshot) -> Result<Arc<Config>> {
    match snapshot.config() {
        Err(_) if socket.is_restricted() => Err(denied("nothing is served")),
        config => config,
    }
}

pub(super) fn denied(what: &str) -> Error {
    Error::new(Reason::Denied, format!("this socket is restricted: {what}"))
        .with_remedy("ask its owner, or use the main socket")
}
