//! Logins in which an application's API stands between us and the provider, and sign-in hints.

use std::sync::{Arc, Mutex};

use authd_testkit::{Home, On, Reply, Sandbox, Signal, claims};
use serde_json::{Value, json};
use url::Url;

use super::home_with;

const HINTS: &str = "--idp-hint corp-sso --tenant-hint acme --identity-hint a@example.com";

/// An API's paths and field names.
#[derive(Clone, Copy)]
struct Dialect {
    paths: [&'static str; 3],
    url: &'static str,
    verifier: &'static str,
    refresh_token: &'static str,
    wrap: fn(Value) -> Value,
}

/// Mounts the API in front of the sandbox's own endpoints, which check PKCE and rotation.
fn mount(sandbox: &Sandbox, dialect: Dialect) {
    let [authorize, exchange, refresh] = dialect.paths;
    let state = Arc::new(Mutex::new(String::new()));
    let issued = state.clone();
    sandbox.route(authorize, move |provider, request| {
        let state = format!("state-{}", request.param("code_challenge").unwrap());
        issued.lock().unwrap().clone_from(&state);
        let mut url =
            Url::parse(&format!("{}?{}", provider.url("/authorize"), request.query)).unwrap();
        url.query_pairs_mut().extend_pairs([
            ("client_id", "cli"),
            ("response_type", "code"),
            ("state", &state),
        ]);
        Reply::json(200, json!({dialect.url: url, "state": state}))
    });
    let translate = move |mut reply: Reply| {
        if reply.status == 200 {
            reply.edit_json(|body| *body = (dialect.wrap)(body.take()));
        }
        reply
    };
    sandbox.route(exchange, move |provider, request| {
        let field = |name: &str| request.json()[name].as_str().unwrap_or_default().to_owned();
        if field("state") != *state.lock().unwrap() {
            return Reply::json(400, json!({"message": "wrong state"}));
        }
        translate(provider.grant(&[
            ("grant_type", "authorization_code"),
            ("client_id", "cli"),
            ("code", &field("code")),
            ("code_verifier", &field(dialect.verifier)),
            ("redirect_uri", &field("redirect_uri")),
        ]))
    });
    sandbox.route(refresh, move |provider, request| {
        let token = request.json()[dialect.refresh_token]
            .as_str()
            .unwrap_or_default()
            .to_owned();
        translate(provider.grant(&[
            ("grant_type", "refresh_token"),
            ("client_id", "cli"),
            ("refresh_token", &token),
        ]))
    });
}

fn assert_signs_in_and_refreshes(home: &Home, sandbox: &Sandbox) {
    home.login(sandbox, HINTS);
    assert_eq!(claims(&home.token(""))["sub"], "alice");
    for _ in 0..2 {
        home.stop_daemon(Signal::KILL);
        assert!(sandbox.accepts(&home.token("")).is_some());
    }
    assert_eq!(
        (
            sandbox.refresh_tokens().len(),
            sandbox.reuses(),
            sandbox.count(On::Discovery)
        ),
        (3, 0, 0)
    );
}

#[test]
fn the_api_supplies_the_url_and_state_and_redeems_the_code() {
    let sandbox = Sandbox::start();
    let paths = [
        "/api/v1/auth/oidc/authorize",
        "/api/v1/auth/oidc/exchange",
        "/api/v1/auth/token/refresh",
    ];
    mount(
        &sandbox,
        Dialect {
            paths,
            url: "authorize_url",
            verifier: "verifier",
            refresh_token: "refresh_token",
            wrap: |it| it,
        },
    );
    assert_signs_in_and_refreshes(
        &home_with(sandbox.issuer(), "method = 'brokered'"),
        &sandbox,
    );
    let start = sandbox.last(paths[0]);
    let hints =
        ["provider_hint", "tenant_hint", "identity_hint"].map(|name| start.param(name).unwrap());
    assert_eq!(hints, ["corp-sso", "acme", "a@example.com"]);
}

#[test]
fn paths_and_field_names_are_configurable() {
    let sandbox = Sandbox::start();
    let wrap = |it: Value| json!({"data": {"access": it["access_token"], "renew": it["refresh_token"], "ttl": 120}});
    mount(
        &sandbox,
        Dialect {
            paths: ["/start", "/finish", "/again"],
            url: "url",
            verifier: "pkce",
            refresh_token: "renew",
            wrap,
        },
    );
    let keys = "method = 'brokered'
        endpoints = { authorization = '/start', token = '/finish', refresh = '/again' }
        [provider.corp.fields]
        authorize_url = 'url'
        verifier = 'pkce'
        access_token = 'data.access'
        refresh_token = 'data.renew'
        expires_in = 'data.ttl'";
    let home = home_with(sandbox.issuer(), keys);
    assert_signs_in_and_refreshes(&home, &sandbox);
    assert!((60..=120).contains(&super::seconds_left(&home, "")));
}

#[test]
fn a_url_that_is_not_https_is_never_opened() {
    let sandbox = Sandbox::start();
    sandbox.route("/api/v1/auth/oidc/authorize", |_, _| {
        Reply::json(200, json!({"authorize_url": "file:///x", "state": "s"}))
    });
    home_with(sandbox.issuer(), "method = 'brokered'")
        .client("login --no-browser")
        .fails(5, "authorize_url");
}

#[test]
fn hints_take_each_direct_providers_names() {
    for (keys, names) in [
        ("", ["kc_idp_hint", "organization", "login_hint"]),
        (
            "preset = 'entra'",
            ["kc_idp_hint", "domain_hint", "login_hint"],
        ),
        (
            "hints = { idp = 'a', tenant = 'b', identity = 'c' }",
            ["a", "b", "c"],
        ),
    ] {
        let sandbox = Sandbox::start();
        Home::with_provider(&sandbox, keys).login(&sandbox, HINTS);
        let request = sandbox.last(On::Authorize);
        assert_eq!(
            names.map(|name| request.param(name).unwrap()),
            ["corp-sso", "acme", "a@example.com"]
        );
    }
}
