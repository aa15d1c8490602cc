//! Holding a token against the request, since providers ignore what they do not understand.

use authd_proto::{Error, Reason, Result};
use authd_verify::{Claims, claim, names};

use crate::config::{ExchangeKind, Provider, Strictness, Target, Words};

/// Where an org is looked for unless `org_claim` says.
const USUAL_ORG_CLAIMS: [&str; 3] = ["org_id", "organization_id", "organization"];

/// `claims` are the token's, if it is a JWT, and `granted` is the reply's `scope`.
pub(crate) fn check(
    provider: &Provider,
    kind: ExchangeKind,
    target: &Target,
    claims: Option<&Claims>,
    granted: Option<&[String]>,
) -> Result<()> {
    let in_token = claims
        .and_then(|it| it.get("scope").or(it.get("scp")))
        .map(|it| Words::split(&names(it)));
    let granted = granted.or(in_token.as_deref());
    let refuse = |key: &str, cause: String| {
        Error::new(
            Reason::InvalidToken,
            format!("asked `{}` for {target}, but {cause}", provider.name),
        )
        .with_remedy(format!(
            "check that you have access, or see `{key}` under [provider.{}.exchange]",
            provider.name
        ))
    };
    check_org(provider, target, claims, granted).map_err(|cause| refuse("org_claim", cause))?;
    check_audience(provider, kind, target, claims)
        .map_err(|cause| refuse("check_audience", cause))?;
    check_scope(provider, kind, target, granted).map_err(|cause| refuse("check_scope", cause))
}

fn check_scope(
    provider: &Provider,
    kind: ExchangeKind,
    target: &Target,
    granted: Option<&[String]>,
) -> Result<(), String> {
    let strictness = provider.exchange.check_scope;
    if target.scopes.is_empty() || strictness == Strictness::Off {
        return Ok(());
    }
    let is_granted = |scope: &String| granted.is_some_and(|granted| granted.contains(scope));
    // Providers add scopes of their own, so only those of the login show that the narrowing was ignored.
    let is_left_over = |scope: &&String| {
        let is_harmless = super::is_about_identity(scope) || super::names_an_org(provider, scope);
        is_granted(scope) && !is_harmless && !target.scopes.contains(scope)
    };
    if let Some(scope) = provider
        .scopes
        .as_deref()
        .unwrap_or_default()
        .iter()
        .find(is_left_over)
    {
        return Err(format!("the token still has the scope `{scope}`"));
    }
    // An org endpoint is not told of scopes, so the token has to show them.
    let must_show = strictness == Strictness::Required || kind == ExchangeKind::OrgEndpoint;
    match target
        .scopes
        .iter()
        .find(|scope| must_show && !is_granted(scope))
    {
        Some(scope) => Err(format!("the token does not have the scope `{scope}`")),
        None => Ok(()),
    }
}

fn check_org(
    provider: &Provider,
    target: &Target,
    claims: Option<&Claims>,
    granted: Option<&[String]>,
) -> Result<(), String> {
    let exchange = &provider.exchange;
    if target.org.is_empty() || exchange.check_org == Strictness::Off {
        return Ok(());
    }
    let orgs = claims.and_then(|claims| match &exchange.org_claim {
        Some(path) => claim(claims, path),
        None => std::iter::once(exchange.org_field.as_str())
            .chain(USUAL_ORG_CLAIMS)
            .find_map(|it| claim(claims, it)),
    });
    let orgs = orgs.map(|orgs| {
        if orgs.is_number() {
            vec![orgs.to_string()]
        } else {
            names(orgs)
        }
    });
    match orgs {
        // A token that also names other orgs is broader than what was asked for.
        Some(orgs) if orgs != std::slice::from_ref(&target.org) => {
            Err(format!("the token is for {}", listed(&orgs)))
        }
        Some(_) => Ok(()),
        None if exchange.check_org == Strictness::Required => Err("the token names no org".into()),
        None => {
            let asked = super::filled_templates(provider, target);
            let mut org_scopes = asked
                .iter()
                .filter(|scope| super::names_an_org(provider, scope));
            match org_scopes.find(|scope| granted.is_some_and(|granted| !granted.contains(scope))) {
                Some(scope) => Err(format!("the scope `{scope}` was not granted")),
                None => Ok(()),
            }
        }
    }
}

fn check_audience(
    provider: &Provider,
    kind: ExchangeKind,
    target: &Target,
    claims: Option<&Claims>,
) -> Result<(), String> {
    let strictness = provider.exchange.check_audience;
    let asked: Vec<&String> = [&target.audience, &target.resource]
        .into_iter()
        .filter(|it| !it.is_empty())
        .collect();
    if asked.is_empty() || strictness == Strictness::Off {
        return Ok(());
    }
    let is_asked = |audience: &String| {
        asked
            .iter()
            .any(|it| it.trim_end_matches('/') == audience.trim_end_matches('/'))
    };
    match claims.and_then(|claims| claim(claims, "aud")).map(names) {
        Some(audiences) if audiences.iter().any(is_asked) => Ok(()),
        Some(audiences) => Err(format!("the token's audience is {}", listed(&audiences))),
        // If the provider was not told of the audience, the token has to show it.
        None if strictness == Strictness::Required || !super::asks_for_audience(provider, kind) => {
            Err("the token names no audience".into())
        }
        None => Ok(()),
    }
}

fn listed(names: &[String]) -> String {
    if names.is_empty() {
        "none".into()
    } else {
        format!("`{}`", names.join("`, `"))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::super::tests::{provider, target};

    #[test]
    fn a_token_that_keeps_the_logins_other_scopes_is_refused() {
        let asked = crate::config::Target {
            scopes: vec!["read".into()],
            ..target("", "")
        };
        for (exchange, scope, passes) in [
            ("", "openid read added-by-provider", true),
            ("", "read write", false),
            ("check_scope = 'off'", "read write", true),
            ("check_scope = 'required'", "openid", false),
        ] {
            let (provider, claims) = (provider(exchange), json!({ "scope": scope }));
            let result = super::check(
                &provider,
                provider.exchange.kind,
                &asked,
                claims.as_object(),
                None,
            );
            assert_eq!(result.is_ok(), passes, "{exchange} {scope}");
        }
    }

    #[test]
    fn a_token_passes_only_if_nothing_in_it_contradicts_the_request() {
        let by_scope = "kind = 'refresh', scope = 'organization:{org}'";
        let endpoint = "kind = 'org-endpoint', url = 'https://b.test/x'";
        for (exchange, claims, passes) in [
            ("", json!({ "org_id": "acme", "aud": ["x", "api"] }), true),
            ("", json!(null), true),
            ("", json!({ "org_id": "beta" }), false),
            ("", json!({ "org_id": 7 }), false),
            ("", json!({ "aud": "other" }), false),
            (
                "",
                json!({ "organization": { "acme": { "id": "1" } } }),
                true,
            ),
            ("", json!({ "organization": ["acme", "beta"] }), false),
            ("", json!({ "organization": [] }), false),
            (
                "org_claim = 'a.b'",
                json!({ "a": { "b": "beta" }, "org_id": "acme" }),
                false,
            ),
            (
                "check_org = 'off', check_audience = 'off'",
                json!({ "org_id": "beta", "aud": "x" }),
                true,
            ),
            ("check_org = 'required'", json!({ "aud": "api" }), false),
            ("check_audience = 'required'", json!(null), false),
            (
                by_scope,
                json!({ "scope": "openid organization:acme" }),
                true,
            ),
            (by_scope, json!({ "scope": "openid" }), false),
            (endpoint, json!({ "org_id": "acme" }), false),
        ] {
            let provider = provider(exchange);
            let result = super::check(
                &provider,
                provider.exchange.kind,
                &target("acme", "api"),
                claims.as_object(),
                None,
            );
            assert_eq!(result.is_ok(), passes, "{exchange} {claims}: {result:?}");
        }
    }
}
