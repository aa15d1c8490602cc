//! Signing and reading JWTs, with none of the code under test.

use std::collections::BTreeMap;
use std::sync::{Mutex, OnceLock};

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::KeySize;
use aws_lc_rs::signature::{self, KeyPair, RsaKeyPair, RsaPublicKeyComponents, UnparsedPublicKey};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::{Value, json};

use crate::util::lock;

/// An RS256 key.
pub struct Key {
    kid: String,
    pair: RsaKeyPair,
    pem: String,
}

impl Key {
    /// The key whose id is `kid`. It is made on first use, and then shared by the test process.
    pub fn named(kid: &str) -> &'static Self {
        static KEYS: Mutex<BTreeMap<String, &OnceLock<Key>>> = Mutex::new(BTreeMap::new());
        let slot = *lock(&KEYS)
            .entry(kid.to_owned())
            .or_insert_with(|| Box::leak(Box::default()));
        slot.get_or_init(|| Self::generate(kid))
    }

    /// The key of the `svc-jwt` client, with the id `client`.
    pub fn client() -> &'static Self {
        Self::named("client")
    }

    /// A key that no provider publishes.
    pub fn stranger() -> &'static Self {
        Self::named("stranger")
    }

    /// Its id.
    pub fn kid(&self) -> &str {
        &self.kid
    }

    /// The private key, as PKCS #8 PEM.
    pub fn pem(&self) -> &str {
        &self.pem
    }

    /// The public key.
    pub fn jwk(&self) -> Value {
        let public = RsaPublicKeyComponents::<Vec<u8>>::from(self.pair.public_key());
        json!({
            "kty": "RSA", "use": "sig", "alg": "RS256", "kid": self.kid,
            "n": encode(public.n), "e": encode(public.e),
        })
    }

    /// A JWT with exactly these claims.
    pub fn sign(&self, claims: &Value) -> String {
        self.sign_with_header(
            &json!({"alg": "RS256", "typ": "JWT", "kid": self.kid}),
            claims,
        )
    }

    /// A JWT with exactly this header, signed with RS256 whatever the header says.
    pub fn sign_with_header(&self, header: &Value, claims: &Value) -> String {
        let message = format!(
            "{}.{}",
            encode(header.to_string()),
            encode(claims.to_string())
        );
        let mut signed = vec![0; self.pair.public_modulus_len()];
        let random = SystemRandom::new();
        self.pair
            .sign(
                &signature::RSA_PKCS1_SHA256,
                &random,
                message.as_bytes(),
                &mut signed,
            )
            .unwrap();
        format!("{message}.{}", encode(signed))
    }

    /// The claims of `jwt`, if this key signed it.
    pub fn verify(&self, jwt: &str) -> Option<Value> {
        let (message, signed) = jwt.rsplit_once('.')?;
        let public = UnparsedPublicKey::new(
            &signature::RSA_PKCS1_2048_8192_SHA256,
            self.pair.public_key(),
        );
        public
            .verify(message.as_bytes(), &URL_SAFE_NO_PAD.decode(signed).ok()?)
            .ok()?;
        decode_claims(jwt)
    }

    fn generate(kid: &str) -> Self {
        let pair = RsaKeyPair::generate(KeySize::Rsa2048).unwrap();
        let pem = pem::Pem::new("PRIVATE KEY", pair.as_der().unwrap().as_ref());
        let format = pem::EncodeConfig::new().set_line_ending(pem::LineEnding::LF);
        Self {
            kid: kid.to_owned(),
            pair,
            pem: pem::encode_config(&pem, format),
        }
    }
}

/// A JWT's claims, unverified.
#[track_caller]
pub fn claims(jwt: &str) -> Value {
    match decode_claims(jwt) {
        Some(claims) => claims,
        None => panic!("not a JWT: {jwt:?}"),
    }
}

pub(crate) fn encode(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

fn decode_claims(jwt: &str) -> Option<Value> {
    serde_json::from_slice(&URL_SAFE_NO_PAD.decode(jwt.split('.').nth(1)?).ok()?).ok()
}
