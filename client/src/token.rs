//! What a program asks for, and what it gets.

use std::time::{Duration, SystemTime};

use authd_proto::{Error, Reason, Result, v1};
use secrecy::{ExposeSecret, SecretString};

/// The end of the year 9999, the last time that RFC 3339 can show.
const LAST_UNIX_TIME: u64 = 253_402_300_799;

/// Which token is wanted. What is left unset comes from the environment, then from `config.toml`.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct TokenRequest {
    pub(crate) selection: v1::Selection,
    /// Everything but the selection.
    pub(crate) options: v1::GetTokenRequest,
}

/// An access token, ID token or API key. `Debug` masks the secret.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Token {
    /// The token itself. It is never empty and holds no control character.
    pub secret: SecretString,
    /// How to send it.
    pub kind: TokenKind,
    /// When it ends, if that is known.
    pub expires_at: Option<SystemTime>,
    /// The provider that issued it; `None` for a credential from the environment.
    pub provider: Option<String>,
    /// The profile that the request resolved to.
    pub profile: Option<String>,
    /// The org it is for.
    pub org: Option<String>,
    /// The workspace, which travels beside the token and is never part of it.
    pub workspace: Option<String>,
    /// The audience it is for.
    pub audience: Option<String>,
    /// The RFC 8707 resource it is for.
    pub resource: Option<String>,
    /// The scopes that were asked for.
    pub scopes: Vec<String>,
    /// For the person, such as a broken config edit.
    pub warnings: Vec<String>,
}

/// How a [`Token`] is sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TokenKind {
    /// As `Authorization: Bearer ...`.
    Bearer,
    /// As `X-API-Key: ...`.
    ApiKey,
}

impl TokenRequest {
    /// Asks for the default token.
    pub fn new() -> Self {
        Self::default()
    }

    /// Starts from this profile.
    pub fn profile(mut self, profile: impl Into<String>) -> Self {
        self.selection.profile = profile.into();
        self
    }

    /// Uses the login at this provider.
    pub fn provider(mut self, provider: impl Into<String>) -> Self {
        self.selection.provider = provider.into();
        self
    }

    /// Asks for a token for this org.
    pub fn org(mut self, org: impl Into<String>) -> Self {
        self.selection.org = org.into();
        self
    }

    /// Names the workspace to return beside the token.
    pub fn workspace(mut self, workspace: impl Into<String>) -> Self {
        self.selection.workspace = workspace.into();
        self
    }

    /// Asks for a token for this audience.
    pub fn audience(mut self, audience: impl Into<String>) -> Self {
        self.selection.audience = audience.into();
        self
    }

    /// Asks for a token for this RFC 8707 resource.
    pub fn resource(mut self, resource: impl Into<String>) -> Self {
        self.selection.resource = resource.into();
        self
    }

    /// Adds a scope.
    pub fn scope(mut self, scope: impl Into<String>) -> Self {
        self.selection.scopes.push(scope.into());
        self
    }

    /// Renews a token that has less than this left.
    pub fn min_ttl(mut self, min_ttl: Duration) -> Self {
        self.options.min_ttl_seconds = u32::try_from(min_ttl.as_secs()).unwrap_or(u32::MAX);
        self
    }

    /// Passes over the cached token, as after a server has refused it.
    pub fn force_refresh(mut self, force_refresh: bool) -> Self {
        self.options.force_refresh = force_refresh;
        self
    }

    /// Asks for the login's ID token.
    pub fn id_token(mut self, id_token: bool) -> Self {
        self.options.id_token = id_token;
        self
    }
}

impl Token {
    /// The name and value of the HTTP header that carries it.
    pub fn header(&self) -> (&'static str, SecretString) {
        match self.kind {
            TokenKind::Bearer => (
                "Authorization",
                format!("Bearer {}", self.secret.expose_secret()).into(),
            ),
            TokenKind::ApiKey => ("X-API-Key", self.secret.clone()),
        }
    }

    /// [`expires_at`](Self::expires_at) in Unix seconds.
    pub fn expires_at_unix(&self) -> Option<u64> {
        Some(
            self.expires_at?
                .duration_since(SystemTime::UNIX_EPOCH)
                .ok()?
                .as_secs(),
        )
    }
}

impl TryFrom<v1::Token> for Token {
    type Error = Error;

    /// Checks the token here too, since a forwarded socket's far end is another machine's word.
    fn try_from(reply: v1::Token) -> Result<Self> {
        if reply.token.is_empty() || reply.token.contains(char::is_control) {
            let message = "the daemon sent a token that is empty or holds a control character";
            return Err(
                Error::new(Reason::InvalidToken, message).with_remedy("run `auth-client doctor`")
            );
        }
        let named = |name: String| Some(name).filter(|name| !name.is_empty());
        Ok(Self {
            kind: if reply.kind() == v1::TokenKind::ApiKey {
                TokenKind::ApiKey
            } else {
                TokenKind::Bearer
            },
            secret: reply.token.into(),
            expires_at: system_time(reply.expires_at),
            provider: named(reply.provider),
            profile: named(reply.profile),
            org: named(reply.org),
            workspace: named(reply.workspace),
            audience: named(reply.audience),
            resource: named(reply.resource),
            scopes: reply.scopes,
            warnings: reply.warnings,
        })
    }
}

/// Reads a time of the API, where zero means "not set".
pub(crate) fn system_time(unix_seconds: i64) -> Option<SystemTime> {
    let seconds = u64::try_from(unix_seconds)
        .ok()
        .filter(|seconds| *seconds > 0)?;
    Some(SystemTime::UNIX_EPOCH + Duration::from_secs(seconds.min(LAST_UNIX_TIME)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reply(token: &str) -> v1::Token {
        v1::Token {
            token: token.into(),
            ..v1::Token::default()
        }
    }

    #[test]
    fn debug_masks_the_secret() {
        assert!(!format!("{:?}", Token::try_from(reply("hunter2")).unwrap()).contains("hunter2"));
    }

    #[test]
    fn a_token_that_could_split_a_line_is_refused() {
        for bad in ["", "a\nb", "a\rb", "a\0"] {
            assert_eq!(
                Token::try_from(reply(bad)).unwrap_err().reason(),
                Reason::InvalidToken
            );
        }
    }

    #[test]
    fn any_expiry_can_be_shown() {
        let last = humantime::format_rfc3339_seconds(system_time(i64::MAX).unwrap()).to_string();
        assert_eq!(last, "9999-12-31T23:59:59Z");
        assert_eq!((system_time(0), system_time(-1)), (None, None));
    }
}
