//! What to send to a provider, to get a token for a target.

use authd_proto::{Error, Reason, Result};

use super::Obstacle;
use super::scopes::{self, AUDIENCE, OFFLINE, ORG, has_template, is_about_identity, names_an_org};
use crate::config::{ExchangeKind, NonBlank, Parameter, Provider, Target};
use crate::store::Record;
use crate::upstream::Params;

/// A request for a narrowed token.
#[derive(Debug)]
pub(crate) struct Plan {
    pub kind: ExchangeKind,
    pub params: Params,
    /// The scopes that are among the parameters.
    pub scopes: Vec<String>,
}

/// Works out the request. It fails if some part of `target` can be neither asked for nor checked.
pub(crate) fn plan(
    provider: &Provider,
    record: &Record,
    kind: ExchangeKind,
    target: &Target,
) -> Result<Plan> {
    if let Some(obstacle) = Obstacle::find(provider, record, kind, target) {
        return Err(obstacle.explain(provider, target));
    }

    let mut params = Params::new();
    if kind == ExchangeKind::OrgEndpoint {
        add(
            &mut params,
            Some(&provider.exchange.org_field),
            target.org.as_deref(),
        );
        return Ok(Plan {
            kind,
            params,
            scopes: Vec::new(),
        });
    }

    if kind == ExchangeKind::IdJag {
        return Ok(plan_assertion(provider, target));
    }

    let scopes = scopes_to_ask(provider, record, kind, target)?;
    add(
        &mut params,
        org_parameter(provider, kind),
        target.org.as_deref(),
    );
    add(
        &mut params,
        audience_parameter(provider, kind),
        target.audience.as_deref(),
    );
    add(
        &mut params,
        Some("resource"),
        resource_to_ask(provider, kind, target),
    );
    if !scopes.is_empty() {
        params.push(("scope".to_owned(), scopes.join(" ")));
    }

    Ok(Plan {
        kind,
        params,
        scopes,
    })
}

/// An assertion's `audience` is the server itself, so any API goes as the resource. What the target
/// leaves out comes from the server's table.
fn plan_assertion(server: &Provider, target: &Target) -> Plan {
    let api = target.resource.as_deref().or(target.audience.as_deref());
    let mut scopes = named_scopes(server, target);
    if scopes.is_empty() {
        scopes = server.scopes.as_deref().unwrap_or_default().to_vec();
    }

    let mut params = Params::new();
    add(
        &mut params,
        Some("resource"),
        api.or(server.resource.as_deref()),
    );
    if !scopes.is_empty() {
        params.push(("scope".to_owned(), scopes.join(" ")));
    }
    Plan {
        kind: ExchangeKind::IdJag,
        params,
        scopes,
    }
}

pub(super) fn org_parameter(provider: &Provider, kind: ExchangeKind) -> Option<&str> {
    match &provider.exchange.org_param {
        Parameter::Named(name) => Some(name),
        Parameter::Usual if kind != ExchangeKind::Refresh && !has_template(provider, ORG) => {
            Some("organization")
        }
        _ => None,
    }
}

pub(crate) fn audience_parameter(provider: &Provider, kind: ExchangeKind) -> Option<&str> {
    match &provider.exchange.audience_param {
        Parameter::Named(name) => Some(name),
        Parameter::Unsupported => None,
        Parameter::Usual if has_template(provider, AUDIENCE) => None,
        Parameter::Usual if kind == ExchangeKind::Refresh => Some("resource"),
        Parameter::Usual => Some("audience"),
    }
}

fn resource_to_ask<'a>(
    provider: &'a Provider,
    kind: ExchangeKind,
    target: &'a Target,
) -> Option<&'a str> {
    // A refresh that names no API is still for the login's own.
    if kind == ExchangeKind::Refresh && !target.names_an_api() {
        return provider.resource.as_deref();
    }

    let takes_resources = provider.exchange.audience_param != Parameter::Unsupported;
    target.resource.as_deref().filter(|_| takes_resources)
}

/// The API that goes into `{audience}`. Where the provider takes no resource, one may stand there.
fn api_for_templates<'a>(provider: &Provider, target: &'a Target) -> Option<&'a NonBlank> {
    if provider.exchange.audience_param == Parameter::Unsupported {
        target.apis().next()
    } else {
        target.audience.as_ref()
    }
}

/// The scopes that stand for a target, without any of the login's.
pub(crate) fn scopes_of_target(provider: &Provider, target: &Target) -> Vec<String> {
    [
        named_scopes(provider, target),
        filled_templates(provider, target),
    ]
    .concat()
}

/// The target's own scopes, as the provider writes them.
fn named_scopes(provider: &Provider, target: &Target) -> Vec<String> {
    let api = api_for_templates(provider, target);
    let named = target.scopes.iter();
    named
        .map(|scope| scopes::qualify(provider, scope, api))
        .collect()
}

fn filled_templates(provider: &Provider, target: &Target) -> Vec<String> {
    // Named scopes say which API is meant, and may not go with a template that means all of it.
    let has_named_scopes = provider.exchange.named_scope.is_some()
        && target.scopes.iter().any(|scope| !is_about_identity(scope));
    let api = api_for_templates(provider, target).filter(|_| !has_named_scopes);
    scopes::fill_templates(provider, target.org.as_deref(), api.map(|api| &**api))
}

fn scopes_to_ask(
    provider: &Provider,
    record: &Record,
    kind: ExchangeKind,
    target: &Target,
) -> Result<Vec<String>> {
    let from_templates = filled_templates(provider, target);
    check_no_smuggling(provider, target, &from_templates)?;
    let mut scopes = named_scopes(provider, target);

    // A refresh's scope replaces the login's, and some exchanges start from none of the login's.
    let must_repeat = match kind {
        ExchangeKind::Refresh => !(from_templates.is_empty() && scopes.is_empty()),
        _ => provider.exchange_sends_scope,
    };
    if must_repeat {
        for scope in scopes::of_login(provider, record) {
            if is_worth_repeating(provider, kind, target, scope) && !scopes.contains(scope) {
                scopes.push(scope.clone());
            }
        }
    }

    scopes.extend(from_templates);
    Ok(scopes)
}

/// Whether one of the login's scopes is asked for again with `target`.
fn is_worth_repeating(
    provider: &Provider,
    kind: ExchangeKind,
    target: &Target,
    scope: &str,
) -> bool {
    if names_an_org(provider, scope) || (scope == OFFLINE && kind != ExchangeKind::Refresh) {
        return false;
    }

    let is_api_in_scope = target.names_an_api() && has_template(provider, AUDIENCE);
    if !target.scopes.is_empty() {
        // The scope that adds an audience usually has the audience's name.
        return !is_api_in_scope && target.audience.as_deref() == Some(scope);
    }

    // Where a scope says which API is meant, the login's other scopes would name another.
    !is_api_in_scope || is_about_identity(scope)
}

/// Refuses values that would ask for more than the cache key and the policy see.
fn check_no_smuggling(provider: &Provider, target: &Target, templates: &[String]) -> Result<()> {
    let audience = target.audience.as_deref().unwrap_or_default();
    let is_in_named_scope = provider.exchange.named_scope.is_some() && !target.scopes.is_empty();
    let has_space = templates
        .iter()
        .any(|scope| scope.contains(char::is_whitespace))
        || (is_in_named_scope && audience.contains(char::is_whitespace));
    let is_every_org = !templates.is_empty() && target.org.as_deref() == Some("*");
    if has_space || is_every_org {
        let message = "the org or audience cannot be part of a scope";
        return Err(Error::new(Reason::Usage, message).with_remedy("name one, with no spaces"));
    }

    if target
        .scopes
        .iter()
        .any(|scope| names_an_org(provider, scope))
    {
        let message = "a scope cannot name an org";
        return Err(Error::new(Reason::Usage, message).with_remedy("use --org"));
    }
    Ok(())
}

/// Adds a parameter that has both a name and a value, once.
fn add(params: &mut Params, name: Option<&str>, value: Option<&str>) {
    let (Some(name), Some(value)) = (name, value) else {
        return;
    };

    let param = (name.to_owned(), value.to_owned());
    if !params.contains(&param) {
        params.push(param);
    }
}
