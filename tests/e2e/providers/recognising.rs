//! `provider add`: presets from metadata, and metadata in unusual places.

use authd_testkit::{Home, On, Reply, Request, Sandbox, query_param};
use serde_json::{Value, json};

use super::plain_server;

const OPENID: &str = "/.well-known/openid-configuration";
const OAUTH: &str = "/.well-known/oauth-authorization-server";

fn add(home: &Home, url: &str, flags: &str) -> authd_testkit::Cmd {
    home.client("provider add corp --client-id cli")
        .arg(url)
        .words(flags)
}

/// Serves the sandbox's own metadata at `path`, with these fields replaced.
fn publish(sandbox: &Sandbox, path: &str, changes: Value) {
    sandbox.route(path, move |provider, request| {
        let usual = Request {
            path: OPENID.into(),
            ..request.clone()
        };
        let mut reply = provider.handle(&usual);
        reply.edit_json(|document| {
            for (field, value) in changes.as_object().unwrap() {
                document[field] = value.clone();
            }
        });
        reply
    });
}

fn redirect_uri_of_login(home: &Home) -> String {
    let url = home.client("login --no-browser").spawn().login_url();
    query_param(&url, "redirect_uri").unwrap()
}

#[test]
fn a_preset_is_recognised_unless_the_person_has_chosen() {
    let sandbox = Sandbox::start();
    publish(
        &sandbox,
        OPENID,
        json!({"mfa_challenge_endpoint": sandbox.url("/mfa")}),
    );

    for (flags, preset) in [
        ("", "auth0"),
        ("--preset okta", "okta"),
        ("--preset none", ""),
    ] {
        let home = Home::new();
        let added = add(&home, sandbox.issuer(), flags).ok();
        assert_eq!(
            added.stderr.contains("applied the preset"),
            flags.is_empty()
        );
        assert_eq!(
            home.client("provider list --json").ok().json()[0]["preset"]
                .as_str()
                .unwrap_or_default(),
            preset
        );
    }
}

#[test]
fn entra_is_recognised_for_many_tenants_and_moved_off_its_older_service() {
    let sandbox = Sandbox::start();
    let older = json!({
        "cloud_instance_name": "cloud.test",
        "issuer": sandbox.url("/sts/{tenantid}/"),
        "token_endpoint": sandbox.url("/common/oauth2/token"),
    });
    publish(&sandbox, &format!("/common{OPENID}"), older);

    let home = Home::new();
    add(&home, &sandbox.url("/common"), "").fails(2, "/common/v2.0");

    let present =
        json!({"cloud_instance_name": "cloud.test", "issuer": sandbox.url("/{tenantid}/v2.0")});
    publish(&sandbox, &format!("/common/v2.0{OPENID}"), present);
    add(&home, &sandbox.url("/common"), "")
        .ok()
        .says("`entra`")
        .says("older service");
    assert!(home.config().contains("/common/v2.0\""));

    home.set_config(home.config().replace("/v2.0", ""));
    home.client("login")
        .fails(2, &format!("use the URL {}", sandbox.url("/common/v2.0")));
}

#[test]
fn gitlab_has_a_device_flow_that_discovery_leaves_out() {
    let sandbox = Sandbox::start();
    sandbox.edit(On::Discovery, |it| {
        it["device_authorization_endpoint"] = Value::Null;
    });
    let home = Home::new();
    add(&home, sandbox.issuer(), "--preset gitlab").ok();

    // An instance that is too old for it signs in by the browser.
    sandbox.route("/oauth/authorize_device", |_, _| {
        Reply::html(404, "<p>Not found</p>")
    });
    assert!(
        home.client("login")
            .spawn()
            .login_url()
            .contains("code_challenge")
    );

    sandbox.route("/oauth/authorize_device", |provider, request| {
        provider.handle(&Request {
            path: "/device".into(),
            ..request.clone()
        })
    });
    home.client("logout").ok();
    home.device_login(&sandbox, "");
}

#[test]
fn stardag_is_sent_its_one_redirect_uri() {
    let sandbox = Sandbox::start();
    let home = Home::new();
    home.client("provider add corp")
        .arg(crate::common::stardag(&sandbox))
        .ok()
        .says("`stardag`");

    assert_eq!(
        redirect_uri_of_login(&home),
        "http://localhost:8400/callback"
    );
}

#[test]
fn kairos_gets_localhost_and_checks_a_pasted_token() {
    let sandbox = Sandbox::start();
    let api = plain_server();
    let document = json!({
        "resource": api.url("/mcp"),
        "authorization_servers": [sandbox.issuer()],
        "kairos_cli_client_id": "cli",
    });
    api.route("/.well-known/oauth-protected-resource", move |_, _| {
        Reply::json(200, document.clone())
    });
    api.route("/api/me", |_, request| match request.bearer() {
        Some("good") => Reply::json(200, json!({"sub": "alice"})),
        _ => Reply::error(401, "invalid_token", "no"),
    });

    for url in [api.url(""), api.url("/mcp")] {
        let home = Home::new();
        home.client("provider add corp")
            .arg(url)
            .ok()
            .says("`kairos`");
        home.client("login --token-stdin")
            .stdin("bad")
            .fails(4, "nothing was stored");
        home.client("login --token-stdin")
            .stdin("good")
            .ok()
            .says("as alice");
        assert!(redirect_uri_of_login(&home).starts_with("http://localhost:"));
    }
}

#[test]
fn the_rfc_8414_document_fills_gaps_only_for_its_own_issuer() {
    let sandbox = Sandbox::start();
    publish(&sandbox, OPENID, json!({"revocation_endpoint": null}));

    publish(&sandbox, OAUTH, json!({"issuer": sandbox.url("/other")}));
    Home::signed_in(&sandbox, "").client("logout").ok();
    assert_eq!(sandbox.count(On::Revoke), 0);

    publish(
        &sandbox,
        OAUTH,
        json!({"token_endpoint": sandbox.url("/not-this")}),
    );
    Home::signed_in(&sandbox, "")
        .client("logout")
        .ok()
        .says("revoked");
    assert!(sandbox.count(On::Revoke) > 0);
}

#[test]
fn a_redirected_discovery_is_followed_within_the_origin_and_else_named() {
    let sandbox = Sandbox::start();
    let front = plain_server();
    let target = sandbox.url(OPENID);
    let location = target.clone();
    front.route(OPENID, move |_, _| Reply::redirect(&location));

    add(&Home::new(), front.issuer(), "").fails(2, &format!("redirects to {target}"));
    Home::with_provider(&front, "")
        .client("login")
        .fails(2, &target);
    assert_eq!(sandbox.count(On::Any), 0);

    front.route(OPENID, |_, _| Reply::redirect(OPENID));
    add(&Home::new(), front.issuer(), "").fails(2, "redirects to");

    sandbox.set(|settings| settings.oauth_discovery = false);
    publish(&sandbox, "/moved", json!({}));
    sandbox.route(OPENID, |_, _| Reply::redirect("/moved"));
    Home::signed_in(&sandbox, "");
}
