//! The three ways in which a login becomes an org or audience token.

use authd_testkit::{Fault, Filter, Home, On, Reply, Sandbox, Signal, claims};
use serde_json::json;

use super::{ON_DEMAND, status};

const NARROWED_REFRESH: &str =
    "[provider.corp.exchange]\nkind = \"refresh\"\nscope = \"organization:{org}\"\n";

#[test]
fn rfc_8693_sends_the_audience_resource_scopes_and_org() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    let token = home.token(
        "--org acme --audience billing --resource https://api.example --scope read --scope write",
    );
    assert_eq!(sandbox.accepts(&token).unwrap()["org_id"], "acme");

    let request = sandbox.last(On::Exchange);
    for (name, value) in [
        ("subject_token", home.token("").as_str()),
        (
            "subject_token_type",
            "urn:ietf:params:oauth:token-type:access_token",
        ),
        ("organization", "acme"),
        ("audience", "billing"),
        ("resource", "https://api.example"),
        ("scope", "read write"),
    ] {
        assert_eq!(request.params(name), [value]);
    }
    home.client("token --org gamma")
        .fails(4, "not a member of gamma");
}

#[test]
fn the_org_parameter_and_claim_are_configurable() {
    let sandbox = Sandbox::start();
    sandbox.edit_access_claims(|claims| claims["tid"] = json!("acme"));
    let home = Home::signed_in(
        &sandbox,
        "[provider.corp.exchange]\norg_param = \"tenant\"\norg_claim = \"tid\"",
    );
    home.token("--org acme");
    assert_eq!(sandbox.last(On::Exchange).param("tenant").unwrap(), "acme");
    home.client("token --org beta").fails(4, "acme");
}

#[test]
fn the_org_endpoint_gets_the_login_token_and_the_org() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, &org_endpoint(&sandbox, "org_id", ""));
    assert_eq!(claims(&home.token("--org beta"))["org_id"], "beta");
    let request = sandbox.last("/auth/exchange");
    assert_eq!(
        (request.method.as_str(), request.json()),
        ("POST", json!({"org_id": "beta"}))
    );
    assert_eq!(request.bearer().unwrap(), home.token(""));
    home.client("token --org gamma").fails(4, "not a member");
}

#[test]
fn the_org_endpoint_can_take_another_field_and_a_resource_token() {
    let sandbox = Sandbox::start();
    let keys = "org_field = \"team\"\nsubject = \"resource\"\nresource = \"https://orgs.example\"";
    let home = Home::signed_in(&sandbox, &org_endpoint(&sandbox, "team", keys));
    assert_eq!(claims(&home.token("--org acme"))["team"], "acme");
    assert_eq!(
        claims(sandbox.last("/auth/exchange").bearer().unwrap())["aud"],
        "https://orgs.example"
    );
}

#[test]
fn the_org_endpoint_can_take_the_id_token() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(
        &sandbox,
        &org_endpoint(&sandbox, "org_id", "subject = \"id_token\""),
    );
    sandbox.route("/auth/exchange", |provider, _| {
        let token = provider.mint(json!({"org_id": "acme"}));
        Reply::json(
            200,
            json!({"access_token": token, "token_type": "Bearer", "expires_in": 600}),
        )
    });
    home.token("--org acme");
    assert_eq!(
        sandbox.last("/auth/exchange").bearer().unwrap(),
        home.token("--id-token")
    );
}

#[test]
fn a_login_token_that_the_org_endpoint_rejects_is_renewed_once() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, &org_endpoint(&sandbox, "org_id", ""));
    sandbox.once("/auth/exchange", Fault::status(401));
    home.token("--org acme");
    assert_eq!(sandbox.count(On::Refresh), 1);

    sandbox.always("/auth/exchange", Fault::status(401));
    assert!(
        !home
            .client("token --org beta")
            .run()
            .says("401")
            .status
            .success()
    );
    assert!(sandbox.count(On::Refresh) <= 2);
    assert_eq!(status(&home)["state"], "signed-in");
}

#[test]
fn a_narrowed_refresh_names_the_org_or_resource_and_keeps_the_rotation() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, NARROWED_REFRESH);
    assert_eq!(claims(&home.token("--org acme"))["org_id"], "acme");
    assert_eq!(
        claims(&home.token("--resource https://api.example"))["aud"],
        "https://api.example"
    );
    assert_eq!(claims(&home.token(""))["aud"], "sandbox");
    home.client("token --org gamma")
        .fails(4, "not a member of gamma");

    home.stop_daemon(Signal::KILL);
    assert_eq!(claims(&home.token("--org beta"))["org_id"], "beta");
    assert_eq!((sandbox.count(On::Exchange), sandbox.reuses()), (0, 0));
}

#[test]
fn a_rotation_is_stored_even_if_the_token_beside_it_is_refused() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, NARROWED_REFRESH);
    sandbox.edit_access_claims(|claims| claims["org_id"] = json!("beta"));
    home.client("token --org acme").fails(4, "beta");
    home.stop_daemon(Signal::KILL);
    home.token("--org beta");
    assert_eq!(sandbox.reuses(), 0);
}

#[test]
fn invalid_grant_on_a_narrowed_refresh_is_checked_with_a_plain_one() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, &format!("{ON_DEMAND}{NARROWED_REFRESH}"));
    let plain = || {
        Filter::new(|request| {
            On::Refresh.matches(request) && !request.body.contains("organization")
        })
    };
    sandbox.once(On::Refresh, Fault::error(400, "invalid_grant"));
    home.client("token --org acme").fails(4, "acme");
    assert_eq!(
        (sandbox.count(plain()), &status(&home)["state"]),
        (1, &json!("signed-in"))
    );

    sandbox.end_logins();
    home.client("token --org beta")
        .fails(3, "auth-client login");
    assert_eq!(sandbox.count(plain()), 2);
}

#[test]
fn a_token_that_contradicts_the_request_is_refused_unless_the_check_is_off() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "[provider.corp.exchange]");
    sandbox.edit_access_claims(|claims| {
        (claims["org_id"], claims["aud"]) = (json!("beta"), json!("other"));
    });
    assert_eq!(home.client("token --org acme").fails(4, "beta").stdout, "");
    assert_eq!(
        home.client("token --audience billing")
            .fails(4, "other")
            .stdout,
        ""
    );

    home.add_config("check_org = \"off\"\ncheck_audience = \"off\"");
    assert_eq!(
        claims(&home.token("--org acme --audience billing"))["aud"],
        "other"
    );
}

#[test]
fn a_missing_org_claim_is_refused_where_it_is_required() {
    let sandbox = Sandbox::start();
    sandbox.edit_access_claims(|claims| claims["org_id"] = json!(null));
    let home = Home::signed_in(
        &sandbox,
        "[provider.corp.exchange]\ncheck_org = \"required\"",
    );
    home.client("token --org acme").fails(4, "acme");
}

#[test]
fn the_login_token_never_stands_in_for_a_scoped_one() {
    let sandbox = Sandbox::with(|settings| settings.opaque_access_tokens = true);
    let home = Home::signed_in(&sandbox, "");
    let login_token = home.token("");
    let echo = json!({"access_token": login_token, "token_type": "Bearer", "expires_in": 600});
    for (audience, fault, code) in [
        (
            "unsupported",
            Fault::error(400, "unsupported_grant_type"),
            2,
        ),
        ("echoed", Fault::Reply(Reply::json(200, echo)), 4),
        ("failing", Fault::status(500), 5),
    ] {
        sandbox.always(On::Exchange.with("audience", audience), fault);
        let output = home
            .client("token --audience")
            .arg(audience)
            .run()
            .lacks(&login_token);
        assert_eq!(output.code(), Some(code), "{output:?}");
        assert_eq!(output.stdout, "");
    }
}

#[test]
fn the_cache_key_is_org_audience_resource_and_scopes_but_not_workspace() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    let requests = [
        "--org acme",
        "--org beta",
        "--audience acme",
        "--org acme --audience billing",
        "--org acme --resource https://api.example",
        "--org acme --scope read",
        "--org acme --scope read --scope write",
    ];
    let tokens = requests.map(|flags| home.token(flags));
    assert_eq!(requests.map(|flags| home.token(flags)), tokens);
    assert_eq!(
        home.token("--org acme --scope write --scope read"),
        tokens[6]
    );
    assert_eq!(home.token("--org acme --workspace staging"), tokens[0]);
    assert_eq!(sandbox.count(On::Exchange), requests.len());

    home.token("--org acme --workspace staging --force-refresh");
    assert!(!sandbox.last(On::Exchange).body.contains("staging"));
}

/// Mounts an org endpoint that reads `field`, and returns the config for it.
fn org_endpoint(sandbox: &Sandbox, field: &'static str, more: &str) -> String {
    sandbox.route("/auth/exchange", move |provider, request| {
        provider.org_token(request, field)
    });
    let url = sandbox.url("/auth/exchange");
    format!("[provider.corp.exchange]\nkind = \"org-endpoint\"\nurl = \"{url}\"\n{more}")
}
