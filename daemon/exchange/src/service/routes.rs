//! The routes: which request leads to which decision.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::body::{Body, Bytes};
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, RawQuery};
use axum::response::Response;
use axum::routing::{get, post};
use http::header::CACHE_CONTROL;
use http::{HeaderValue, StatusCode};
use http_body_util::{BodyExt, LengthLimitError, Limited};

use super::call::Call;
use super::refusal::Refusal;
use super::{Service, browser, forward_auth, metadata, orgs};

const MAX_BODY_BYTES: usize = 4 * 1024;
const BODY_TIMEOUT: Duration = Duration::from_secs(5);

pub(super) fn router(service: Arc<Service>) -> Router {
    Router::new()
        .route(metadata::EXCHANGE_PATH, post(exchange))
        .route("/auth/check", get(check))
        .route("/me/orgs", get(list_orgs))
        .route("/orgs/{org}/workspaces", get(workspaces))
        .merge(public_routes())
        .merge(browser::routes())
        .fallback(async || Refusal::not_found())
        .method_not_allowed_fallback(async || {
            let cause = "use a method named in `Allow`";
            Refusal::new(StatusCode::METHOD_NOT_ALLOWED, "wrong_method", cause)
        })
        .layer(axum::middleware::map_response(async |reply| {
            forbid_caching(reply)
        }))
        .with_state(service)
}

/// Reads a request's body, within the limits of size and time.
pub(super) async fn read_body(body: Body) -> Result<Bytes, Refusal> {
    let reading = Limited::new(body, MAX_BODY_BYTES).collect();
    let Ok(read) = tokio::time::timeout(BODY_TIMEOUT, reading).await else {
        let cause = "the body did not arrive in time";
        return Err(Refusal::new(StatusCode::REQUEST_TIMEOUT, "timeout", cause));
    };

    match read {
        Ok(body) => Ok(body.to_bytes()),
        Err(cause) if cause.is::<LengthLimitError>() => Err(Refusal::new(
            StatusCode::PAYLOAD_TOO_LARGE,
            "body_too_large",
            format!("the body is larger than the limit of {MAX_BODY_BYTES} bytes"),
        )),
        Err(_) => Err(Refusal::bad_request("the body was cut short")),
    }
}

fn public_routes() -> Router<Arc<Service>> {
    let mut router = Router::new()
        .route("/healthz", get(metadata::health))
        .route(metadata::JWKS_PATH, get(metadata::jwks));

    for (path, document) in [
        ("/.well-known/openid-configuration", get(metadata::issuer)),
        (
            "/.well-known/oauth-authorization-server",
            get(metadata::issuer),
        ),
        (metadata::RESOURCE_PATH, get(metadata::resource)),
    ] {
        // RFC 8414 and RFC 9728 put an issuer's own path after the well-known one.
        router = router
            .route(path, document.clone())
            .route(&format!("{path}/{{*issuer_path}}"), document);
    }
    router
}

fn forbid_caching(mut response: Response) -> Response {
    response
        .headers_mut()
        .entry(CACHE_CONTROL)
        .or_insert(HeaderValue::from_static("no-store"));
    response
}

async fn exchange(call: Call, body: Body) -> Response {
    call.reply("exchange", async |call| {
        orgs::exchange(call, &read_body(body).await?).await
    })
    .await
}

async fn check(call: Call, RawQuery(query): RawQuery) -> Response {
    let query = query.unwrap_or_default();
    call.reply("check", async |call| forward_auth::check(call, &query))
        .await
}

async fn list_orgs(call: Call) -> Response {
    call.reply("orgs", async |call| orgs::list(call).await)
        .await
}

async fn workspaces(call: Call, org: Result<Path<String>, PathRejection>) -> Response {
    let org = org.map(|Path(org)| org).unwrap_or_default();
    call.reply("workspaces", async |call| orgs::workspaces(call, &org))
        .await
}
