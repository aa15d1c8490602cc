//! Checking an ID token, and reading who it names.

use std::fmt::Display;
use std::time::Duration;

use authd_proto::{Error, Reason, Result};
use authd_verify::{Checks, Claims, Rejection};
use secrecy::{ExposeSecret, SecretString};
use serde_json::Value;

use super::{HttpUpstream, Metadata, Timing, client_auth, required};
use crate::config::Provider;
use crate::json::{JsonObject, text};
use crate::store::{Identity, Record};

const LEEWAY: Duration = Duration::from_secs(30);

/// How far the provider's `Date` is believed over this machine's clock.
const MAX_SKEW_SECONDS: i64 = 24 * 3600;

const MAX_NAME_CHARS: usize = 256;

impl HttpUpstream {
    /// Checks signature, issuer, audience, expiry and, where one was sent, the nonce.
    pub(crate) async fn check_id_token(
        &self,
        provider: &Provider,
        record: &Record,
        token: &SecretString,
        nonce: Option<&SecretString>,
        timing: Timing,
    ) -> Result<Identity> {
        let metadata = self.metadata(provider).await?;
        let claims = self
            .signed_claims(provider, record, &metadata, token)
            .await?;

        let issuer = metadata
            .issuer_for(text(&claims, "tid").as_deref())
            .ok_or_else(|| invalid(provider, "it has no usable `tid`"))?;
        let checks = Checks {
            issuer: &issuer,
            audiences: std::slice::from_ref(&provider.client_id),
            leeway: LEEWAY,
        };
        checks
            .apply(&claims, provider_now(timing))
            .map_err(|rejection| rejected(provider, &rejection))?;

        match mismatch(&claims, provider, nonce) {
            Some(cause) => Err(invalid(provider, cause)),
            None => Ok(identity_of(&claims, &issuer)),
        }
    }

    /// The claims, if one of the provider's keys or the client's secret signed them.
    async fn signed_claims(
        &self,
        provider: &Provider,
        record: &Record,
        metadata: &Metadata,
        token: &SecretString,
    ) -> Result<Claims> {
        let token = token.expose_secret();
        let is_symmetric = authd_verify::peek(token).is_some_and(|it| it.is_signed_with_a_secret());

        let verified = if is_symmetric {
            let secret = client_auth::shared_secret(provider, record)?.ok_or_else(|| {
                invalid(
                    provider,
                    "it is signed with a secret, and the client has none",
                )
            })?;
            authd_verify::verify_with_client_secret(token, secret.expose_secret().as_bytes())
        } else {
            let jwks = required(provider, "jwks", metadata.jwks.as_ref())?;
            let client = self.http.client(provider)?;
            self.keys.verify_signature(&client, &jwks, token).await
        };
        verified.map_err(|rejection| rejected(provider, &rejection))
    }
}

/// Who a token or a "who am I" reply names. It is only shown, and never trusted.
pub(crate) fn identity_of(fields: &JsonObject, issuer: &str) -> Identity {
    // An API may wrap the person in `user`. Beside `sub`, that is just another claim.
    let person = match fields.get("user") {
        Some(Value::Object(user)) if !fields.contains_key("sub") => user,
        _ => fields,
    };

    Identity {
        issuer: issuer.to_owned(),
        subject: first_name(person, &["sub", "id", "key_id"]),
        name: first_name(
            person,
            &["email", "preferred_username", "login", "username", "name"],
        ),
    }
}

/// The first of these fields that is there, made fit to show.
fn first_name(person: &JsonObject, names: &[&str]) -> String {
    let found = names.iter().find_map(|name| text(person, name));
    let short: String = found
        .unwrap_or_default()
        .chars()
        .take(MAX_NAME_CHARS)
        .collect();
    authd_proto::printable(&short)
}

/// Why a sound token is not one for this login, if it is not.
fn mismatch(
    claims: &Claims,
    provider: &Provider,
    nonce: Option<&SecretString>,
) -> Option<&'static str> {
    if text(claims, "azp").is_some_and(|party| party != provider.client_id) {
        return Some("it was issued to another client (`azp`)");
    }

    let their_nonce = text(claims, "nonce").unwrap_or_default();
    if nonce.is_some_and(|nonce| !crate::secret::equals(nonce, &their_nonce)) {
        return Some("its nonce is not this login's");
    }

    text(claims, "sub").is_none().then_some("it has no subject")
}

/// The time on the provider's own clock, which wrote the token's expiry.
fn provider_now(timing: Timing) -> i64 {
    let local = timing.received.unix_seconds();
    let theirs = timing.provider_time.unwrap_or(local);
    theirs.clamp(local - MAX_SKEW_SECONDS, local + MAX_SKEW_SECONDS)
}

fn rejected(provider: &Provider, rejection: &Rejection) -> Error {
    if rejection.is_temporary() {
        return Error::new(Reason::ProviderUnavailable, rejection.to_string())
            .with_remedy("try again");
    }
    invalid(provider, rejection)
}

fn invalid(provider: &Provider, cause: impl Display) -> Error {
    let message = format!(
        "the ID token from `{}` is not valid: {cause}",
        provider.name
    );
    Error::new(Reason::InvalidToken, message).with_remedy(
        "check the issuer and client id, and that the provider signs with a published key or the \
         client's secret",
    )
}
