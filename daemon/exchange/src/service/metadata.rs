//! What anyone may read: the public keys, the issuer's and the resource's metadata, and health.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::SystemTime;

use axum::Json;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use http::header::CACHE_CONTROL;
use serde_json::{Value, json};

use super::Service;
use super::refusal::Refusal;
use crate::config::{Config, Subject};

pub(super) const EXCHANGE_PATH: &str = "/auth/exchange";
pub(super) const JWKS_PATH: &str = "/.well-known/jwks.json";
pub(super) const RESOURCE_PATH: &str = "/.well-known/oauth-protected-resource";

const DEFAULT_SCOPES: [&str; 2] = ["openid", "offline_access"];

/// The public keys. With none it fails, since an empty set would make verifiers drop theirs.
pub(super) async fn jwks(State(service): State<Arc<Service>>) -> Result<Response, Refusal> {
    let keys = service.files.snapshot().keys;
    Ok(public(keys.jwks(SystemTime::now())?))
}

/// Enough for a library to find the keys. This is no OAuth server, so it lists no endpoints.
pub(super) async fn issuer(State(service): State<Arc<Service>>) -> Response {
    let config = service.files.snapshot().config;
    public(json!({
        "issuer": config.issuer,
        "jwks_uri": config.url(JWKS_PATH),
        "response_types_supported": [],
        "grant_types_supported": [],
        "subject_types_supported": ["public"],
        "id_token_signing_alg_values_supported": ["RS256"],
        "claims_supported": ["iss", "sub", "aud", "org_id", "roles", "iat", "exp", "jti"],
    }))
}

/// RFC 9728, with what a client needs to set itself up from this one document.
pub(super) async fn resource(State(service): State<Arc<Service>>) -> Response {
    let config = service.files.snapshot().config;
    let client = config.client.as_ref();

    let scopes = match client.and_then(|client| client.scopes.as_deref()) {
        Some(scopes) => json!(scopes),
        None => json!(DEFAULT_SCOPES),
    };
    let mut document = json!({
        "resource": config.issuer,
        "authorization_servers": authorization_servers(&config),
        "scopes_supported": scopes,
        "bearer_methods_supported": ["header"],
        "authd_exchange": {"kind": "org-endpoint", "url": config.url(EXCHANGE_PATH)},
    });

    if let Some(client) = client {
        document["authd_client_id"] = json!(client.client_id);
        if let Some(resource) = &client.resource {
            document["authd_exchange"]["subject"] = json!(Subject::Resource);
            document["authd_exchange"]["resource"] = json!(resource);
        } else if let Some(subject) = client.subject {
            document["authd_exchange"]["subject"] = json!(subject);
        }
    }
    public(document)
}

/// The state of this replica.
///
/// A broken edit or a log collector's outage reaches every replica at once. So being degraded is
/// still a 200, which keeps them in the load balancer.
pub(super) async fn health(State(service): State<Arc<Service>>) -> Response {
    let files = service.files.snapshot();

    let (code, status) = if files.keys.signer(SystemTime::now()).is_err() {
        (StatusCode::SERVICE_UNAVAILABLE, "no_signing_key")
    } else if files.is_degraded || service.audit.is_stalled() {
        (StatusCode::OK, "degraded")
    } else {
        (StatusCode::OK, "ok")
    };
    (code, Json(json!({"status": status}))).into_response()
}

/// The issuers that a client may sign in at.
fn authorization_servers(config: &Config) -> BTreeSet<&str> {
    let chosen = config
        .client
        .as_ref()
        .and_then(|client| client.trust.as_ref());

    config
        .trust
        .iter()
        .filter(|(name, trust)| trust.has_metadata() && chosen.is_none_or(|chosen| chosen == *name))
        .map(|(_, trust)| trust.issuer.as_str())
        .collect()
}

/// A public document. A cache must ask again each time, or it would hide a new key from a verifier.
fn public(document: Value) -> Response {
    ([(CACHE_CONTROL, "no-cache")], Json(document)).into_response()
}
