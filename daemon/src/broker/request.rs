//! A request to the broker, and the key under which its token is cached.

use std::borrow::Cow;
use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::time::Duration;

use super::Token;
use crate::audit::{Action, Event};
use crate::caller::Caller;
use crate::config::{Provider, Subject, Target};
use crate::upstream::Role;

/// Which of a login's tokens is meant.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum TokenKey {
    Login,
    Id,
    /// The token for `exchange.resource` that is shown to the exchange. It is never handed out.
    Subject {
        fingerprint: u64,
    },
    Narrowed {
        target: Target,
        fingerprint: u64,
    },
    /// Another server's token, got with an identity assertion from this login's provider.
    Asserted {
        server: Server,
        target: Target,
    },
    /// A role's credentials, got for the token under the key `shown`.
    Role {
        shown: Box<TokenKey>,
        role: Arc<Role>,
    },
}

/// A provider as part of a key. An edit of its settings makes it another.
#[derive(Clone, Debug)]
pub(crate) struct Server(pub Arc<Provider>);

impl Server {
    fn identity(&self) -> (&str, u64) {
        (&self.0.name, self.0.fingerprint)
    }
}

impl PartialEq for Server {
    fn eq(&self, other: &Self) -> bool {
        self.identity() == other.identity()
    }
}

impl Eq for Server {}

impl Hash for Server {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.identity().hash(state);
    }
}

impl TokenKey {
    pub(crate) fn of(provider: &Provider, target: Target) -> Self {
        if target.is_login() {
            return Self::Login;
        }
        Self::Narrowed {
            target,
            fingerprint: provider.fingerprint,
        }
    }

    /// The token that is shown to the exchange and to the list of orgs.
    pub(super) fn of_subject(provider: &Provider) -> Self {
        match provider.exchange.subject {
            Subject::AccessToken => Self::Login,
            Subject::IdToken => Self::Id,
            Subject::Resource(_) => Self::Subject {
                fingerprint: provider.fingerprint,
            },
        }
    }

    pub(crate) fn target(&self) -> Target {
        match self {
            Self::Narrowed { target, .. } | Self::Asserted { target, .. } => target.clone(),
            Self::Role { shown, .. } => shown.target(),
            _ => Target::default(),
        }
    }

    /// The same token of `server`, as a key of its voucher's login.
    fn asserted_to(&self, server: &Arc<Provider>) -> Self {
        match self {
            Self::Role { shown, role } => Self::Role {
                shown: Box::new(shown.asserted_to(server)),
                role: role.clone(),
            },
            _ => Self::Asserted {
                server: Server(server.clone()),
                target: self.target(),
            },
        }
    }

    /// Whether the token may be renewed with nobody asking for it.
    ///
    /// That is not so after an edit of the provider's settings. Nor is it for a third party's
    /// token, since the config may no longer name that party.
    pub(super) fn may_be_kept_warm(&self, provider: &Provider) -> bool {
        match self {
            Self::Subject { fingerprint } | Self::Narrowed { fingerprint, .. } => {
                *fingerprint == provider.fingerprint
            }
            Self::Login | Self::Id => true,
            Self::Asserted { .. } | Self::Role { .. } => false,
        }
    }
}

/// A request for a token.
#[derive(Clone)]
pub(crate) struct TokenRequest {
    pub provider: Arc<Provider>,
    pub key: TokenKey,
    pub min_ttl: Duration,
    /// Whether a cached token will not do.
    pub force: bool,
    /// `None` for the daemon's own work.
    pub caller: Option<Arc<Caller>>,
}

impl TokenRequest {
    pub(crate) fn new(provider: Arc<Provider>, target: Target) -> Self {
        let key = TokenKey::of(&provider, target);
        Self::of_key(provider, key)
    }

    pub(crate) fn of_key(provider: Arc<Provider>, key: TokenKey) -> Self {
        Self {
            provider,
            key,
            min_ttl: Duration::ZERO,
            force: false,
            caller: None,
        }
    }

    /// A plain request for another token of the same login, for the same caller.
    pub(crate) fn sibling(&self, key: TokenKey) -> Self {
        Self {
            caller: self.caller.clone(),
            ..Self::of_key(self.provider.clone(), key)
        }
    }

    /// The request as it is put to the login that it draws on.
    pub(super) fn on_login(&self) -> Cow<'_, Self> {
        let Some(voucher) = &self.provider.voucher else {
            return Cow::Borrowed(self);
        };

        Cow::Owned(Self {
            provider: voucher.clone(),
            key: self.key.asserted_to(&self.provider),
            ..self.clone()
        })
    }

    /// The role whose credentials are asked for, if any.
    pub(crate) fn role(&self) -> Option<&Arc<Role>> {
        match &self.key {
            TokenKey::Role { role, .. } => Some(role),
            _ => None,
        }
    }

    pub(crate) fn is_from_restricted_socket(&self) -> bool {
        let caller = self.caller.as_ref();
        caller.is_some_and(|caller| caller.socket.is_restricted())
    }

    /// The audit line for something that was done for this request.
    pub(crate) fn event(&self, action: Action) -> Event {
        let action = match (action, &self.key) {
            (Action::Token, TokenKey::Id) => Action::IdToken,
            _ => action,
        };

        Event::new(action, self.caller.clone())
            .at(&self.provider)
            .for_target(self.key.target())
            .for_role(self.role().map(|role| role.arn.clone()))
    }

    /// The audit line for an `action` that gave this request a token, or failed to.
    pub(crate) fn outcome_event(
        &self,
        action: Action,
        outcome: Result<&Token, &authd_proto::Error>,
    ) -> Event {
        let event = self.event(action);
        match outcome {
            Ok(token) => event.by(&token.identity).with_jti(token.jti.clone()),
            Err(error) => event.failed(Some(error.clone())),
        }
    }
}
