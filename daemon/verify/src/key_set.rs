//! The signing keys in a JWKS.

use aws_lc_rs::signature::RsaPublicKeyComponents;
use serde_json::Value;

use crate::algorithm::{Algorithm, Curve, PublicKey};
use crate::claims::text;
use crate::rejection::quote;
use crate::token::{Signed, base64url};
use crate::{Claims, JsonObject, Rejection};

/// Bounds the work that a token with no `kid` can cause.
const MAX_KEYS_TRIED: usize = 16;
const MIN_RSA_BYTES: usize = 2048 / 8;

/// The first byte of an uncompressed point, in SEC 1.
const UNCOMPRESSED: u8 = 4;

/// Public keys that can check a signature.
#[derive(Debug, Default)]
pub struct KeySet {
    keys: Vec<Key>,
}

impl KeySet {
    /// Reads a JWKS, skipping keys that are symmetric, weak, for encryption or of an unknown type.
    /// `None` means that the document is no JWKS.
    pub fn from_jwks(document: &JsonObject) -> Option<Self> {
        let entries = document.get("keys")?.as_array()?;
        let keys = entries
            .iter()
            .filter_map(Value::as_object)
            .filter_map(Key::from_jwk)
            .collect();
        Some(Self { keys })
    }

    /// The token's claims, if one of these keys signed it. No claim is checked.
    pub fn verify_signature(&self, token: &str) -> Result<Claims, Rejection> {
        let token = Signed::parse(token)?;
        self.check(&token)?;
        Ok(token.unverified.claims)
    }

    pub(crate) fn check(&self, token: &Signed<'_>) -> Result<(), Rejection> {
        let id = token.key_id();
        let mut candidates: Vec<&Key> = self.keys.iter().filter(|key| key.answers_to(id)).collect();
        if candidates.is_empty() {
            return Err(Rejection::UnknownKey(quote(id.unwrap_or_default())));
        }

        candidates.retain(|key| key.is_for(token.algorithm));
        if candidates.is_empty() {
            let name = quote(token.unverified.algorithm_name());
            return Err(Rejection::Algorithm(format!(
                "{name}, which its key is not for,"
            )));
        }

        candidates.truncate(MAX_KEYS_TRIED);
        if !candidates.iter().any(|key| token.is_signed_by(&key.public)) {
            return Err(Rejection::Signature);
        }
        Ok(())
    }
}

#[derive(Debug)]
struct Key {
    id: Option<String>,
    /// The key's `alg`. Without one, it serves every algorithm of its type.
    only_for: Option<Algorithm>,
    public: PublicKey,
}

impl Key {
    fn from_jwk(jwk: &JsonObject) -> Option<Self> {
        if !is_for_signatures(jwk) {
            return None;
        }

        let public = public_key(jwk)?;
        let only_for = match text(jwk, "alg") {
            Some(name) => Some(Algorithm::named(name).filter(|named| public.fits(*named))?),
            None => None,
        };

        Some(Self {
            id: text(jwk, "kid").map(str::to_owned),
            only_for,
            public,
        })
    }

    /// Whether a token with this `kid` may mean this key. If either has no id, it may.
    fn answers_to(&self, id: Option<&str>) -> bool {
        id.is_none() || self.id.is_none() || self.id.as_deref() == id
    }

    fn is_for(&self, algorithm: Algorithm) -> bool {
        self.public.fits(algorithm) && self.only_for.is_none_or(|only| only == algorithm)
    }
}

fn is_for_signatures(jwk: &JsonObject) -> bool {
    let operations = jwk.get("key_ops").and_then(Value::as_array);

    text(jwk, "use").is_none_or(|purpose| purpose == "sig")
        && operations.is_none_or(|names| names.iter().any(|name| name == "verify"))
}

fn public_key(jwk: &JsonObject) -> Option<PublicKey> {
    match (text(jwk, "kty")?, text(jwk, "crv")) {
        ("RSA", _) => Some(PublicKey::Rsa(RsaPublicKeyComponents {
            n: integer(jwk, "n").filter(|modulus| modulus.len() >= MIN_RSA_BYTES)?,
            e: integer(jwk, "e")?,
        })),
        ("EC", Some(name)) => {
            let curve = Curve::named(name)?;
            let mut point = vec![UNCOMPRESSED];
            point.extend(coordinate(jwk, "x", curve)?);
            point.extend(coordinate(jwk, "y", curve)?);
            Some(PublicKey::Ecdsa(curve, point))
        }
        ("OKP", Some("Ed25519")) => Some(PublicKey::Ed25519(bytes(jwk, "x")?)),
        _ => None,
    }
}

/// A coordinate, padded to the curve's size. Some providers leave out its leading zeros.
fn coordinate(jwk: &JsonObject, name: &str, curve: Curve) -> Option<Vec<u8>> {
    let digits = integer(jwk, name)?;
    let padding = curve.coordinate_bytes().checked_sub(digits.len())?;
    Some([vec![0; padding], digits].concat())
}

/// A big-endian number, without the leading zeros that some providers add.
fn integer(jwk: &JsonObject, name: &str) -> Option<Vec<u8>> {
    let digits = bytes(jwk, name)?.into_iter();
    Some(digits.skip_while(|byte| *byte == 0).collect())
}

/// A binary member, in either base64 alphabet.
fn bytes(jwk: &JsonObject, name: &str) -> Option<Vec<u8>> {
    base64url(&text(jwk, name)?.replace('+', "-").replace('/', "_"))
}
