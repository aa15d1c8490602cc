//! A JWT taken apart, before anything in it is believed.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use jsonwebtoken::Algorithm;

use crate::claims::text;
use crate::rejection::quote;
use crate::{Claims, Rejection};

/// The longest token that is verified.
pub const MAX_TOKEN_BYTES: usize = 32 * 1024;

/// The signature algorithms that are accepted, by their `alg` names.
pub(crate) const ALGORITHMS: [(&str, Algorithm); 10] = [
    ("RS256", Algorithm::RS256),
    ("RS384", Algorithm::RS384),
    ("RS512", Algorithm::RS512),
    ("PS256", Algorithm::PS256),
    ("PS384", Algorithm::PS384),
    ("PS512", Algorithm::PS512),
    ("ES256", Algorithm::ES256),
    ("ES384", Algorithm::ES384),
    ("EdDSA", Algorithm::EdDSA),
    ("Ed25519", Algorithm::EdDSA),
];

/// What a token says of itself. Anyone could have written it.
#[derive(Clone, Debug, PartialEq)]
pub struct Unverified {
    /// The JOSE header.
    pub header: Claims,
    /// The payload.
    pub claims: Claims,
}

/// Decodes a JWT without checking it. `None` means that the token is opaque.
pub fn peek(token: &str) -> Option<Unverified> {
    let parts: Vec<&str> = token.splitn(4, '.').collect();
    let [header, claims, _signature] = parts[..] else {
        return None;
    };
    let object = |part: &str| serde_json::from_slice::<Claims>(&base64url(part)?).ok();
    Some(Unverified {
        header: object(header)?,
        claims: object(claims)?,
    })
}

/// A token of acceptable size, form and algorithm, whose signature is still to be checked.
pub(crate) struct Signed<'a> {
    pub unverified: Unverified,
    pub algorithm: Algorithm,
    pub message: &'a str,
    pub signature: &'a str,
}

impl<'a> Signed<'a> {
    pub(crate) fn parse(token: &'a str) -> Result<Self, Rejection> {
        if token.len() > MAX_TOKEN_BYTES {
            return Err(Rejection::TooLarge);
        }
        let (Some(unverified), Some((message, signature))) = (peek(token), token.rsplit_once('.'))
        else {
            return Err(Rejection::Malformed(match token.split('.').count() {
                _ if token.is_empty() => "it is empty",
                3 => "its header or payload is not base64url-encoded JSON",
                5 => "it is encrypted; have the provider sign it instead",
                _ => "it is opaque or cut short",
            }));
        };
        let name = text(&unverified.header, "alg").unwrap_or_default();
        let algorithm = algorithm_named(name).ok_or_else(|| Rejection::Algorithm(quote(name)))?;
        if unverified.header.contains_key("crit") {
            return Err(Rejection::Malformed(
                "its header demands an extension (`crit`)",
            ));
        }
        Ok(Self {
            unverified,
            algorithm,
            message,
            signature,
        })
    }

    pub(crate) fn key_id(&self) -> Option<&str> {
        text(&self.unverified.header, "kid")
    }
}

pub(crate) fn algorithm_named(name: &str) -> Option<Algorithm> {
    ALGORITHMS
        .iter()
        .find(|(known, _)| *known == name)
        .map(|(_, algorithm)| *algorithm)
}

/// Some providers pad, though JOSE says not to.
pub(crate) fn base64url(text: &str) -> Option<Vec<u8>> {
    BASE64_URL_SAFE_NO_PAD
        .decode(text.trim_end_matches('='))
        .ok()
}
