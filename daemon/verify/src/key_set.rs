//! The signing keys in a JWKS.

use jsonwebtoken::{Algorithm, AlgorithmFamily, DecodingKey};
use serde_json::Value;

use crate::claims::text;
use crate::rejection::quote;
use crate::token::{Signed, algorithm_named, base64url};
use crate::{Claims, Rejection};

/// Bounds the work that a token with no `kid` can cause.
const MAX_KEYS_TRIED: usize = 16;
const MIN_RSA_BYTES: usize = 2048 / 8;

/// Public keys that can check a signature.
#[derive(Debug, Default)]
pub struct KeySet {
    keys: Vec<Key>,
}

impl KeySet {
    /// Reads a JWKS, skipping keys that are symmetric, weak, for encryption or of an unknown type.
    /// `None` means that the document is no JWKS.
    pub fn from_jwks(document: &Claims) -> Option<Self> {
        let keys = document
            .get("keys")?
            .as_array()?
            .iter()
            .filter_map(Value::as_object);
        Some(Self {
            keys: keys.filter_map(Key::from_jwk).collect(),
        })
    }

    /// The token's claims, if one of these keys signed it. No claim is checked.
    pub fn verify_signature(&self, token: &str) -> Result<Claims, Rejection> {
        let token = Signed::parse(token)?;
        self.check(&token)?;
        Ok(token.unverified.claims)
    }

    pub(crate) fn check(&self, token: &Signed<'_>) -> Result<(), Rejection> {
        let id = token.key_id();
        let is_named = |key: &&Key| id.is_none() || key.id.is_none() || key.id.as_deref() == id;
        let mut named = self.keys.iter().filter(is_named).peekable();
        if named.peek().is_none() {
            return Err(Rejection::UnknownKey(quote(id.unwrap_or_default())));
        }
        let mut fitting = named
            .filter(|key| key.algorithms.contains(&token.algorithm))
            .peekable();
        if fitting.peek().is_none() {
            return Err(Rejection::Algorithm(format!(
                "\"{:?}\", which its key is not for,",
                token.algorithm
            )));
        }
        let has_signed = |key: &Key| {
            let message = token.message.as_bytes();
            jsonwebtoken::crypto::verify(token.signature, message, &key.public, token.algorithm)
                .unwrap_or(false)
        };
        if fitting.take(MAX_KEYS_TRIED).any(has_signed) {
            Ok(())
        } else {
            Err(Rejection::Signature)
        }
    }
}

#[derive(Debug)]
struct Key {
    id: Option<String>,
    algorithms: Vec<Algorithm>,
    public: DecodingKey,
}

impl Key {
    fn from_jwk(jwk: &Claims) -> Option<Self> {
        let operations = jwk.get("key_ops").and_then(Value::as_array);
        if text(jwk, "use").is_some_and(|purpose| purpose != "sig")
            || operations.is_some_and(|operations| !operations.iter().any(|name| name == "verify"))
        {
            return None;
        }
        // Providers differ on leading zeros and on the base64 alphabet, and ring takes one form only.
        let bytes = |name: &str| base64url(&text(jwk, name)?.replace('+', "-").replace('/', "_"));
        let integer = |name: &str| -> Option<Vec<u8>> {
            Some(
                bytes(name)?
                    .into_iter()
                    .skip_while(|byte| *byte == 0)
                    .collect(),
            )
        };
        let point = |size: usize| {
            let padded = |name: &str| {
                let digits = integer(name)?;
                Some([vec![0; size.checked_sub(digits.len())?], digits].concat())
            };
            Some(DecodingKey::from_ec_der(
                &[vec![4], padded("x")?, padded("y")?].concat(),
            ))
        };
        let (public, possible): (DecodingKey, &[Algorithm]) =
            match (text(jwk, "kty")?, text(jwk, "crv")) {
                ("RSA", _) => {
                    let modulus = integer("n").filter(|modulus| modulus.len() >= MIN_RSA_BYTES)?;
                    let public = DecodingKey::from_rsa_raw_components(&modulus, &integer("e")?);
                    (public, AlgorithmFamily::Rsa.algorithms())
                }
                ("EC", Some("P-256")) => (point(32)?, &[Algorithm::ES256]),
                ("EC", Some("P-384")) => (point(48)?, &[Algorithm::ES384]),
                ("OKP", Some("Ed25519")) => {
                    (DecodingKey::from_ed_der(&bytes("x")?), &[Algorithm::EdDSA])
                }
                _ => return None,
            };
        let algorithms = match text(jwk, "alg") {
            Some(name) => vec![algorithm_named(name).filter(|named| possible.contains(named))?],
            None => possible.to_vec(),
        };
        Some(Self {
            id: text(jwk, "kid").map(str::to_owned),
            algorithms,
            public,
        })
    }
}
