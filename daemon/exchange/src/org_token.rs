//! The tokens that the service mints.

use std::time::Duration;

use authd_verify::{Checks, Rejection, unix_now};
use jsonwebtoken::{Algorithm, Header};
use secrecy::SecretString;
use serde::{Deserialize, Serialize};

use crate::config::Config;
use crate::error::Error;
use crate::membership::Access;
use crate::signing_keys::SigningKey;
use crate::text::random_hex;

/// An org token's claims.
#[derive(Debug, Deserialize, Serialize)]
pub(crate) struct OrgToken {
    pub iss: String,
    pub sub: String,
    pub aud: String,
    pub org_id: String,
    #[serde(flatten)]
    pub access: Access,
    pub iat: i64,
    pub exp: i64,
    pub jti: String,
}

impl OrgToken {
    /// The claims of a new token. `sub` comes from [`full_subject`].
    pub(crate) fn new(
        config: &Config,
        sub: String,
        org: &str,
        access: Access,
    ) -> Result<Self, Error> {
        let now = unix_now();

        Ok(Self {
            iss: config.issuer.clone(),
            sub,
            aud: config.audience.clone(),
            org_id: org.to_owned(),
            access,
            iat: now,
            exp: now + i64::from(config.token_lifetime),
            jti: random_hex::<16>()?,
        })
    }

    pub(crate) fn sign(&self, key: &SigningKey) -> Result<SecretString, Error> {
        let mut header = Header::new(Algorithm::RS256);
        header.kid = Some(key.id.clone());

        jsonwebtoken::encode(&header, self, &key.private)
            .map(SecretString::from)
            .map_err(|cause| Error::Failed(format!("cannot sign: {cause}")))
    }

    /// Checks the claims of a token that one of the service's keys signed.
    ///
    /// The service's own clock set `exp`, so there is no leeway.
    pub(crate) fn from_claims(
        claims: authd_verify::Claims,
        config: &Config,
    ) -> Result<Self, Rejection> {
        let checks = Checks {
            issuer: &config.issuer,
            audiences: std::slice::from_ref(&config.audience),
            leeway: Duration::ZERO,
        };
        checks.apply(&claims, unix_now())?;

        serde_json::from_value(claims.into())
            .map_err(|_| Rejection::Malformed("it lacks an org token's claims"))
    }

    /// Whether claims that [`Self::from_claims`] once accepted would still pass.
    pub(crate) fn still_holds(&self, config: &Config) -> bool {
        self.iss == config.issuer && self.aud == config.audience && unix_now() < self.exp
    }
}

/// One name for a person across providers. An issuer never holds `#`, so no two people share one.
pub(crate) fn full_subject(issuer: &str, subject: &str) -> String {
    format!("{issuer}#{subject}")
}
