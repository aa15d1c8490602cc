//! What a program asks for.

use std::time::Duration;

use authd_proto::{Error, Reason, Result, v1};

/// Which token is wanted. What is left unset comes from the environment, then from `config.toml`.
///
/// A value that is set must not be blank: the call then fails with [`Reason::Usage`], where taking
/// it as unset would give a broader token than was meant.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct TokenRequest {
    pub(crate) profile: Option<String>,
    pub(crate) provider: Option<String>,
    pub(crate) org: Option<String>,
    pub(crate) workspace: Option<String>,
    pub(crate) audience: Option<String>,
    pub(crate) resource: Option<String>,
    pub(crate) scopes: Vec<String>,
    pub(crate) min_ttl: Duration,
    pub(crate) force_refresh: bool,
    pub(crate) id_token: bool,
}

impl TokenRequest {
    /// Asks for the default token.
    pub fn new() -> Self {
        Self::default()
    }

    /// Starts from this profile.
    pub fn profile(mut self, profile: impl Into<String>) -> Self {
        self.profile = Some(profile.into());
        self
    }

    /// Uses the login at this provider.
    pub fn provider(mut self, provider: impl Into<String>) -> Self {
        self.provider = Some(provider.into());
        self
    }

    /// Asks for a token for this org.
    pub fn org(mut self, org: impl Into<String>) -> Self {
        self.org = Some(org.into());
        self
    }

    /// Names the workspace to return beside the token.
    pub fn workspace(mut self, workspace: impl Into<String>) -> Self {
        self.workspace = Some(workspace.into());
        self
    }

    /// Asks for a token for this audience.
    pub fn audience(mut self, audience: impl Into<String>) -> Self {
        self.audience = Some(audience.into());
        self
    }

    /// Asks for a token for this RFC 8707 resource.
    pub fn resource(mut self, resource: impl Into<String>) -> Self {
        self.resource = Some(resource.into());
        self
    }

    /// Adds a scope.
    pub fn scope(mut self, scope: impl Into<String>) -> Self {
        self.scopes.push(scope.into());
        self
    }

    /// Renews a token that has less than this left.
    pub fn min_ttl(mut self, min_ttl: Duration) -> Self {
        self.min_ttl = min_ttl;
        self
    }

    /// Passes over the cached token, as after a server has refused it.
    pub fn force_refresh(mut self, force_refresh: bool) -> Self {
        self.force_refresh = force_refresh;
        self
    }

    /// Asks for the login's ID token.
    pub fn id_token(mut self, id_token: bool) -> Self {
        self.id_token = id_token;
        self
    }

    /// The request in the API's form, where an empty string means "not set".
    pub(crate) fn into_wire(self) -> Result<v1::GetTokenRequest> {
        if self.scopes.iter().any(|scope| is_blank_scope(scope)) {
            return Err(blank("scope"));
        }

        let selection = v1::Selection {
            profile: wire_value("profile", self.profile)?,
            provider: wire_value("provider", self.provider)?,
            org: wire_value("org", self.org)?,
            workspace: wire_value("workspace", self.workspace)?,
            audience: wire_value("audience", self.audience)?,
            resource: wire_value("resource", self.resource)?,
            scopes: self.scopes,
            ambient: None,
        };

        Ok(v1::GetTokenRequest {
            selection: Some(selection),
            min_ttl_seconds: u32::try_from(self.min_ttl.as_secs()).unwrap_or(u32::MAX),
            force_refresh: self.force_refresh,
            id_token: self.id_token,
        })
    }
}

/// Whether a value holds nothing but white space.
pub(crate) fn is_blank(value: &str) -> bool {
    value.trim().is_empty()
}

/// Whether a value names no scope. Commas and white space only part one scope from the next.
pub(crate) fn is_blank_scope(value: &str) -> bool {
    value.split(',').all(is_blank)
}

fn wire_value(name: &str, value: Option<String>) -> Result<String> {
    if value.as_deref().is_some_and(is_blank) {
        return Err(blank(name));
    }

    Ok(value.unwrap_or_default())
}

fn blank(name: &str) -> Error {
    Error::new(Reason::Usage, format!("the {name} is blank"))
        .with_remedy("give it a value, or leave it unset")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_part_of_a_selection_can_be_blank() {
        let setters: [fn(TokenRequest, &'static str) -> TokenRequest; 7] = [
            TokenRequest::profile,
            TokenRequest::provider,
            TokenRequest::org,
            TokenRequest::workspace,
            TokenRequest::audience,
            TokenRequest::resource,
            TokenRequest::scope,
        ];

        for set in setters {
            assert!(set(TokenRequest::new(), "a").into_wire().is_ok());
            for value in ["", " ", "\t\n", "\u{a0}"] {
                let error = set(TokenRequest::new(), value).into_wire().unwrap_err();
                assert_eq!(error.reason(), Reason::Usage);
            }
        }
        assert!(TokenRequest::new().scope(", ,").into_wire().is_err());
    }
}
