//! Which requests and tokens a profile with `confirm` covers.

use authd_proto::Result;

use crate::broker::{Broker, Token, TokenKey, TokenRequest};
use crate::config::{Config, NonBlank, Profile, Provider, Selected, Target};

/// Whether a guarded profile covers a request, however the request named its token.
pub(super) async fn covers_request(
    broker: &Broker,
    config: &Config,
    selected: &Selected,
    request: &TokenRequest,
) -> Result<bool> {
    for (name, profile) in guarded_profiles(config, &selected.provider) {
        if selected.profile.as_deref() == Some(name) || covers(&profile.target, &selected.target) {
            return Ok(true);
        }

        if let (Some(asked), Some(guarded)) = (&selected.target.org, &profile.target.org)
            && selected.provider.orgs.resolve_slugs
            && Box::pin(broker.is_same_org(request, asked, guarded)).await?
        {
            return Ok(true);
        }
    }
    Ok(false)
}

/// If a token's own claims make it good for a guarded profile, the request to ask the person about.
pub(super) async fn covering_token(
    broker: &Broker,
    config: &Config,
    request: &TokenRequest,
    token: &Token,
) -> Option<TokenRequest> {
    let provider = &request.provider;
    for (_, profile) in guarded_profiles(config, provider) {
        let guarded = &profile.target;
        let is_covered = match &guarded.org {
            Some(org) => names_org(broker, request, token, org).await,
            None => guarded.apis().any(|api| names_api(token, api)),
        };

        if is_covered {
            let org = guarded.org.clone().or(request.key.target().org);
            let target = Target {
                org,
                ..guarded.clone()
            };
            return Some(request.sibling(TokenKey::of(provider, target)));
        }
    }
    None
}

fn guarded_profiles<'a>(
    config: &'a Config,
    provider: &'a Provider,
) -> impl Iterator<Item = (&'a str, &'a Profile)> {
    config
        .profiles
        .iter()
        .filter(|(_, profile)| profile.confirm && *profile.provider == *provider.name)
        .map(|(name, profile)| (name.as_str(), profile))
}

/// Whether a token for `asked` might be good for `guarded`.
///
/// A token for no org is covered by every profile, since it could be exchanged for theirs. A
/// profile with no org covers its audience in every org, since a provider may ignore the org.
fn covers(guarded: &Target, asked: &Target) -> bool {
    let Some(asked_org) = &asked.org else {
        return true;
    };
    if let Some(guarded_org) = &guarded.org {
        return asked_org.eq_ignore_ascii_case(guarded_org);
    }

    if !guarded.names_an_api() || !asked.names_an_api() {
        return true;
    }
    asked
        .apis()
        .any(|api| guarded.apis().any(|other| is_same_api(api, other)))
}

async fn names_org(broker: &Broker, request: &TokenRequest, token: &Token, guarded: &str) -> bool {
    let orgs = token.contents.orgs.as_deref().unwrap_or_default();
    if orgs.iter().any(|org| org.eq_ignore_ascii_case(guarded)) {
        return true;
    }
    if !request.provider.orgs.resolve_slugs {
        return false;
    }

    // The token may name the org by its id. If that cannot be looked up, the person is asked.
    for org in orgs.iter().filter_map(|org| NonBlank::new(org).ok()) {
        let is_same = Box::pin(broker.is_same_org(request, &org, guarded)).await;
        if is_same.unwrap_or(true) {
            return true;
        }
    }
    false
}

fn names_api(token: &Token, api: &str) -> bool {
    let mut audiences = token.contents.audiences.iter().flatten();
    audiences.any(|audience| is_same_api(audience, api))
}

fn is_same_api(one: &str, other: &str) -> bool {
    one.trim_end_matches('/').to_lowercase() == other.trim_end_matches('/').to_lowercase()
}
