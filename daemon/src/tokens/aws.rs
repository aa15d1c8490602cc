//! A role's credentials, for which the daemon trades a token.

use std::sync::Arc;

use authd_proto::{Error, Reason, Result, v1};

use super::Tokens;
use crate::caller::Caller;
use crate::config::{Site, Snapshot};
use crate::policy::{SocketAccess, config_for};
use crate::upstream::Role;

impl Tokens {
    pub(crate) async fn aws_credentials(
        &self,
        caller: &Arc<Caller>,
        request: &v1::GetAwsCredentialsRequest,
    ) -> Result<v1::AwsCredentials> {
        let snapshot = self.config.snapshot();
        let query = self.parse(caller, &request.token.clone().unwrap_or_default())?;
        let role = Role::parse(request)
            .and_then(|role| check_endpoint(&snapshot, caller, role))
            .inspect_err(|error| self.audit_refusal(caller, Some(&query.selection), error))?;

        let mut permit = self
            .authorize(&snapshot, caller, &query)
            .await?
            .for_role(role);
        let outcome = self.broker.token(permit.request()).await;
        let token = self.release(&mut permit, outcome).await?;

        let credentials = token
            .role
            .as_ref()
            .ok_or_else(|| Error::new(Reason::Other, "the role has no credentials"))?;
        Ok(credentials.describe(token.expires_at(self.broker.now())))
    }
}

/// A restricted socket's caller must not be able to have the daemon post to just any address.
fn check_endpoint(snapshot: &Snapshot, caller: &Caller, role: Role) -> Result<Role> {
    if !caller.socket.is_restricted() || role.has_usual_endpoint() {
        return Ok(role);
    }

    let config = config_for(&caller.socket, snapshot)?;
    let access = SocketAccess::new(&caller.socket, &config)?;
    let site = Site::parse(role.endpoint.as_str())?;
    let found = access.host_rule(&site);
    if found.is_ok_and(|found| access.host_selection(found, &site).is_ok()) {
        return Ok(role);
    }

    let message =
        "this socket is restricted: an STS endpoint other than AWS's own needs a host rule";
    Err(Error::new(Reason::Denied, message)
        .with_remedy("ask its owner to give it a host rule for this socket's profile, with `auth-client config edit`"))
}
