//! The decisions behind the exchange and the listings.

use std::time::SystemTime;

use axum::Json;
use axum::response::{IntoResponse, Response};
use secrecy::ExposeSecret;
use serde_json::{Value, json};

use super::call::Call;
use super::credentials;
use super::refusal::Refusal;
use crate::membership::{Access, Identified};
use crate::org_token::{OrgToken, full_subject};
use crate::text::if_name;

/// Trades a provider's token for an org token.
pub(super) async fn exchange(call: &mut Call, body: &[u8]) -> Result<Response, Refusal> {
    let request: Value = serde_json::from_slice(body).unwrap_or_default();
    let id = request["org_id"].as_str().filter(|id| !id.is_empty());
    call.facts.org = id.and_then(if_name);

    let identity = credentials::person(call, id).await?;
    let id =
        id.ok_or_else(|| Refusal::bad_request(r#"the body must be JSON: {"org_id": "ORG"}"#))?;

    let config = &call.files.config;
    let org = config.org.get(id).ok_or_else(Refusal::not_a_member)?;
    let access = Access::of(&Identified::new(&identity, config), org);
    let access = access.ok_or_else(Refusal::not_a_member)?;

    let subject = full_subject(&identity.issuer, &identity.subject);
    let claims = OrgToken::new(config, subject, id, access)?;
    mint(call, claims)
}

/// Signs an org token, and replies with it.
pub(super) fn mint(call: &mut Call, claims: OrgToken) -> Result<Response, Refusal> {
    let token = claims.sign(call.files.keys.signer(SystemTime::now())?)?;
    call.facts.jti = Some(claims.jti);

    let reply = json!({
        "access_token": token.expose_secret(),
        "token_type": "Bearer",
        "expires_in": claims.exp - claims.iat,
    });
    Ok(Json(reply).into_response())
}

/// The orgs of the person whose provider's token the request bears.
pub(super) async fn list(call: &mut Call) -> Result<Response, Refusal> {
    let identity = credentials::person(call, None).await?;
    let config = &call.files.config;
    let person = Identified::new(&identity, config);

    let joined = config.org.iter().filter_map(|(id, org)| {
        let roles = Access::of(&person, org)?.roles;
        let name = org.name.as_ref().unwrap_or(id);
        Some(json!({"id": id, "slug": id, "name": name, "roles": roles}))
    });
    Ok(Json(joined.collect::<Value>()).into_response())
}

/// The workspaces of `org` that the request's credential may use.
pub(super) fn workspaces(call: &mut Call, org: &str) -> Result<Response, Refusal> {
    let principal = credentials::principal(call)?;
    call.facts.org = if_name(org);

    let org = principal.enter_org(&call.files.config, Some(org))?;
    let usable = principal
        .workspaces(org)
        .map(|name| json!({"id": name, "slug": name, "name": name}));
    Ok(Json(usable.collect::<Value>()).into_response())
}
