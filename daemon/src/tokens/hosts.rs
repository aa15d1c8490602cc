//! Tokens by host rule, as the credential helpers ask for them.

use std::sync::Arc;

use authd_proto::{Error, Reason, Result, v1};

use super::Tokens;
use crate::audit::{Action, Event};
use crate::caller::Caller;
use crate::config::{Site, Snapshot};
use crate::policy::{Query, SocketAccess, config_for};

/// What a host rule says for one URL.
struct HostQuery {
    username: String,
    /// An error here matters only to a caller that wants the token.
    query: Result<Query>,
}

impl Tokens {
    pub(crate) async fn host_credential(
        &self,
        caller: &Arc<Caller>,
        request: &v1::GetHostCredentialRequest,
    ) -> Result<v1::HostCredential> {
        let snapshot = self.config.snapshot();
        let HostQuery { username, query } = look_up(&snapshot, caller, &request.url)
            .inspect_err(|error| self.audit_refusal(caller, None, error))?;
        if request.rule_only {
            return Ok(v1::HostCredential {
                username,
                token: None,
            });
        }

        let query = query.inspect_err(|error| self.audit_refusal(caller, None, error))?;
        let token = self
            .answer(&snapshot, caller, &query)
            .await
            .map_err(blame_rule)?;
        Ok(v1::HostCredential {
            username,
            token: Some(token),
        })
    }

    /// Forgets the cached token for a URL. With `only`, it does so only if the token is that one.
    pub(crate) fn drop_host_token(
        &self,
        caller: &Arc<Caller>,
        url: &str,
        only: Option<&str>,
    ) -> Result<()> {
        let result = self.forget_host_token(caller, url, only);
        if let Err(error) = &result {
            let event = Event::new(Action::Call, Some(caller.clone()));
            self.audit.record(event.failed(Some(error.clone())));
        }
        result
    }

    fn forget_host_token(&self, caller: &Arc<Caller>, url: &str, only: Option<&str>) -> Result<()> {
        let snapshot = self.config.snapshot();
        let query = look_up(&snapshot, caller, url)?.query?;
        let (_, request) = query.resolve(&*config_for(&caller.socket, &snapshot)?, caller)?;

        // Dropping a token forces its renewal.
        self.policy.count_forced(caller)?;
        self.broker.forget(&request, only);
        Ok(())
    }
}

fn look_up(snapshot: &Snapshot, caller: &Caller, url: &str) -> Result<HostQuery> {
    let config = config_for(&caller.socket, snapshot)?;
    let access = SocketAccess::new(&caller.socket, &config)?;
    let site = Site::parse(url)?;
    let rule = access.host_rule(&site)?;

    let query = access.host_selection(rule, &site).map(|selection| Query {
        min_ttl: rule.min_ttl.0,
        ..Query::of(selection)
    });
    Ok(HostQuery {
        username: rule.username.clone(),
        query,
    })
}

/// Points a failure that the rule's `min_ttl` has caused at the rule.
fn blame_rule(error: Error) -> Error {
    if error.reason() != Reason::LifetimeTooShort {
        return error;
    }

    error
        .with_remedy("lower the host rule's `min_ttl` with `auth-client config edit`, or have the provider issue longer tokens")
}
