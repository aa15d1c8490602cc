//! Which scopes mean what: those of the login, those about identity, and the exchange's templates.

use crate::config::{NonBlank, Provider, Target};
use crate::store::{Credential, Record};

pub(super) const ORG: &str = "{org}";
pub(super) const AUDIENCE: &str = "{audience}";
pub(super) const SCOPE: &str = "{scope}";
pub(crate) const OFFLINE: &str = "offline_access";

/// The scopes that a login has, as far as is known.
pub(crate) fn of_login<'a>(provider: &'a Provider, record: &'a Record) -> &'a [String] {
    // A machine signs in afresh each time, with what the config says then.
    let is_machine = matches!(record.credential, Credential::Machine { .. });
    if is_machine || record.scopes.is_empty() {
        provider.scopes.as_deref().unwrap_or_default()
    } else {
        &record.scopes
    }
}

/// The scopes of the `login` that are not among those `left` to it.
///
/// Scopes about identity and orgs do not count by themselves, as providers list them unevenly.
pub(crate) fn lost_scopes(provider: &Provider, login: &[String], left: &[String]) -> Vec<String> {
    let lost: Vec<String> = login
        .iter()
        .filter(|scope| !left.contains(scope) && !names_an_org(provider, scope))
        .cloned()
        .collect();

    if lost.iter().all(|scope| is_about_identity(scope)) {
        return Vec::new();
    }
    lost
}

/// Whether a scope is about who the person is, and opens no API.
pub(crate) fn is_about_identity(scope: &str) -> bool {
    matches!(scope, "openid" | "profile" | "email" | OFFLINE)
}

/// Whether `scope` is of an org template's family, as `organization` and `organization:*` are.
pub(super) fn names_an_org(provider: &Provider, scope: &str) -> bool {
    let templates = provider.exchange.scope.iter();
    templates
        .filter_map(|template| template.split_once(ORG))
        .any(|(before, after)| {
            let fills_template = scope.starts_with(before) && scope.ends_with(after);
            fills_template || scope == before.trim_end_matches([':', '/', '.'])
        })
}

pub(super) fn has_template(provider: &Provider, placeholder: &str) -> bool {
    let mut templates = provider.exchange.scope.iter();
    templates.any(|template| template.contains(placeholder))
}

/// The scope templates for which there is a value for every placeholder, filled in.
pub(super) fn fill_templates(
    provider: &Provider,
    org: Option<&str>,
    audience: Option<&str>,
) -> Vec<String> {
    let templates = provider.exchange.scope.iter();
    templates
        .filter_map(|template| fill(&fill(template, AUDIENCE, audience)?, ORG, org))
        .collect()
}

/// The scopes that stand for the target's org.
pub(super) fn of_org(provider: &Provider, target: &Target) -> Vec<String> {
    let mut scopes = fill_templates(provider, target.org.as_deref(), target.audience.as_deref());
    scopes.retain(|scope| names_an_org(provider, scope));
    scopes
}

/// A scope as it is written beside an audience, where the provider has a form for that.
pub(super) fn qualify(provider: &Provider, scope: &str, audience: Option<&NonBlank>) -> String {
    let (Some(template), Some(audience)) = (&provider.exchange.named_scope, audience) else {
        return scope.to_owned();
    };

    let is_qualified = scope.starts_with(&**audience) || scope.contains("://");
    if is_qualified || is_about_identity(scope) {
        return scope.to_owned();
    }
    template.replace(AUDIENCE, audience).replace(SCOPE, scope)
}

fn fill(template: &str, placeholder: &str, value: Option<&str>) -> Option<String> {
    if template.contains(placeholder) {
        Some(template.replace(placeholder, value?))
    } else {
        Some(template.to_owned())
    }
}
