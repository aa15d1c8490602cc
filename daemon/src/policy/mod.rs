//! Who may have which token, and when the person must be asked.

mod access;
mod confirm;
mod forced;
mod guard;
pub(crate) mod hook;
mod lock;
mod methods;
mod prompter;
mod query;

use std::sync::Arc;

use authd_proto::Result;

pub(crate) use access::{SocketAccess, config_for};
pub(crate) use confirm::Confirmations;
use forced::ForcedRenewals;
pub(crate) use lock::AgentLock;
pub(crate) use query::Query;

use crate::broker::{Broker, Token, TokenKey, TokenRequest};
use crate::caller::Caller;
use crate::config::{Config, Selected, Snapshot};
use crate::upstream::Role;

pub(crate) struct Policy {
    broker: Arc<Broker>,
    confirmations: Arc<Confirmations>,
    forced: ForcedRenewals,
}

/// Proof that a caller may have a token. Only [`Policy::authorize`] makes one, and handing out a
/// token takes one.
pub(crate) struct Permit {
    config: Arc<Config>,
    caller: Arc<Caller>,
    selected: Selected,
    request: TokenRequest,
    /// Whether the person has said yes to this request.
    is_confirmed: bool,
}

impl Permit {
    pub(crate) fn selected(&self) -> &Selected {
        &self.selected
    }

    pub(crate) fn request(&self) -> &TokenRequest {
        &self.request
    }

    /// The permit for a role's credentials in place of the token. Whoever may have a token could
    /// trade it for them anyway.
    pub(crate) fn for_role(mut self, role: Role) -> Self {
        self.request.key = TokenKey::Role {
            shown: Box::new(self.request.key),
            role: Arc::new(role),
        };
        self
    }
}

impl Policy {
    pub(crate) fn new(broker: Arc<Broker>, confirmations: Arc<Confirmations>) -> Self {
        Self {
            broker,
            confirmations,
            forced: ForcedRenewals::default(),
        }
    }

    /// Decides whether a method may be called at all.
    pub(crate) fn admit(&self, caller: &Caller, method: &str) -> Result<()> {
        methods::check_socket(&caller.socket, method)?;
        if methods::is_served_while_locked(method) {
            return Ok(());
        }
        self.broker.check_unlocked()
    }

    /// Decides about a request for a token, asking the person if the config says to.
    pub(crate) async fn authorize(
        &self,
        snapshot: &Snapshot,
        caller: &Arc<Caller>,
        query: &Query,
    ) -> Result<Permit> {
        let config = config_for(&caller.socket, snapshot)?;
        self.broker.check_unlocked()?;
        let (selected, request) = query.resolve(&config, caller)?;
        self.count_if_forced(caller, &request)?;

        let must_ask = SocketAccess::new(&caller.socket, &config)?.asks_person()
            || guard::covers_request(&self.broker, &config, &selected, &request).await?;
        if must_ask {
            // Nobody is asked about a token that cannot be had.
            self.broker.check_signed_in(&selected.provider).await?;
            Box::pin(self.confirmations.ask(&config.confirm, caller, &request)).await?;
        }

        Ok(Permit {
            config,
            caller: caller.clone(),
            selected,
            request,
            is_confirmed: must_ask,
        })
    }

    /// Lets a token go to the permit's holder. If it turns out to be good for a guarded profile
    /// too, the person is asked first.
    pub(crate) async fn release(
        &self,
        permit: &mut Permit,
        token: Arc<Token>,
    ) -> Result<Arc<Token>> {
        if permit.is_confirmed {
            return Ok(token);
        }
        let Some(guarded) =
            guard::covering_token(&self.broker, &permit.config, &permit.request, &token).await
        else {
            return Ok(token);
        };

        let settings = &permit.config.confirm;
        Box::pin(self.confirmations.ask(settings, &permit.caller, &guarded)).await?;
        permit.is_confirmed = true;

        // While the person thought, the token may have expired, or the login ended.
        let again = TokenRequest {
            force: false,
            ..permit.request.clone()
        };
        Box::pin(self.broker.token(&again)).await
    }

    /// Counts a request against its socket if it forces a renewal, as a high `min_ttl` does too.
    pub(crate) fn count_if_forced(&self, caller: &Caller, request: &TokenRequest) -> Result<()> {
        if caller.socket.is_restricted() && (request.force || self.broker.falls_short(request)) {
            return self.count_forced(caller);
        }
        Ok(())
    }

    /// Counts a forced renewal against the caller's socket, if that is restricted.
    pub(crate) fn count_forced(&self, caller: &Caller) -> Result<()> {
        if !caller.socket.is_restricted() {
            return Ok(());
        }
        self.forced
            .count(caller.socket.name(), self.broker.now().moment)
    }
}
