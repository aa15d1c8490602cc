//! Who is calling. A route takes either a provider's token or an org credential, never both kinds.

use std::time::Instant;

use authd_verify::{Identity, peek, unix_now};
use http::header::AUTHORIZATION;
use http::{HeaderMap, HeaderName};

use super::call::Call;
use super::principal::Principal;
use super::refusal::Refusal;
use super::token_cache::claimed_issuer;
use crate::api_keys::{self, ApiKeys, Status};
use crate::config::Config;
use crate::membership::{Access, Identified};

const API_KEY: HeaderName = HeaderName::from_static("x-api-key");

/// Whether the request has a header for a credential, good or bad.
pub(super) fn are_sent(headers: &HeaderMap) -> bool {
    headers.contains_key(AUTHORIZATION) || headers.contains_key(API_KEY)
}

/// The person whose provider's token the request bears.
///
/// Userinfo, which may be slow or down, is spared if the token alone settles their standing in
/// `org`.
pub(super) async fn person(call: &mut Call, org: Option<&str>) -> Result<Identity, Refusal> {
    let verifier = call.files.verifier.clone();
    let token = provider_token(&call.headers, &call.files.config)?;
    let person = verifier.verify_without_userinfo(token, None).await?;

    call.note_person(&person.issuer, &person.subject);
    call.facts.provider_jti.clone_from(&person.jti);
    call.admit_person(&person.issuer, &person.subject)?;

    if !could_userinfo_matter(&call.files.config, &person, org) {
        return Ok(person);
    }
    Ok(verifier.verify(credential(&call.headers)?, None).await?)
}

/// The holder of the request's org token or API key.
pub(super) fn principal(call: &mut Call) -> Result<Principal, Refusal> {
    let text = credential(&call.headers)?;
    if text.starts_with(api_keys::PREFIX) || call.headers.contains_key(API_KEY) {
        return api_key(call);
    }

    let verified = call.service.tokens.verify(text, &call.files)?;
    let token = &verified.claims;

    let (issuer, subject) = token
        .sub
        .split_once('#')
        .unwrap_or((&token.iss, &token.sub));
    call.note_person(issuer, subject);
    call.facts.org = Some(token.org_id.clone());
    call.facts.jti = Some(token.jti.clone());
    Ok(Principal::from(token))
}

fn provider_token<'a>(headers: &'a HeaderMap, config: &Config) -> Result<&'a str, Refusal> {
    let token = credential(headers)?;

    let is_org_token = peek(token).is_some_and(|jwt| claimed_issuer(&jwt) == Some(&config.issuer));
    if is_org_token || token.starts_with(api_keys::PREFIX) {
        let cause =
            "org tokens and API keys cannot be used here; send your identity provider's token";
        return Err(Refusal::unauthorized("wrong_credential", cause));
    }
    Ok(token)
}

fn could_userinfo_matter(config: &Config, person: &Identity, org: Option<&str>) -> bool {
    let trust = config.trust.get(&person.trust);
    let is_merged = trust.is_some_and(|trust| trust.merge_userinfo_groups);
    if !person.groups.is_empty() && !is_merged {
        return false;
    }

    let org = org.and_then(|id| config.org.get(id));
    !org.is_some_and(|org| Access::is_settled(&Identified::new(person, config), org))
}

fn api_key(call: &mut Call) -> Result<Principal, Refusal> {
    let text = credential(&call.headers)?;
    let config = &call.files.config;
    call.facts.key_id = api_keys::id_of(text).map(str::to_owned);

    let key = ApiKeys(&config.api_keys)
        .find(text)?
        .ok_or_else(|| Refusal::unauthorized("unknown_api_key", "the API key is not valid"))?;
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

/// The request's one credential. With two, the API behind a proxy might believe the one that was
/// not checked.
fn credential(headers: &HeaderMap) -> Result<&str, Refusal> {
    let sent: Vec<_> = headers
        .iter()
        .filter(|(name, _)| **name == AUTHORIZATION || **name == API_KEY)
        .collect();

    let (name, value) = match sent[..] {
        [] => return Err(Refusal::no_credential()),
        [only] => only,
        _ => {
            let cause = "several credentials were sent; send one";
            return Err(Refusal::unauthorized("several_credentials", cause));
        }
    };

    let value = value
        .to_str()
        .map_err(|_| Refusal::unauthorized("malformed", "the credential is not ASCII"))?;
    if name == API_KEY {
        return Ok(value);
    }

    match value.split_once(' ') {
        Some((scheme, token)) if scheme.eq_ignore_ascii_case("bearer") => Ok(token.trim()),
        _ => Err(Refusal::no_credential()),
    }
}
