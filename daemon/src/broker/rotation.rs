//! What a successful refresh means for the stored login. No I/O happens here.

use authd_proto::MAX_TOKEN_BYTES;
use secrecy::{ExposeSecret, SecretString};

use super::token::claims_of;
use crate::config::Provider;
use crate::narrowing::{self, Contents, Plan};
use crate::store::{Credential, Narrowing, Record};
use crate::upstream::TokenResponse;

/// A rotated refresh token is kept even past the usual limit, since the old one is spent. Past
/// this many bytes as JSON, no store would take it.
const MAX_ROTATED_BYTES: usize = 4 * MAX_TOKEN_BYTES;

/// Says why a response's refresh token cannot be stored, if it cannot.
pub(super) fn check_storable(response: &TokenResponse) -> Result<(), String> {
    let Some(token) = &response.refresh_token else {
        return Ok(());
    };
    let token = token.expose_secret();

    if token.contains(char::REPLACEMENT_CHARACTER) {
        return Err("the new refresh token is not valid text".into());
    }

    let as_json = zeroize::Zeroizing::new(serde_json::to_string(token).unwrap_or_default());
    if as_json.len() > MAX_ROTATED_BYTES {
        return Err(format!(
            "the new refresh token is longer than the limit of {MAX_ROTATED_BYTES} bytes"
        ));
    }
    Ok(())
}

/// The record after a refresh that followed `plan`, or after a plain one. It is `None` if nothing
/// has changed that has to be stored.
pub(super) fn next_record(
    provider: &Provider,
    old: &Record,
    plan: Option<&Plan>,
    response: &TokenResponse,
) -> Option<Record> {
    let Credential::RefreshToken { token } = &old.credential else {
        return None;
    };
    let rotated: Option<&SecretString> = response
        .refresh_token
        .as_ref()
        .filter(|new| new.expose_secret() != token.expose_secret());

    let narrowing = match plan {
        Some(plan) if rotated.is_some() => after_narrowed_refresh(provider, old, plan),
        Some(_) => old.narrowing.clone(),
        None => after_plain_refresh(provider, old, response),
    };
    if rotated.is_none() && response.refresh_expires_in.is_none() && narrowing == old.narrowing {
        return None;
    }

    Some(Record {
        credential: Credential::RefreshToken {
            token: rotated.unwrap_or(token).clone(),
        },
        refreshed_at: response.timing.sent.unix_seconds(),
        idle_limit: response.refresh_expires_in,
        narrowing,
        ..old.clone()
    })
}

/// What to tell the person about their login's record, if anything.
pub(super) fn warnings(provider: &Provider, record: &Record) -> Vec<String> {
    let mut warnings: Vec<String> = shrunk_warning(provider, record).into_iter().collect();

    if let Credential::RefreshToken { token } = &record.credential
        && token.expose_secret().len() > MAX_TOKEN_BYTES
    {
        warnings.push(format!(
            "the refresh token has grown past {MAX_TOKEN_BYTES} bytes, and the login is lost if it \
             passes {MAX_ROTATED_BYTES}; tell the provider's administrator"
        ));
    }
    warnings
}

/// Says which scopes narrowing has cost the login, if it has cost any.
pub(super) fn shrunk_warning(provider: &Provider, record: &Record) -> Option<String> {
    match &record.narrowing {
        Narrowing::Harmful { lost_scopes } if !lost_scopes.is_empty() => Some(format!(
            "`{}` narrowed the login itself along with a token, so it has lost the scope `{}` and \
             is no longer narrowed; to get that back, {}",
            provider.name,
            lost_scopes.join(" "),
            provider.login_remedy()
        )),
        _ => None,
    }
}

fn after_narrowed_refresh(provider: &Provider, old: &Record, plan: &Plan) -> Narrowing {
    // Where each refresh names its scopes, the refresh token has none of its own to lose.
    let could_shrink = !plan.scopes.is_empty() && !provider.refresh_sends_scope;
    let left_out =
        narrowing::lost_scopes(provider, narrowing::of_login(provider, old), &plan.scopes);

    if could_shrink && !left_out.is_empty() && old.narrowing == Narrowing::Untried {
        return Narrowing::Unchecked;
    }
    old.narrowing.clone()
}

fn after_plain_refresh(provider: &Provider, old: &Record, response: &TokenResponse) -> Narrowing {
    if old.narrowing != Narrowing::Unchecked {
        return old.narrowing.clone();
    }

    // The response's word comes first here, because it is what the record's scopes came from.
    let claims = response.access_token.as_ref().and_then(claims_of);
    let claimed = Contents::read(provider, claims.as_ref(), None).claimed_scopes;
    let Some(left) = response.scopes.as_ref().or(claimed.as_ref()) else {
        return Narrowing::Untried;
    };

    let lost_scopes = narrowing::lost_scopes(provider, narrowing::of_login(provider, old), left);
    if lost_scopes.is_empty() {
        Narrowing::Untried
    } else {
        Narrowing::Harmful { lost_scopes }
    }
}
