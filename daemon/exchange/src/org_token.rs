//! The tokens that the service mints.

use std::time::{Duration, SystemTime};

use authd_verify::{Checks, Identity, KeySet, Rejection, peek, unix_now};
use jsonwebtoken::{Algorithm, Header};
use secrecy::SecretString;
use serde::{Deserialize, Serialize};

use crate::config::Config;
use crate::error::Error;
use crate::signing_keys::{SigningKey, SigningKeys};
use crate::text::random_hex;

/// An org token's claims. There is no workspace among them.
#[derive(Debug, Deserialize, Serialize)]
pub(crate) struct OrgToken {
    pub iss: String,
    pub sub: String,
    pub aud: String,
    pub org_id: String,
    pub roles: Vec<String>,
    pub iat: i64,
    pub exp: i64,
    pub jti: String,
}

impl OrgToken {
    pub(crate) fn new(
        config: &Config,
        person: &Identity,
        org: &str,
        roles: Vec<String>,
    ) -> Result<Self, Error> {
        let now = unix_now();
        Ok(Self {
            iss: config.issuer.clone(),
            sub: subject_of(person),
            aud: config.audience.clone(),
            org_id: org.to_owned(),
            roles,
            iat: now,
            exp: now + i64::from(config.token_lifetime),
            jti: random_hex::<16>()?,
        })
    }

    pub(crate) fn sign(&self, key: &SigningKey) -> Result<SecretString, Error> {
        let mut header = Header::new(Algorithm::RS256);
        header.kid = Some(key.id.clone());
        let token = jsonwebtoken::encode(&header, self, &key.private);
        token
            .map(SecretString::from)
            .map_err(|cause| Error::Failed(format!("cannot sign: {cause}")))
    }

    /// Checks a token against the service's own keys. Its own clock set `exp`, so there is no leeway.
    pub(crate) fn verify(
        token: &str,
        config: &Config,
        keys: &SigningKeys,
    ) -> Result<Self, Rejection> {
        let header = peek(token).map(|token| token.header).unwrap_or_default();
        let key_id = header
            .get("kid")
            .and_then(|id| id.as_str())
            .unwrap_or_default();
        let no_keys = KeySet::default();
        let claims = keys
            .public_key(key_id, SystemTime::now())
            .unwrap_or(&no_keys)
            .verify_signature(token)?;
        let audiences = std::slice::from_ref(&config.audience);
        Checks {
            issuer: &config.issuer,
            audiences,
            leeway: Duration::ZERO,
        }
        .apply(&claims, unix_now())?;
        serde_json::from_value(claims.into())
            .map_err(|_| Rejection::Malformed("it lacks an org token's claims"))
    }
}

/// One name for a person across providers. An issuer never holds `#`, so no two people share one.
pub(crate) fn subject_of(person: &Identity) -> String {
    format!("{}#{}", person.issuer, person.subject)
}
