//! A caller's request for a token, parsed, and what it means on their socket.

use std::sync::Arc;
use std::time::Duration;

use authd_proto::{Error, Reason, Result, v1};

use super::access::{SocketAccess, denied};
use crate::broker::{TokenKey, TokenRequest};
use crate::caller::Caller;
use crate::config::{Config, Selected, Selection, Target};

#[derive(Clone, Debug, Default)]
pub(crate) struct Query {
    pub selection: Selection,
    pub min_ttl: Duration,
    pub force: bool,
    pub wants_id_token: bool,
}

impl Query {
    pub(crate) fn parse(request: &v1::GetTokenRequest) -> Result<Self> {
        Ok(Self {
            selection: Selection::parse(request.selection.as_ref())?,
            min_ttl: Duration::from_secs(request.min_ttl_seconds.into()),
            force: request.force_refresh,
            wants_id_token: request.id_token,
        })
    }

    /// A plain request for the selection's token.
    pub(crate) fn of(selection: Selection) -> Self {
        Self {
            selection,
            ..Self::default()
        }
    }

    /// What the query selects for this caller, and the broker's request for that.
    pub(crate) fn resolve(
        &self,
        config: &Config,
        caller: &Arc<Caller>,
    ) -> Result<(Selected, TokenRequest)> {
        let mut selected = SocketAccess::new(&caller.socket, config)?.select(&self.selection)?;

        let key = if self.wants_id_token {
            self.check_id_token(caller)?;
            selected.provider.check_own_login("ID token")?;
            selected.target = Target::default();
            selected.workspace = None;
            TokenKey::Id
        } else {
            TokenKey::of(&selected.provider, selected.target.clone())
        };

        let request = TokenRequest {
            provider: selected.provider.clone(),
            key,
            min_ttl: self.min_ttl,
            force: self.force,
            caller: Some(caller.clone()),
        };
        Ok((selected, request))
    }

    fn check_id_token(&self, caller: &Caller) -> Result<()> {
        if caller.socket.is_restricted() {
            return Err(denied("ID tokens are not served"));
        }

        if !self.selection.flags.target.is_login() {
            let message = "an ID token cannot be for an org, audience, resource or scope";
            return Err(Error::new(Reason::Usage, message)
                .with_remedy("leave those out, or drop --id-token"));
        }
        Ok(())
    }
}
