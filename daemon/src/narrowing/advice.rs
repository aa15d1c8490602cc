//! What to tell a person whose narrowed token was refused, by the provider or by [`super::judge`].

use authd_proto::{Error, Reason};

use super::Question;
use super::judge::Mismatch;
use super::obstacle::can_ask_for_api;
use super::scopes::{self, AUDIENCE, OFFLINE, has_template, names_an_org};
use crate::config::ExchangeKind;
use crate::store::Credential;
use crate::upstream::Failure;

/// Words a failed request for a narrowed token, with the sign-in that would cure it if one would.
pub(crate) fn explain_refusal(question: &Question<'_>, what: &str, failure: &Failure) -> Error {
    let Question {
        provider, target, ..
    } = question;
    let error = failure.explain(provider, format_args!("{what} for {target}"));
    let Some(refusal) = failure.refusal() else {
        return error;
    };
    if error.reason() != Reason::Denied || !is_persons(question) {
        return error;
    }

    let is_refresh = question
        .plan
        .is_some_and(|plan| plan.kind == ExchangeKind::Refresh);
    let wants_consent = refusal.needs_person() || (is_refresh && refusal.ends_login());
    let remedy = if wants_consent {
        sign_in_for_target(question)
    } else if refusal.code == "invalid_scope" {
        sign_in_for_missing_scopes(question)
    } else if refusal.code == "invalid_request" && !is_refresh {
        Some(format!(
            "check what you asked for; if this client may not exchange tokens, narrow at a refresh \
             with {}",
            provider.setter("exchange.kind=refresh")
        ))
    } else {
        None
    };

    match remedy {
        Some(remedy) => error.with_remedy(remedy),
        None => error,
    }
}

/// The cause and the remedy of a mismatch.
pub(super) fn explain_mismatch(
    question: &Question<'_>,
    mismatch: &Mismatch<'_>,
) -> (String, String) {
    let provider = question.provider;
    let or_set = |purpose: &str, setting: &str| {
        let setter = provider.setter(setting);
        format!("check that you have access, or {purpose} with {setter}")
    };
    let name_claim = || {
        or_set(
            "name the claim that holds the org",
            "exchange.org_claim=CLAIM",
        )
    };
    let skip_check = |key: &str| or_set("accept such tokens", &format!("exchange.{key}=off"));

    let for_org = || sign_in_for_orgs(question).unwrap_or_else(name_claim);
    let for_audience = || sign_in_for_api(question).unwrap_or_else(|| skip_check("check_audience"));

    match mismatch {
        Mismatch::LoginsOwnToken => (
            "it returned the login's own token".into(),
            format!(
                "choose another way to narrow, with {}",
                provider.setter("exchange.kind=KIND")
            ),
        ),
        Mismatch::OtherOrgs(orgs @ [_]) if is_pinned(question) => (
            format!(
                "the token is for {}: this provider ties an offline login to the first org asked for",
                listed(orgs)
            ),
            provider.login_remedy_without(OFFLINE),
        ),
        Mismatch::OtherOrgs(orgs) => (format!("the token is for {}", listed(orgs)), name_claim()),
        Mismatch::NoOrg => ("the token names no org".into(), for_org()),
        Mismatch::OrgScopeNotGranted(scope) => {
            (format!("the scope `{scope}` was not granted"), for_org())
        }
        Mismatch::OtherAudiences(audiences) => (
            format!("the token's audience is {}", listed(audiences)),
            for_audience(),
        ),
        Mismatch::NoAudience => ("the token names no audience".into(), for_audience()),
        Mismatch::ScopeLeftOver(scope) => (
            format!("the token still has the scope `{scope}`"),
            skip_check("check_scope"),
        ),
        Mismatch::ScopeNotGranted(scope) => (
            format!("the token does not have the scope `{scope}`"),
            sign_in_for_missing_scopes(question).unwrap_or_else(|| skip_check("check_scope")),
        ),
    }
}

/// Whether a sign-in in a browser could change what the login is good for.
fn is_persons(question: &Question<'_>) -> bool {
    let is_machine = matches!(question.record.credential, Credential::Machine { .. });
    question.record.method.is_oauth() && !is_machine
}

fn login_scopes<'a>(question: &Question<'a>) -> &'a [String] {
    scopes::of_login(question.provider, question.record)
}

fn is_pinned(question: &Question<'_>) -> bool {
    question.provider.offline_pins_org
        && login_scopes(question).iter().any(|scope| scope == OFFLINE)
}

fn login_command(question: &Question<'_>, flags: &[(&str, &str)]) -> Option<String> {
    if flags.is_empty() || !is_persons(question) {
        return None;
    }

    let mut command = format!("auth-client login {}", question.provider.name);
    for (flag, value) in flags {
        command = format!("{command} {flag} {}", shlex::try_quote(value).ok()?);
    }
    Some(format!("run `{command}`"))
}

/// The sign-in that names the target's API and scopes, which is how consent is given.
fn sign_in_for_target(question: &Question<'_>) -> Option<String> {
    let Question {
        provider, target, ..
    } = question;
    let api = target.apis().next();
    let scopes: Vec<String> = target
        .scopes
        .iter()
        .map(|scope| scopes::qualify(provider, scope, api))
        .collect();

    let mut flags: Vec<(&str, &str)> = scopes
        .iter()
        .map(|scope| ("--scope", scope.as_str()))
        .collect();
    let scopes_name_api = provider.exchange.named_scope.is_some() && !scopes.is_empty();
    if let Some(api) = api.filter(|_| !scopes_name_api) {
        flags.push(("--audience", api));
    }
    login_command(question, &flags)
}

fn sign_in_for_missing_scopes(question: &Question<'_>) -> Option<String> {
    let held = login_scopes(question);
    let missing = question
        .target
        .scopes
        .iter()
        .filter(|scope| !held.contains(scope));
    let flags: Vec<(&str, &str)> = missing.map(|scope| ("--scope", scope.as_str())).collect();
    login_command(question, &flags)
}

/// The sign-in that asks for every org, if the login did not.
fn sign_in_for_orgs(question: &Question<'_>) -> Option<String> {
    let provider = question.provider;
    if login_scopes(question)
        .iter()
        .any(|scope| names_an_org(provider, scope))
    {
        return None;
    }

    let mut templates = scopes::fill_templates(provider, Some("*"), None).into_iter();
    let every_org = templates.find(|scope| names_an_org(provider, scope))?;
    login_command(question, &[("--scope", &every_org)])
}

/// The sign-in that asks for the API, where a token can have it only from the login.
fn sign_in_for_api(question: &Question<'_>) -> Option<String> {
    let provider = question.provider;
    let is_fixed_at_login = match question.plan {
        Some(plan) if plan.kind == ExchangeKind::OrgEndpoint => false,
        Some(plan) => !can_ask_for_api(provider, plan.kind),
        None => true,
    };
    if !is_fixed_at_login || has_template(provider, AUDIENCE) {
        return None;
    }

    let command = login_command(question, &[("--audience", question.target.apis().next()?)])?;
    Some(format!(
        "{command}, or add the scope that gives that audience with --scope"
    ))
}

fn listed(names: &[String]) -> String {
    if names.is_empty() {
        return "none".into();
    }
    format!("`{}`", names.join("`, `"))
}
