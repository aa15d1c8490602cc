//! What the holder of an org credential may reach.

use super::refusal::Refusal;
use crate::api_keys::ApiKey;
use crate::config::{Config, Org};
use crate::org_token::OrgToken;

/// The holder of an org token or an API key that has been verified.
pub(super) struct Principal {
    pub subject: String,
    pub org: String,
    pub roles: Vec<String>,
    /// `token` or `api-key`.
    pub kind: &'static str,
    /// The token's `jti`, or the key's id.
    pub credential_id: String,
    /// If there are any, the only workspaces that it may use.
    only_workspaces: Vec<String>,
}

impl Principal {
    /// The credential's own org, which must be the one asked for, if one was.
    pub(super) fn enter_org<'a>(
        &self,
        config: &'a Config,
        asked: Option<&str>,
    ) -> Result<&'a Org, Refusal> {
        if asked.is_some_and(|asked| asked != self.org) {
            let cause = format!("the credential is for the org {}, and no other", self.org);
            return Err(Refusal::forbidden("wrong_org", cause));
        }
        let gone = || {
            Refusal::forbidden(
                "unknown_org",
                format!("the org {} no longer exists", self.org),
            )
        };
        config.org.get(&self.org).ok_or_else(gone)
    }

    pub(super) fn workspaces<'a>(&self, org: &'a Org) -> impl Iterator<Item = &'a String> {
        org.workspaces
            .iter()
            .filter(|name| self.only_workspaces.is_empty() || self.only_workspaces.contains(name))
    }

    /// A request that names no workspace is for the whole org, which a limited key does not have.
    pub(super) fn enter_workspace(&self, org: &Org, asked: Option<&str>) -> Result<(), Refusal> {
        match asked {
            Some(asked) if !self.workspaces(org).any(|name| name == asked) => {
                Err(Refusal::forbidden(
                    "wrong_workspace",
                    "the workspace does not exist, or the credential is not for it",
                ))
            }
            None if !self.only_workspaces.is_empty() => Err(Refusal::forbidden(
                "workspace_required",
                "the API key is limited to workspaces, and the request names none",
            )),
            _ => Ok(()),
        }
    }
}

impl From<OrgToken> for Principal {
    fn from(token: OrgToken) -> Self {
        Self {
            subject: token.sub,
            org: token.org_id,
            roles: token.roles,
            kind: "token",
            credential_id: token.jti,
            only_workspaces: Vec::new(),
        }
    }
}

impl From<ApiKey> for Principal {
    fn from(key: ApiKey) -> Self {
        Self {
            subject: format!("key:{}", key.id),
            org: key.grant.org,
            roles: key.grant.roles,
            kind: "api-key",
            credential_id: key.id,
            only_workspaces: key.grant.workspaces,
        }
    }
}
