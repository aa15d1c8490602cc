//! How the client proves itself: not at all, with a secret, or with a signed assertion.

use std::fmt::Display;
use std::path::Path;

use authd_proto::{Error, MAX_TOKEN_BYTES, Reason, Result};
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use secrecy::{ExposeSecret, SecretString};
use serde_json::json;

use super::{Metadata, Request};
use crate::config::{AssertionAudience, ClientAuth, Provider};
use crate::secret;
use crate::store::Record;

/// Long enough for a provider whose clock is a few minutes ahead.
const ASSERTION_SECONDS: i64 = 300;

const ASSERTION_TYPE: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
const PEM_START: &str = "-----BEGIN";

/// The method to use for a login, given the client's stored secret.
pub(crate) fn choose(
    provider: &Provider,
    metadata: &Metadata,
    stored: Option<&SecretString>,
) -> ClientAuth {
    if let Some(configured) = provider.client_auth {
        return configured;
    }

    let stores_key = stored.is_some_and(|secret| secret.expose_secret().starts_with(PEM_START));
    if stores_key || provider.private_key_file.is_some() {
        return ClientAuth::PrivateKeyJwt;
    }
    if stored.is_none() && provider.client_secret_file.is_none() {
        return ClientAuth::None;
    }

    let takes_only_post = metadata.lists_client_auth("client_secret_post")
        && !metadata.lists_client_auth("client_secret_basic");
    if takes_only_post {
        ClientAuth::Post
    } else {
        ClientAuth::Basic
    }
}

/// Adds the client's id and proof to a request.
pub(crate) fn authenticate(
    request: Request,
    provider: &Provider,
    record: &Record,
    now: i64,
) -> Result<Request> {
    let client_id = &record.binding.client_id;
    let method = method_of(provider, record);
    let Some(secret) = credential(method, provider, record)? else {
        return Ok(request.field("client_id", client_id));
    };

    Ok(match method {
        ClientAuth::None => request.field("client_id", client_id),
        // Some providers take an id in the body beside the header for a second set of credentials.
        ClientAuth::Basic => request.basic(client_id, &secret),
        ClientAuth::Post => request
            .field("client_id", client_id)
            .secret("client_secret", &secret),
        ClientAuth::PrivateKeyJwt => {
            let audience = assertion_audience(provider, record, &request);
            let assertion = sign_assertion(provider, client_id, audience, &secret, now)?;
            request
                .field("client_id", client_id)
                .field("client_assertion_type", ASSERTION_TYPE)
                .secret("client_assertion", &assertion)
        }
    })
}

/// The secret that the client shares with the provider, if it has one.
pub(crate) fn shared_secret(provider: &Provider, record: &Record) -> Result<Option<SecretString>> {
    match method_of(provider, record) {
        method @ (ClientAuth::Basic | ClientAuth::Post) => credential(method, provider, record),
        ClientAuth::None | ClientAuth::PrivateKeyJwt => Ok(None),
    }
}

/// Reads a secret afresh, since the platforms that supply such files rotate them.
pub(crate) fn read_secret(path: &Path) -> Result<SecretString> {
    let bytes =
        authd_files::read_limited(path, MAX_TOKEN_BYTES).map_err(|cause| unusable(path, cause))?;
    secret::decode(&bytes).map_err(|cause| unusable(path, cause))
}

fn unusable(path: &Path, cause: impl Display) -> Error {
    let message = format!("cannot use {}: {cause}", path.display());
    Error::new(Reason::Config, message)
        .with_remedy("check the path in the config, and the file's contents and permissions")
}

fn method_of(provider: &Provider, record: &Record) -> ClientAuth {
    match provider.client_auth.unwrap_or(record.client_auth) {
        // The config may have gained a secret since the login.
        ClientAuth::None => choose(provider, &Metadata::default(), None),
        method => method,
    }
}

/// The secret or private key for a method: from the configured file, or else the stored one.
fn credential(
    method: ClientAuth,
    provider: &Provider,
    record: &Record,
) -> Result<Option<SecretString>> {
    let file = match method {
        ClientAuth::None => return Ok(None),
        ClientAuth::PrivateKeyJwt => &provider.private_key_file,
        ClientAuth::Basic | ClientAuth::Post => &provider.client_secret_file,
    };

    match file {
        Some(path) => read_secret(path).map(Some),
        None => Ok(record.client_secret.clone()),
    }
}

fn assertion_audience<'a>(
    provider: &Provider,
    record: &'a Record,
    request: &'a Request,
) -> &'a str {
    let binding = &record.binding;
    match (provider.assertion_audience, &binding.token_endpoint) {
        (AssertionAudience::Issuer, _) => &binding.issuer,
        (AssertionAudience::TokenEndpoint, Some(token_endpoint)) => token_endpoint.as_str(),
        _ => request.url().as_str(),
    }
}

fn sign_assertion(
    provider: &Provider,
    client_id: &str,
    audience: &str,
    pem: &SecretString,
    now: i64,
) -> Result<SecretString> {
    let claims = json!({
        "iss": client_id,
        "sub": client_id,
        "aud": audience,
        "jti": secret::random()?.expose_secret(),
        "iat": now,
        "exp": now.saturating_add(ASSERTION_SECONDS),
    });

    // The key decides the algorithm: only one of these can sign with it.
    let pem = pem.expose_secret().as_bytes();
    for (algorithm, key) in [
        (Algorithm::RS256, EncodingKey::from_rsa_pem(pem)),
        (Algorithm::ES256, EncodingKey::from_ec_pem(pem)),
        (Algorithm::ES384, EncodingKey::from_ec_pem(pem)),
        (Algorithm::EdDSA, EncodingKey::from_ed_pem(pem)),
    ] {
        let header = Header {
            kid: provider.key_id.clone(),
            ..Header::new(algorithm)
        };
        if let Ok(signed) = key.and_then(|key| jsonwebtoken::encode(&header, &claims, &key)) {
            return Ok(signed.into());
        }
    }

    let message = format!("the private key of `{}` cannot sign", provider.name);
    Err(Error::new(Reason::Config, message).with_remedy(
        "use an unencrypted RSA (2048 bits or more), P-256, P-384 or Ed25519 key in PEM; \
         `openssl pkcs8 -topk8 -nocrypt` converts one",
    ))
}
