//! What anyone may read: the public keys, the issuer's and the resource's metadata, and health.

use std::sync::Arc;
use std::time::SystemTime;

use axum::Json;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use http::header::CACHE_CONTROL;
use serde_json::{Value, json};

use super::Service;
use crate::config::{Config, Subject};

pub(super) const EXCHANGE_PATH: &str = "/auth/exchange";
pub(super) const JWKS_PATH: &str = "/.well-known/jwks.json";
pub(super) const RESOURCE_PATH: &str = "/.well-known/oauth-protected-resource";

const DEFAULT_SCOPES: [&str; 2] = ["openid", "offline_access"];

pub(super) async fn jwks(State(service): State<Arc<Service>>) -> Response {
    public(service.files.snapshot().keys.jwks(SystemTime::now()))
}

/// Enough for a library to find the keys. Nobody signs in here, so there are no OAuth endpoints.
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
    let chosen = client.and_then(|client| client.trust.as_ref());
    let offered = config
        .trust
        .iter()
        .filter(|(name, _)| chosen.is_none_or(|chosen| chosen == *name));
    let mut servers: Vec<&str> = offered.map(|(_, trust)| trust.issuer.as_str()).collect();
    servers.sort_unstable();
    servers.dedup();
    let scopes = client.and_then(|client| client.scopes.as_deref());
    let mut document = json!({
        "resource": config.issuer,
        "authorization_servers": servers,
        "scopes_supported": scopes.map_or_else(|| json!(DEFAULT_SCOPES), |scopes| json!(scopes)),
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

/// A broken edit reaches every replica at once, so it must not take them all out of the load balancer.
pub(super) async fn health(State(service): State<Arc<Service>>) -> Response {
    let files = service.files.snapshot();
    let (code, status) = match files.keys.signer(SystemTime::now()) {
        None => (StatusCode::SERVICE_UNAVAILABLE, "no_signing_key"),
        Some(_) if files.is_degraded => (StatusCode::OK, "degraded"),
        Some(_) => (StatusCode::OK, "ok"),
    };
    (code, Json(json!({"status": status}))).into_response()
}

pub(super) fn resource_metadata_url(config: &Config) -> String {
    config.url(RESOURCE_PATH)
}

/// A cache in between must ask again each time, or it would hide a new key from a verifier.
fn public(document: Value) -> Response {
    ([(CACHE_CONTROL, "no-cache")], Json(document)).into_response()
}
