//! Who is calling. A route takes either a provider's token or an org credential, never both kinds.

use std::time::Instant;

use authd_verify::{Identity, peek, unix_now};
use http::HeaderMap;
use http::header::AUTHORIZATION;

use super::access::Principal;
use super::call::Call;
use super::refusal::Refusal;
use crate::api_keys::{self, ApiKeys, Status};
use crate::org_token::{OrgToken, subject_of};

/// The person whose provider's token the request bears. Userinfo, which may be slow or down, is spared if the
/// token alone settles their standing in `org`.
pub(super) async fn person(call: &mut Call, org: Option<&str>) -> Result<Identity, Refusal> {
    let token = credential(&call.headers)?;
    let config = &call.files.config;
    if token.starts_with(api_keys::PREFIX) || claimed_issuer(token).as_ref() == Some(&config.issuer)
    {
        let cause =
            "org tokens and API keys cannot be used here; send your identity provider's token";
        return Err(Refusal::unauthorized("wrong_credential", cause));
    }
    let person = call
        .files
        .verifier
        .verify_without_userinfo(token, None)
        .await?;
    call.facts.issuer = Some(person.issuer.clone());
    call.facts.subject = Some(person.subject.clone());
    call.facts.provider_jti = person.jti.clone();
    let limit = config.limits.person_per_minute;
    call.service
        .people
        .admit(subject_of(&person), limit, Instant::now())
        .map_err(Refusal::rate_limited)?;
    let is_settled = org
        .and_then(|id| config.org.get(id))
        .is_some_and(|org| org.is_settled_for(&person));
    if is_settled || !person.groups.is_empty() {
        return Ok(person);
    }
    Ok(call.files.verifier.verify(token, None).await?)
}

/// The holder of the request's org token or API key.
pub(super) fn principal(call: &mut Call) -> Result<Principal, Refusal> {
    let is_key = credential(&call.headers)?.starts_with(api_keys::PREFIX);
    if is_key || call.headers.contains_key(API_KEY_HEADER) {
        api_key(call)
    } else {
        org_token(call)
    }
}

const API_KEY_HEADER: &str = "x-api-key";

fn org_token(call: &mut Call) -> Result<Principal, Refusal> {
    let text = credential(&call.headers)?;
    let config = &call.files.config;
    if claimed_issuer(text).is_some_and(|issuer| issuer != config.issuer) {
        let cause = "the token is not from this service; get an org token from /auth/exchange";
        return Err(Refusal::unauthorized("untrusted_issuer", cause));
    }
    let token = OrgToken::verify(text, config, &call.files.keys)?;
    let (issuer, subject) = token
        .sub
        .split_once('#')
        .unwrap_or((&token.iss, &token.sub));
    call.facts.issuer = Some(issuer.to_owned());
    call.facts.subject = Some(subject.to_owned());
    call.facts.org = Some(token.org_id.clone());
    call.facts.jti = Some(token.jti.clone());
    Ok(Principal::from(token))
}

fn api_key(call: &mut Call) -> Result<Principal, Refusal> {
    let text = credential(&call.headers)?;
    let config = &call.files.config;
    call.facts.key_id = api_keys::id_of(text).map(str::to_owned);
    let key = ApiKeys(&config.api_keys).find(text)?;
    let key =
        key.ok_or_else(|| Refusal::unauthorized("unknown_api_key", "the API key is not valid"))?;
    call.facts.org = Some(key.grant.org.clone());
    match key.status(unix_now()) {
        Status::Active => {}
        Status::Expired => return Err(Refusal::unauthorized("expired", "the API key has expired")),
        Status::Revoked => return Err(Refusal::unauthorized("revoked", "the API key was revoked")),
    }
    // Counted only now, so that knowing a key's id is not enough to use up its allowance.
    let limit = key
        .grant
        .per_minute
        .unwrap_or(config.limits.api_key_per_minute);
    call.service
        .api_keys
        .admit(key.id.clone(), limit, Instant::now())
        .map_err(Refusal::rate_limited)?;
    Ok(Principal::from(key))
}

/// The request's one credential. With two, the API behind a proxy might believe the one that was not checked.
fn credential(headers: &HeaderMap) -> Result<&str, Refusal> {
    let mut sent = headers
        .iter()
        .filter(|(name, _)| *name == AUTHORIZATION || *name == API_KEY_HEADER);
    let (name, value) = sent.next().ok_or_else(Refusal::no_credential)?;
    if sent.next().is_some() {
        return Err(Refusal::unauthorized(
            "several_credentials",
            "several credentials were sent; send one",
        ));
    }
    let value = value
        .to_str()
        .map_err(|_| Refusal::unauthorized("malformed", "the credential is not ASCII"))?;
    match value.split_once(' ') {
        _ if name == API_KEY_HEADER => Ok(value),
        Some((scheme, token)) if scheme.eq_ignore_ascii_case("bearer") => Ok(token.trim()),
        _ => Err(Refusal::no_credential()),
    }
}

fn claimed_issuer(token: &str) -> Option<String> {
    Some(peek(token)?.claims.get("iss")?.as_str()?.to_owned())
}
