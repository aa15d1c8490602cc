//! What is asked for and what is accepted, for each kind of exchange.

use authd_proto::{Reason, Result};
use serde_json::{Value, json};

use super::*;
use crate::config::{Method, NonBlank, Provider, Target};
use crate::store::{Credential, Record};

const BY_SCOPE: &str =
    "exchange = { kind = 'refresh', scope = 'organization:{org}', audience_param = '' }";
const BY_API: &str = "exchange = { kind = 'refresh', scope = '{audience}/.default', audience_param = '', \
                      named_scope = '{audience}/{scope}', check_audience = 'changed' }";
const ENDPOINT: &str = "exchange = { kind = 'org-endpoint', url = 'https://b.test/x' }";
const REFRESH: &str = "exchange.kind = 'refresh'";

fn login(settings: &str) -> (Provider, Record) {
    let table = "issuer = 'https://a.test'\nclient_id = 'c'\nscopes = 'openid write reports organization:*'";
    let config = crate::config::parse(&format!("[provider.p]\n{table}\n{settings}")).unwrap();
    let provider = (*config.providers["p"]).clone();

    let credential = Credential::RefreshToken { token: "r".into() };
    let record = Record::new(&provider, Method::Browser, credential, 0);
    (provider, record)
}

fn with_resource(target: Target) -> Target {
    Target {
        resource: NonBlank::new("https://r").ok(),
        ..target
    }
}

fn asked(settings: &str, target: &Target) -> Result<String, Reason> {
    let (provider, record) = login(settings);
    let plan =
        plan(&provider, &record, provider.exchange.kind, target).map_err(|error| error.reason())?;

    let params: Vec<String> = plan
        .params
        .iter()
        .map(|(name, value)| format!("{name}={value}"))
        .collect();
    Ok(params.join("&"))
}

/// The parts that are confirmed. `stated` is the response's `scope`.
fn judged(
    settings: &str,
    target: &Target,
    claims: &Value,
    stated: &str,
    baseline: Baseline,
) -> Result<String> {
    let (provider, record) = login(settings);
    let plan = plan(&provider, &record, provider.exchange.kind, target)?;
    let question = Question {
        provider: &provider,
        record: &record,
        target,
        plan: Some(&plan),
    };

    let stated: Vec<String> = stated.split_whitespace().map(str::to_owned).collect();
    let stated = Some(stated.as_slice()).filter(|scopes| !scopes.is_empty());
    let contents = Contents::read(&provider, claims.as_object(), stated);
    Ok(judge(&question, &contents, baseline)?.names().join(" "))
}

#[test]
fn each_kind_asks_in_its_own_way() {
    let of = Target::of;
    for (settings, target, expected) in [
        ("", of("acme", "api", ""), "organization=acme&audience=api"),
        (
            "exchange.org_param = 'tenant'",
            of("acme", "", ""),
            "tenant=acme",
        ),
        (
            "exchange.audience_param = ''",
            of("acme", "api", ""),
            "organization=acme",
        ),
        (
            "exchange_sends_scope = true\nexchange.scope = 'organization:{org}'",
            of("", "reports", ""),
            "audience=reports&scope=openid write reports",
        ),
        (ENDPOINT, of("acme", "api", ""), "org_id=acme"),
        (REFRESH, of("", "https://api", ""), "resource=https://api"),
        (
            "resource = 'own'\nexchange.kind = 'refresh'",
            of("", "", "write"),
            "resource=own&scope=write",
        ),
        (
            "resource = 'own'\nexchange.kind = 'refresh'",
            of("", "other", ""),
            "resource=other",
        ),
        (
            BY_SCOPE,
            of("acme", "", ""),
            "scope=openid write reports organization:acme",
        ),
        (
            BY_SCOPE,
            of("acme", "reports", ""),
            "scope=openid write reports organization:acme",
        ),
        (BY_SCOPE, of("", "reports", "write"), "scope=write reports"),
        (BY_API, of("", "x", ""), "scope=openid x/.default"),
        (BY_API, of("", "x", "Read x/Write"), "scope=x/Read x/Write"),
        (
            BY_API,
            with_resource(Target::default()),
            "scope=openid https://r/.default",
        ),
    ] {
        assert_eq!(
            asked(settings, &target),
            Ok(expected.to_owned()),
            "{settings} {target}"
        );
    }
}

#[test]
fn what_can_be_neither_asked_nor_checked_is_refused_unsent() {
    let of = Target::of;
    for (settings, target, expected) in [
        (ENDPOINT, of("", "api", ""), Reason::Usage),
        (REFRESH, of("acme", "", ""), Reason::Config),
        (
            "exchange.audience_param = ''",
            of("", "api", ""),
            Reason::Config,
        ),
        (
            "exchange.audience_param = ''",
            with_resource(Target::default()),
            Reason::Config,
        ),
        (
            "refresh_narrows_login = true\nexchange.kind = 'refresh'",
            of("", "", "write"),
            Reason::Config,
        ),
        (BY_SCOPE, of("*", "", ""), Reason::Usage),
        (BY_SCOPE, of("a admin", "", ""), Reason::Usage),
        (BY_SCOPE, of("beta", "", "organization:acme"), Reason::Usage),
        (BY_API, of("", "x/Admin y", "Read"), Reason::Usage),
    ] {
        assert_eq!(
            asked(settings, &target),
            Err(expected),
            "{settings} {target}"
        );
    }
}

#[test]
fn an_org_token_passes_only_if_nothing_in_it_is_broader() {
    let by_scope = "exchange = { kind = 'refresh', scope = 'organization:{org}' }";
    for (settings, claims, expected) in [
        (
            "",
            json!({ "org_id": "acme", "aud": ["x", "api"] }),
            Some("org audience"),
        ),
        ("", json!(null), Some("")),
        (
            "",
            json!({ "organization": { "acme": { "id": "1" } } }),
            Some("org"),
        ),
        (
            "",
            json!({ "org_id": "acme", "organization": "Acme Inc" }),
            Some("org"),
        ),
        ("", json!({ "org_id": "beta" }), None),
        ("", json!({ "org_id": 7 }), None),
        ("", json!({ "aud": "other" }), None),
        ("", json!({ "organization": ["acme", "beta"] }), None),
        (
            "",
            json!({ "org_id": "acme", "organization": ["acme", "beta"] }),
            None,
        ),
        ("", json!({ "organization": [] }), None),
        (
            "exchange.org_param = 'tenant'",
            json!({ "tenant": "beta" }),
            None,
        ),
        (
            "exchange.org_claim = 'a.b'",
            json!({ "a": { "b": "beta" }, "org_id": "acme" }),
            None,
        ),
        (
            "exchange.org_claim = 'a.b'",
            json!({ "org_id": "beta" }),
            None,
        ),
        (
            "exchange = { check_org = 'off', check_audience = 'off' }",
            json!({ "org_id": "beta", "aud": "x" }),
            Some(""),
        ),
        (
            "exchange.check_org = 'required'",
            json!({ "aud": "api" }),
            None,
        ),
        ("exchange.check_audience = 'required'", json!(null), None),
        (
            by_scope,
            json!({ "scope": "openid organization:acme" }),
            Some(""),
        ),
        (by_scope, json!({ "scope": "openid" }), None),
        (ENDPOINT, json!({ "org_id": "acme" }), None),
    ] {
        let result = judged(
            settings,
            &Target::of("acme", "api", ""),
            &claims,
            "",
            Baseline::default(),
        );
        assert_eq!(
            result.as_deref().ok(),
            expected,
            "{settings} {claims}: {result:?}"
        );
    }
}

#[test]
fn a_resource_in_the_token_does_not_make_up_for_the_audience() {
    let target = with_resource(Target::of("", "api", ""));
    let judged = |aud| judged("", &target, &json!({ "aud": aud }), "", Baseline::default());

    assert!(judged("https://r").is_err());
    assert_eq!(judged("api").unwrap(), "audience");
}

#[test]
fn scopes_must_be_granted_and_the_tokens_word_outranks_the_responses() {
    for (settings, claims, stated, expected) in [
        (
            "",
            json!({ "scope": "openid read added-by-provider" }),
            "",
            Some("scope"),
        ),
        (
            "",
            json!({ "scp": ["read"] }),
            "openid read write",
            Some("scope"),
        ),
        ("", json!(null), "read", Some("")),
        ("", json!(null), "", Some("")),
        ("", json!({ "scope": "read write" }), "read", None),
        ("", json!({ "scope": "openid" }), "read", None),
        ("", json!({ "scope": "" }), "", None),
        ("", json!(null), "openid", None),
        (
            "exchange.check_scope = 'off'",
            json!({ "scope": "write" }),
            "",
            Some(""),
        ),
        ("exchange.check_scope = 'required'", json!(null), "", None),
    ] {
        let result = judged(
            settings,
            &Target::of("", "", "read"),
            &claims,
            stated,
            Baseline::default(),
        );
        assert_eq!(
            result.as_deref().ok(),
            expected,
            "{settings} {claims} {stated}: {result:?}"
        );
    }
}

#[test]
fn an_alias_passes_for_the_audience_unless_it_is_the_logins_own() {
    let target = Target::of("", "api://x", "");
    let judged = |baseline| judged(BY_API, &target, &json!({ "aud": "1234" }), "", baseline);

    assert_eq!(judged(Baseline::default()).unwrap(), "");
    assert!(
        judged(Baseline {
            has_same_audiences: true,
            is_same_token: false
        })
        .is_err()
    );
    assert!(
        judged(Baseline {
            has_same_audiences: false,
            is_same_token: true
        })
        .is_err()
    );
}

#[test]
fn a_missing_scope_names_the_sign_in_that_adds_it() {
    let claims = json!({ "scope": "openid" });
    let error = judged(
        REFRESH,
        &Target::of("", "", "deploy"),
        &claims,
        "",
        Baseline::default(),
    )
    .unwrap_err();
    assert_eq!(
        error.remedy(),
        Some("run `auth-client login p --scope deploy`")
    );
}
