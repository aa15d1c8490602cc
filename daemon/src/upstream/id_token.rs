//! Checking an ID token, and reading who it names.

use std::time::Duration;

use authd_proto::{Error, Reason, Result};
use authd_verify::{Checks, Claims, Rejection};
use secrecy::{ExposeSecret, SecretString};

use super::{HttpUpstream, Timing, required};
use crate::config::Provider;
use crate::json::text;
use crate::store::Identity;

const LEEWAY: Duration = Duration::from_secs(30);

/// How far the provider's `Date` is believed over this machine's clock.
const MAX_SKEW_SECONDS: i64 = 24 * 3600;

impl HttpUpstream {
    /// Checks signature, issuer, audience, expiry and, where one was sent, the nonce.
    pub(crate) async fn check_id_token(
        &self,
        provider: &Provider,
        token: &SecretString,
        nonce: Option<&SecretString>,
        timing: Timing,
    ) -> Result<Identity> {
        let invalid = |cause: &str| {
            Error::new(
                Reason::InvalidToken,
                format!(
                    "the ID token from `{}` is not valid: {cause}",
                    provider.name
                ),
            )
            .with_remedy(
                "check the issuer and client id, and that the provider signs with a published key",
            )
        };
        let rejected = |rejection: Rejection| {
            if rejection.is_temporary() {
                Error::new(Reason::ProviderUnavailable, rejection.to_string())
                    .with_remedy("try again")
            } else {
                invalid(&rejection.to_string())
            }
        };
        let metadata = self.metadata(provider).await?;
        let (jwks, client) = (
            required(provider, "jwks", metadata.jwks.as_ref())?,
            self.http.client(provider)?,
        );
        let claims = self
            .keys
            .verify_signature(&client, &jwks, token.expose_secret())
            .await
            .map_err(rejected)?;

        let tenant = text(&claims, "tid");
        let issuer = metadata
            .issuer_for(tenant.as_deref())
            .ok_or_else(|| invalid("it has no usable `tid`"))?;
        // Expiry is judged on the provider's own clock, which wrote it.
        let local = timing.received.unix_seconds();
        let now = timing
            .provider_time
            .unwrap_or(local)
            .clamp(local - MAX_SKEW_SECONDS, local + MAX_SKEW_SECONDS);
        let audiences = std::slice::from_ref(&provider.client_id);
        Checks {
            issuer: &issuer,
            audiences,
            leeway: LEEWAY,
        }
        .apply(&claims, now)
        .map_err(rejected)?;
        if text(&claims, "azp").is_some_and(|party| party != provider.client_id) {
            return Err(invalid("it was issued to another client (`azp`)"));
        }
        if nonce.is_some_and(|nonce| {
            !crate::secret::equals(nonce, &text(&claims, "nonce").unwrap_or_default())
        }) {
            return Err(invalid("its nonce is not this login's"));
        }
        let identity = identity_of(&claims, &issuer);
        if identity.subject.is_empty() {
            Err(invalid("it has no subject"))
        } else {
            Ok(identity)
        }
    }
}

/// Who a token or a "who am I" reply names. It is only shown, and never trusted.
pub(crate) fn identity_of(claims: &Claims, issuer: &str) -> Identity {
    let claims = claims
        .get("user")
        .and_then(|user| user.as_object())
        .unwrap_or(claims);
    let first = |names: &[&str]| {
        let found = names
            .iter()
            .find_map(|name| text(claims, name))
            .unwrap_or_default();
        authd_proto::printable(&found.chars().take(256).collect::<String>())
    };
    Identity {
        issuer: issuer.to_owned(),
        subject: first(&["sub", "id", "key_id"]),
        name: first(&["email", "preferred_username", "login", "username", "name"]),
    }
}
