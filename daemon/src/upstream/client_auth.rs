//! How the client proves itself: not at all, with a secret, or with a signed assertion.

use std::path::Path;

use authd_proto::{Error, MAX_TOKEN_BYTES, Reason, Result};
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use secrecy::{ExposeSecret, SecretString};
use serde_json::json;

use super::{Metadata, Request};
use crate::config::{ClientAuth, Provider};
use crate::secret;
use crate::store::Record;

/// Long enough for a provider whose clock is a few minutes ahead.
const ASSERTION_SECONDS: i64 = 300;

const PEM_START: &str = "-----BEGIN";

/// The method to use for a login, given the client's stored secret.
pub(crate) fn choose(
    provider: &Provider,
    metadata: &Metadata,
    stored: Option<&SecretString>,
) -> ClientAuth {
    let offers = |method: &str| {
        metadata
            .client_auth_methods
            .iter()
            .any(|offered| offered == method)
    };
    let has_key = provider.private_key_file.is_some()
        || stored.is_some_and(|it| it.expose_secret().starts_with(PEM_START));
    provider.client_auth.unwrap_or(match () {
        () if has_key => ClientAuth::PrivateKeyJwt,
        () if provider.client_secret_file.is_none() && stored.is_none() => ClientAuth::None,
        () if offers("client_secret_post") && !offers("client_secret_basic") => ClientAuth::Post,
        () => ClientAuth::Basic,
    })
}

/// Adds the client's id and proof to a request.
pub(crate) fn authenticate(
    request: Request,
    provider: &Provider,
    record: &Record,
    now: i64,
) -> Result<Request> {
    let client_id = &record.binding.client_id;
    let method = match provider.client_auth.unwrap_or(record.client_auth) {
        // The config has gained a secret since the login.
        ClientAuth::None => choose(provider, &Metadata::default(), None),
        method => method,
    };
    let file = match method {
        ClientAuth::None => None,
        ClientAuth::PrivateKeyJwt => provider.private_key_file.as_deref(),
        ClientAuth::Basic | ClientAuth::Post => provider.client_secret_file.as_deref(),
    };
    let secret = file
        .map(read_secret)
        .transpose()?
        .or_else(|| record.client_secret.clone());
    Ok(match (method, secret) {
        (ClientAuth::None, _) | (_, None) => request.field("client_id", client_id),
        // Okta takes an id in the body beside the header for a second set of credentials.
        (ClientAuth::Basic, Some(secret)) => request.basic(client_id, &secret),
        (ClientAuth::Post, Some(secret)) => request
            .field("client_id", client_id)
            .secret("client_secret", &secret),
        (ClientAuth::PrivateKeyJwt, Some(key)) => {
            let audience = record
                .binding
                .token_endpoint
                .as_ref()
                .unwrap_or(request.url());
            let assertion = sign_assertion(provider, client_id, audience.as_str(), &key, now)?;
            request
                .field("client_id", client_id)
                .field(
                    "client_assertion_type",
                    "urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
                )
                .secret("client_assertion", &assertion)
        }
    })
}

/// Reads a secret afresh, since the platforms that supply such files rotate them.
pub(crate) fn read_secret(path: &Path) -> Result<SecretString> {
    let unusable = |cause: &dyn std::fmt::Display| {
        Error::new(
            Reason::Config,
            format!("cannot use {}: {cause}", path.display()),
        )
        .with_remedy("check the path in the config, and the file's contents and permissions")
    };
    let bytes =
        authd_files::read_limited(path, MAX_TOKEN_BYTES).map_err(|cause| unusable(&cause))?;
    secret::decode(&bytes).map_err(|cause| unusable(&cause))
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
    let pem = pem.expose_secret().as_bytes();
    let candidates = [
        (Algorithm::RS256, EncodingKey::from_rsa_pem(pem)),
        (Algorithm::ES256, EncodingKey::from_ec_pem(pem)),
        (Algorithm::ES384, EncodingKey::from_ec_pem(pem)),
        (Algorithm::EdDSA, EncodingKey::from_ed_pem(pem)),
    ];
    let signed = candidates.into_iter().find_map(|(algorithm, key)| {
        let header = Header {
            kid: provider.key_id.clone(),
            ..Header::new(algorithm)
        };
        jsonwebtoken::encode(&header, &claims, &key.ok()?).ok()
    });
    signed.map(SecretString::from).ok_or_else(|| {
        Error::new(
            Reason::Config,
            format!("the private key of `{}` cannot sign", provider.name),
        )
        .with_remedy(
            "use an unencrypted RSA (2048 bits or more), P-256, P-384 or Ed25519 key in PEM; \
             `openssl pkcs8 -topk8 -nocrypt` converts one",
        )
    })
}
