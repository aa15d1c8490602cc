//! The routes, and the decisions behind the exchange and the listings.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use axum::body::Body;
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, RawQuery};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use http::header::CACHE_CONTROL;
use http::{HeaderValue, StatusCode};
use http_body_util::{BodyExt, LengthLimitError, Limited};
use secrecy::ExposeSecret;
use serde_json::{Value, json};

use super::call::Call;
use super::refusal::Refusal;
use super::{Service, credentials, forward_auth, metadata};
use crate::error::Error;
use crate::org_token::OrgToken;
use crate::text::is_name;

const MAX_BODY_BYTES: usize = 4 * 1024;
const BODY_TIMEOUT: Duration = Duration::from_secs(5);

pub(super) fn router(service: Arc<Service>) -> Router {
    let mut router = Router::new()
        .route(metadata::EXCHANGE_PATH, post(exchange))
        .route("/auth/check", get(check))
        .route("/me/orgs", get(orgs))
        .route("/orgs/{org}/workspaces", get(workspaces))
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
        .fallback(async || {
            Refusal::new(StatusCode::NOT_FOUND, "not_found", "there is no such route")
        })
        .method_not_allowed_fallback(async || {
            Refusal::new(
                StatusCode::METHOD_NOT_ALLOWED,
                "wrong_method",
                "use a method named in `Allow`",
            )
        })
        .layer(axum::middleware::map_response(
            async |mut response: Response| {
                response
                    .headers_mut()
                    .entry(CACHE_CONTROL)
                    .or_insert(HeaderValue::from_static("no-store"));
                response
            },
        ))
        .with_state(service)
}

async fn exchange(call: Call, body: Body) -> Response {
    call.decide("exchange", async |call| {
        let body = read_body(body).await?;
        let request: Value = serde_json::from_slice(&body).unwrap_or_default();
        let org = request.get("org_id").and_then(Value::as_str).filter(|org| !org.is_empty());
        call.facts.org = org.filter(|org| is_name(org)).map(str::to_owned);
        let person = credentials::person(call, org).await?;
        let org = org.ok_or_else(|| Refusal::bad_request(r#"the body must be JSON: {"org_id": "ORG"}"#))?;

        let config = &call.files.config;
        // One answer for both, so that outsiders cannot tell which orgs exist.
        let roles = config.org.get(org).and_then(|org| org.roles_of(&person)).ok_or_else(|| {
            Refusal::forbidden("not_a_member", "you are not a member of this org, or it does not exist")
        })?;
        let key = call.files.keys.signer(SystemTime::now()).ok_or_else(|| {
            Error::Failed("there is no signing key; run `auth-exchange signing-key rotate`".into())
        })?;
        let claims = OrgToken::new(config, &person, org, roles)?;
        let token = claims.sign(key)?;
        call.facts.jti = Some(claims.jti);
        let expires_in = config.token_lifetime;
        reply(
            json!({"access_token": token.expose_secret(), "token_type": "Bearer", "expires_in": expires_in}),
        )
    })
    .await
}

async fn check(call: Call, RawQuery(query): RawQuery) -> Response {
    call.decide("check", async |call| {
        forward_auth::check(call, &query.unwrap_or_default())
    })
    .await
}

async fn orgs(call: Call) -> Response {
    call.decide("orgs", async |call| {
        let person = credentials::person(call, None).await?;
        let joined = call.files.config.org.iter().filter_map(|(id, org)| {
            let name = org.name.as_ref().unwrap_or(id);
            Some(json!({"id": id, "slug": id, "name": name, "roles": org.roles_of(&person)?}))
        });
        reply(joined.collect())
    })
    .await
}

async fn workspaces(call: Call, org: Result<Path<String>, PathRejection>) -> Response {
    call.decide("workspaces", async |call| {
        let principal = credentials::principal(call)?;
        let asked = org.map(|Path(org)| org).unwrap_or_default();
        call.facts.org = is_name(&asked).then(|| asked.clone());
        let org = principal.enter_org(&call.files.config, Some(&asked))?;
        reply(
            principal
                .workspaces(org)
                .map(|name| json!({"id": name, "slug": name, "name": name}))
                .collect(),
        )
    })
    .await
}

async fn read_body(body: Body) -> Result<Vec<u8>, Refusal> {
    match tokio::time::timeout(BODY_TIMEOUT, Limited::new(body, MAX_BODY_BYTES).collect()).await {
        Ok(Ok(body)) => Ok(body.to_bytes().into()),
        Ok(Err(cause)) if cause.is::<LengthLimitError>() => {
            let description =
                format!("the body is larger than the limit of {MAX_BODY_BYTES} bytes");
            Err(Refusal::new(
                StatusCode::PAYLOAD_TOO_LARGE,
                "body_too_large",
                description,
            ))
        }
        Ok(Err(_)) => Err(Refusal::bad_request("the body was cut short")),
        Err(_) => Err(Refusal::new(
            StatusCode::REQUEST_TIMEOUT,
            "timeout",
            "the body did not arrive in time",
        )),
    }
}

fn reply(body: Value) -> Result<Response, Refusal> {
    Ok(Json(body).into_response())
}
