//! What the holder of an org credential may reach.

use super::refusal::Refusal;
use crate::api_keys::ApiKey;
use crate::config::{Config, Org};
use crate::membership::Access;
use crate::org_token::OrgToken;

/// The holder of a verified org token, API key or browser session.
pub(super) struct Principal {
    pub subject: String,
    pub org: String,
    pub access: Access,
    pub kind: CredentialKind,
    /// The token's `jti`, or the id of the key or the session.
    pub credential_id: String,
}

#[derive(Clone, Copy)]
pub(super) enum CredentialKind {
    Token,
    ApiKey,
    Session,
}

impl CredentialKind {
    /// Its name in `X-Auth-Credential`.
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Token => "token",
            Self::ApiKey => "api-key",
            Self::Session => "session",
        }
    }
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

        config.org.get(&self.org).ok_or_else(|| {
            let cause = format!("the org {} no longer exists", self.org);
            Refusal::forbidden("unknown_org", cause)
        })
    }

    /// The org's workspaces that the credential may use.
    pub(super) fn workspaces<'a>(&self, org: &'a Org) -> impl Iterator<Item = &'a String> {
        org.workspaces
            .iter()
            .filter(|name| self.access.reaches(name))
    }

    /// Checks the workspace. A request that names none is for the whole org, which a limited
    /// credential does not have.
    pub(super) fn enter_workspace(&self, org: &Org, asked: Option<&str>) -> Result<(), Refusal> {
        match asked {
            Some(asked) if !self.workspaces(org).any(|name| name == asked) => {
                Err(Refusal::forbidden(
                    "wrong_workspace",
                    "the workspace does not exist, or the credential is not for it",
                ))
            }
            None if self.access.workspaces.is_some() => Err(Refusal::forbidden(
                "workspace_required",
                "the credential is limited to workspaces, and the request names none",
            )),
            _ => Ok(()),
        }
    }
}

impl From<&OrgToken> for Principal {
    fn from(token: &OrgToken) -> Self {
        Self {
            subject: token.sub.clone(),
            org: token.org_id.clone(),
            access: token.access.clone(),
            kind: CredentialKind::Token,
            credential_id: token.jti.clone(),
        }
    }
}

impl From<ApiKey> for Principal {
    fn from(key: ApiKey) -> Self {
        let access = Access {
            roles: key.grant.roles,
            workspaces: Some(key.grant.workspaces).filter(|only| !only.is_empty()),
            ..Access::default()
        };

        Self {
            subject: format!("key:{}", key.id),
            org: key.grant.org,
            access,
            kind: CredentialKind::ApiKey,
            credential_id: key.id,
        }
    }
}
