//! Each preset against the sandbox, which replays what that provider documents.

use authd_testkit::{Fault, Home, On, Reply, Request, Sandbox, claims};
use serde_json::{Value, json};

use super::{plain_server, seconds_left};

fn added(sandbox: &Sandbox, preset: &str) -> Home {
    let home = Home::new();
    home.client("provider add corp --client-id cli --preset")
        .args([preset, sandbox.issuer()])
        .ok();
    home
}

#[test]
fn keycloak_narrows_by_scope_and_a_dropped_scope_is_refused() {
    let sandbox = Sandbox::start();
    sandbox.always(On::Exchange, Fault::error(400, "invalid_client"));
    sandbox.edit(On::Token, |reply| reply["refresh_expires_in"] = json!(0));
    sandbox.edit_access_claims(|claims| {
        let org = claims["org_id"].take();
        claims["organization"] = if org.is_null() {
            json!(["acme", "beta"])
        } else {
            json!({org.as_str().unwrap(): {}})
        };
    });
    let home = added(&sandbox, "keycloak");
    home.add_config("scopes = ['openid', 'organization:*']");
    home.login(&sandbox, "");
    home.client("orgs").ok().prints("acme").prints("beta");
    assert_eq!(
        claims(&home.token("--org acme"))["organization"],
        json!({"acme": {}})
    );
    assert_eq!(
        sandbox.last(On::Refresh).param("scope").unwrap(),
        "openid organization:acme"
    );

    sandbox.edit_access_claims(|claims| claims["org_id"] = Value::Null);
    home.client("token --org beta").fails(4, "names no org");
    assert_eq!(home.token("--audience sandbox"), home.token(""));
    home.client("token --audience other")
        .fails(2, "login corp --audience other");
}

#[test]
fn authentik_keeps_the_slash_at_the_end_of_its_issuer() {
    let sandbox = Sandbox::start();
    let issuer = sandbox.url("/");
    let (advertised, in_token) = (issuer.clone(), issuer.clone());
    sandbox.edit(On::Discovery, move |it| it["issuer"] = json!(advertised));
    sandbox.edit_id_claims(move |claims| claims["iss"] = json!(in_token));
    let home = added(&sandbox, "authentik");
    assert_eq!(
        home.client("provider list --json").ok().json()[0]["issuer"],
        issuer
    );
    home.device_login(&sandbox, "");
    assert!(
        sandbox
            .last(On::DeviceStart)
            .param("scope")
            .unwrap()
            .contains("offline_access")
    );
}

#[test]
fn entra_asks_for_an_audience_by_scope_and_never_for_consent() {
    let sandbox = Sandbox::start();
    let home = added(&sandbox, "entra");
    home.login(&sandbox, "");
    let request = sandbox.last(On::Authorize);
    assert!(
        request.param("prompt").is_none()
            && request
                .param("redirect_uri")
                .unwrap()
                .contains("//localhost:")
    );
    // The older service answers so.
    home.client("token --audience api://ignored")
        .fails(4, "audience is `sandbox`");

    sandbox.edit_access_claims(|claims| claims["aud"] = json!("another-id-of-reports"));
    home.token("--audience api://reports");
    assert_eq!(
        sandbox.last(On::Refresh).param("scope").unwrap(),
        "openid profile offline_access api://reports/.default"
    );
    home.token("--force-refresh");
    assert_eq!(
        sandbox.last(On::Refresh).param("scope").unwrap(),
        "openid profile offline_access"
    );
}

#[test]
fn google_gets_access_type_and_needs_its_client_secret() {
    let sandbox = Sandbox::with(|settings| settings.rotation = false);
    let home = added(&sandbox, "google");
    home.set_config(home.config().replace("\"cli\"", "'cli-secret'"));
    home.client("login --no-browser").fails(2, "client secret");
    home.login(
        &sandbox,
        &format!(
            "--secret-file {}",
            home.write("secret", "cli-secret").display()
        ),
    );
    let request = sandbox.last(On::Authorize);
    assert_eq!(
        ["access_type", "prompt", "scope"].map(|it| request.param(it).unwrap()),
        ["offline", "consent", "openid profile email"]
    );
    home.token("--force-refresh");
    assert_eq!(
        sandbox.last(On::Refresh).param("client_secret").unwrap(),
        "cli-secret"
    );
}

#[test]
fn github_has_no_discovery_and_form_encoded_tokens_that_never_expire() {
    let sandbox = plain_server();
    sandbox
        .set(|settings| (settings.refresh_tokens, settings.opaque_access_tokens) = (false, true));
    for (theirs, ours) in [
        ("/login/device/code", "/device"),
        ("/login/oauth/access_token", "/token"),
    ] {
        sandbox.route(theirs, move |provider, request| {
            let body = provider
                .handle(&Request {
                    path: ours.into(),
                    ..request.clone()
                })
                .body_json();
            let text = |value: &Value| value.as_str().map_or(value.to_string(), str::to_owned);
            let fields: Vec<_> = body
                .as_object()
                .unwrap()
                .iter()
                .map(|(name, value)| (name.as_str(), text(value)))
                .collect();
            let fields = fields
                .iter()
                .filter(|(name, _)| ours == "/device" || *name != "expires_in");
            Reply::form(
                200,
                &fields
                    .map(|(name, value)| (*name, value.as_str()))
                    .collect::<Vec<_>>(),
            )
        });
    }
    let home = added(&sandbox, "github");
    let mut login = home.client("login").env("BROWSER", "true").spawn();
    sandbox.approve(&login.user_code());
    login.wait().ok();
    assert!(seconds_left(&home, "") > 360 * 24 * 3600);
    assert_eq!(sandbox.count(On::Discovery), 0);
    home.client("token --audience x")
        .fails(2, "cannot be narrowed");
}

#[test]
fn gitlab_gets_its_redirect_uri_again_and_is_never_narrowed() {
    let sandbox = Sandbox::with(|settings| settings.refresh_kills_access_tokens = true);
    let home = added(&sandbox, "gitlab");
    home.login(&sandbox, "");
    home.client("token --scope read")
        .fails(2, "one token at a time");
    home.token("--force-refresh");
    assert_eq!(
        sandbox.last(On::Refresh).param("redirect_uri"),
        sandbox.last(On::Code).param("redirect_uri")
    );
    assert!(sandbox.accepts(&home.token("")).is_some());
}

#[test]
fn okta_narrows_scopes_by_refresh() {
    let sandbox = Sandbox::start();
    let home = added(&sandbox, "okta");
    home.login(&sandbox, "--idp-hint 0oa1");
    assert_eq!(sandbox.last(On::Authorize).param("idp").unwrap(), "0oa1");
    assert_eq!(claims(&home.token("--scope read"))["scope"], "read");
    assert_eq!(
        (sandbox.count(On::Refresh), sandbox.count(On::Exchange)),
        (1, 0)
    );
}

#[test]
fn auth0_serves_only_the_org_of_the_login() {
    let sandbox = Sandbox::start();
    sandbox.edit_access_claims(|claims| claims["org_id"] = json!("acme"));
    let home = added(&sandbox, "auth0");
    home.add_config("params.audience = 'https://api.test'");
    home.login(&sandbox, "--tenant-hint acme");
    let request = sandbox.last(On::Authorize);
    assert_eq!(
        ["organization", "audience"].map(|it| request.param(it).unwrap()),
        ["acme", "https://api.test"]
    );
    assert_eq!(claims(&home.token("--org acme"))["org_id"], "acme");
    home.client("token --org beta").fails(4, "`acme`");

    sandbox.once(On::Refresh, Fault::error(403, "invalid_grant"));
    home.client("token --force-refresh")
        .fails(3, "ended the login");
}
