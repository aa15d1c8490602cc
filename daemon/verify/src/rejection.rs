//! Why a token was not accepted.

use crate::MAX_TOKEN_BYTES;

const MAX_QUOTED_CHARS: usize = 120;

/// Why a token was not accepted. Text taken from the token is cut short, quoted and escaped.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Rejection {
    /// It is longer than [`MAX_TOKEN_BYTES`].
    #[error("the token is too large: the limit is {MAX_TOKEN_BYTES} bytes")]
    TooLarge,
    /// It is no signed JWT.
    #[error("the token is not a signed JWT: {0}")]
    Malformed(&'static str),
    /// Its `alg` is `none`, an HMAC, unknown, or not allowed for the issuer or the key.
    #[error("the token's algorithm {0} is not accepted")]
    Algorithm(String),
    /// Its `iss` is not trusted.
    #[error("the token's issuer {0} is not trusted")]
    Issuer(String),
    /// The issuer publishes no key with its `kid`.
    #[error("the token is signed with an unknown key {0}")]
    UnknownKey(String),
    /// It was altered, or signed by someone else.
    #[error("the token's signature is not valid")]
    Signature,
    /// A required claim is absent or empty.
    #[error("the token has no `{0}` claim")]
    MissingClaim(&'static str),
    /// A claim has the wrong type.
    #[error("the token's `{0}` claim has the wrong type")]
    InvalidClaim(&'static str),
    /// It has no `aud`.
    #[error("the token has no audience; expected {expected}")]
    MissingAudience {
        /// What would have been accepted.
        expected: String,
    },
    /// It is meant for someone else.
    #[error("the token's audience is {found}; expected {expected}")]
    Audience {
        /// What the token names.
        found: String,
        /// What would have been accepted.
        expected: String,
    },
    /// The caller asked for an audience that is not configured for the issuer.
    #[error("the audience {0} is not among the `audiences` trusted for the token's issuer")]
    UntrustedAudience(String),
    /// It was issued to a client that is not listed.
    #[error("the token was issued to the client {0}, which is not among the trusted `clients`")]
    Client(String),
    /// It expired this many seconds ago.
    #[error("the token expired {0} s ago")]
    Expired(i64),
    /// It starts to be valid in this many seconds.
    #[error("the token is not valid yet, for another {0} s; check the clocks")]
    NotYetValid(i64),
    /// It is genuine, but not a credential that its bearer may use.
    #[error("the token is not a bearer token: {0}")]
    NotBearer(&'static str),
    /// The issuer's keys could not be fetched.
    #[error("cannot get the issuer's keys: {0}")]
    KeysUnavailable(String),
    /// An ID token does not belong to the sign-in that brought it.
    #[error("the ID token's nonce is not this sign-in's")]
    Nonce,
    /// The user's groups could not be fetched.
    #[error("cannot get groups from userinfo: {0}")]
    UserinfoUnavailable(String),
}

impl Rejection {
    /// Whether the token could not be judged, so that the same one may pass later.
    pub fn is_temporary(&self) -> bool {
        matches!(
            self,
            Self::KeysUnavailable(_) | Self::UserinfoUnavailable(_)
        )
    }

    /// A stable name for the reason, for logs and programs.
    pub fn code(&self) -> &'static str {
        match self {
            Self::TooLarge => "too_large",
            Self::Malformed(_) => "malformed",
            Self::Algorithm(_) => "wrong_algorithm",
            Self::Issuer(_) => "untrusted_issuer",
            Self::UnknownKey(_) => "unknown_key",
            Self::Signature => "bad_signature",
            Self::MissingClaim(_) => "missing_claim",
            Self::InvalidClaim(_) => "invalid_claim",
            Self::MissingAudience { .. } => "missing_audience",
            Self::Audience { .. } | Self::UntrustedAudience(_) => "wrong_audience",
            Self::Client(_) => "untrusted_client",
            Self::Expired(_) => "expired",
            Self::NotYetValid(_) => "not_yet_valid",
            Self::NotBearer(_) => "not_bearer",
            Self::Nonce => "wrong_nonce",
            Self::KeysUnavailable(_) => "keys_unavailable",
            Self::UserinfoUnavailable(_) => "userinfo_unavailable",
        }
    }
}

/// Makes outside text fit for one line of a message.
pub(crate) fn quote(text: &str) -> String {
    match text.char_indices().nth(MAX_QUOTED_CHARS) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}
