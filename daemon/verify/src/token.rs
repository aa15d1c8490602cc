//! A JWT taken apart, before anything in it is believed.

use aws_lc_rs::hmac;
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;

use crate::algorithm::{Algorithm, PublicKey};
use crate::claims::text;
use crate::rejection::quote;
use crate::{Claims, JsonObject, Rejection};

/// The longest token that is verified.
pub const MAX_TOKEN_BYTES: usize = 32 * 1024;

/// What a token says of itself. Anyone could have written it.
#[derive(Clone, Debug, PartialEq)]
pub struct Unverified {
    /// The JOSE header.
    pub header: JsonObject,
    /// The payload.
    pub claims: Claims,
}

impl Unverified {
    /// Whether the header says that a shared secret signed the token: HS256, HS384 or HS512.
    pub fn is_signed_with_a_secret(&self) -> bool {
        hmac_named(self.algorithm_name()).is_some()
    }

    pub(crate) fn algorithm_name(&self) -> &str {
        text(&self.header, "alg").unwrap_or_default()
    }
}

/// Decodes a JWT without checking it. `None` means that the token is opaque.
pub fn peek(token: &str) -> Option<Unverified> {
    let parts: Vec<&str> = token.splitn(4, '.').collect();
    let [header, claims, _signature] = parts[..] else {
        return None;
    };

    Some(Unverified {
        header: json_part(header)?,
        claims: json_part(claims)?,
    })
}

/// An ID token's claims, if the client's secret signed it (OpenID Connect Core, section 10.1).
/// No claim is checked.
///
/// This is for a token that came straight from the token endpoint. Whoever has the secret can make
/// one, so it proves nothing to anyone else, and [`crate::Verifier`] never accepts it.
pub fn verify_with_client_secret(token: &str, secret: &[u8]) -> Result<Claims, Rejection> {
    let (unverified, signature) = split(token)?;
    let name = unverified.algorithm_name();
    let algorithm = hmac_named(name).ok_or_else(|| Rejection::Algorithm(quote(name)))?;
    refuse_extensions(&unverified)?;

    let key = hmac::Key::new(algorithm, secret);
    if secret.is_empty() || hmac::verify(&key, signature.message, &signature.bytes).is_err() {
        return Err(Rejection::Signature);
    }
    Ok(unverified.claims)
}

/// A token of acceptable size, form and algorithm, whose signature is still to be checked.
pub(crate) struct Signed<'a> {
    pub unverified: Unverified,
    pub algorithm: Algorithm,
    signature: Signature<'a>,
}

impl<'a> Signed<'a> {
    pub(crate) fn parse(token: &'a str) -> Result<Self, Rejection> {
        let (unverified, signature) = split(token)?;
        let name = unverified.algorithm_name();
        let algorithm = Algorithm::named(name).ok_or_else(|| Rejection::Algorithm(quote(name)))?;
        refuse_extensions(&unverified)?;

        Ok(Self {
            unverified,
            algorithm,
            signature,
        })
    }

    pub(crate) fn key_id(&self) -> Option<&str> {
        text(&self.unverified.header, "kid")
    }

    pub(crate) fn is_signed_by(&self, key: &PublicKey) -> bool {
        key.has_signed(
            self.algorithm,
            self.signature.message,
            &self.signature.bytes,
        )
    }
}

/// Decodes base64url. Some providers pad it, though JOSE says not to.
pub(crate) fn base64url(text: &str) -> Option<Vec<u8>> {
    let unpadded = text.trim_end_matches('=');
    BASE64_URL_SAFE_NO_PAD.decode(unpadded).ok()
}

/// A signature, and the part of the token that it covers.
struct Signature<'a> {
    message: &'a [u8],
    /// Empty if the signature is not base64url, so that no key accepts it.
    bytes: Vec<u8>,
}

fn split(token: &str) -> Result<(Unverified, Signature<'_>), Rejection> {
    if token.len() > MAX_TOKEN_BYTES {
        return Err(Rejection::TooLarge);
    }

    let unverified = peek(token).ok_or_else(|| malformed(token))?;
    let (message, encoded) = token.rsplit_once('.').ok_or_else(|| malformed(token))?;

    // No padding is taken here, so that a signed token has only one spelling.
    let signature = Signature {
        message: message.as_bytes(),
        bytes: BASE64_URL_SAFE_NO_PAD.decode(encoded).unwrap_or_default(),
    };
    Ok((unverified, signature))
}

fn malformed(token: &str) -> Rejection {
    Rejection::Malformed(match token.split('.').count() {
        _ if token.is_empty() => "it is empty",
        3 => "its header or payload is not base64url-encoded JSON",
        5 => "it is encrypted; have the provider sign it instead",
        _ => "it is opaque or cut short",
    })
}

fn refuse_extensions(token: &Unverified) -> Result<(), Rejection> {
    if token.header.contains_key("crit") {
        let cause = "its header demands an extension (`crit`)";
        return Err(Rejection::Malformed(cause));
    }
    Ok(())
}

fn json_part(part: &str) -> Option<JsonObject> {
    serde_json::from_slice(&base64url(part)?).ok()
}

fn hmac_named(name: &str) -> Option<hmac::Algorithm> {
    match name {
        "HS256" => Some(hmac::HMAC_SHA256),
        "HS384" => Some(hmac::HMAC_SHA384),
        "HS512" => Some(hmac::HMAC_SHA512),
        _ => None,
    }
}
