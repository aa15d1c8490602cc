//! What a program gets.

use std::time::{Duration, SystemTime};

use authd_proto::{Error, Reason, Result, v1};
use secrecy::{ExposeSecret, SecretString};

/// The end of the year 9999, the last time that RFC 3339 can show.
const LAST_UNIX_TIME: u64 = 253_402_300_799;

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
    /// If scopes were asked for: those that were granted, or where that is not known, those asked.
    pub scopes: Vec<String>,
    /// Every audience that the token names. An opaque token names none.
    pub audiences: Vec<String>,
    /// Which of `org`, `audience` and `scope` the token's own claims bear out.
    pub confirmed: Vec<String>,
    /// The id behind [`org`](Self::org), where the provider's config says to resolve slugs.
    pub org_id: Option<String>,
    /// The id behind [`workspace`](Self::workspace), likewise.
    pub workspace_id: Option<String>,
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

impl Token {
    /// The name and value of the HTTP header that carries it.
    pub fn header(&self) -> (&'static str, SecretString) {
        match self.kind {
            TokenKind::Bearer => {
                let value = ["Bearer ", self.secret.expose_secret()].concat();
                ("Authorization", value.into())
            }
            TokenKind::ApiKey => ("X-API-Key", self.secret.clone()),
        }
    }

    /// [`expires_at`](Self::expires_at) in Unix seconds.
    pub fn expires_at_unix(&self) -> Option<u64> {
        let since_epoch = self.expires_at?.duration_since(SystemTime::UNIX_EPOCH);
        Some(since_epoch.ok()?.as_secs())
    }
}

impl TryFrom<v1::Token> for Token {
    type Error = Error;

    /// Checks the daemon's reply, which through a forwarded socket is another machine's word.
    fn try_from(reply: v1::Token) -> Result<Self> {
        if reply.token.is_empty() || reply.token.contains(char::is_control) {
            let message = "the daemon sent a token that is empty or holds a control character";
            return Err(
                Error::new(Reason::InvalidToken, message).with_remedy("run `auth-client doctor`")
            );
        }

        let kind = match reply.kind() {
            v1::TokenKind::ApiKey => TokenKind::ApiKey,
            v1::TokenKind::Bearer | v1::TokenKind::Unspecified => TokenKind::Bearer,
        };

        Ok(Self {
            secret: reply.token.into(),
            kind,
            expires_at: system_time(reply.expires_at),
            provider: if_set(reply.provider),
            profile: if_set(reply.profile),
            org: if_set(reply.org),
            workspace: if_set(reply.workspace),
            audience: if_set(reply.audience),
            resource: if_set(reply.resource),
            scopes: reply.scopes,
            audiences: reply.audiences,
            confirmed: reply.confirmed,
            org_id: if_set(reply.org_id),
            workspace_id: if_set(reply.workspace_id),
            warnings: reply.warnings,
        })
    }
}

/// Reads a time of the API, where zero means "not set".
pub(crate) fn system_time(unix_seconds: i64) -> Option<SystemTime> {
    if unix_seconds <= 0 {
        return None;
    }

    let seconds = unix_seconds.unsigned_abs().min(LAST_UNIX_TIME);
    Some(SystemTime::UNIX_EPOCH + Duration::from_secs(seconds))
}

/// Reads a string of the API, where an empty one means "not set".
pub(crate) fn if_set(value: String) -> Option<String> {
    Some(value).filter(|value| !value.is_empty())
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
