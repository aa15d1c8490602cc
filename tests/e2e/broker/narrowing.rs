//! A token is what was asked for or there is an error, and narrowing never harms the login.

use std::sync::{Arc, Mutex};

use authd_testkit::{Fault, Home, On, Reply, Sandbox, Signal, claims, wait_until};
use serde_json::{Value, json};

use crate::common::status;

const BY_REFRESH: &str = "exchange.kind = 'refresh'\n";
const READ_WRITE: &str = "scopes = 'openid read write'\nexchange.kind = 'refresh'\n";

fn as_json(home: &Home, flags: &str) -> Value {
    home.client("token --format json").words(flags).ok().json()
}

#[test]
fn json_says_what_was_granted_and_what_the_token_itself_confirms() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    sandbox.edit_access_claims(|claims| claims["scope"] = json!("read profile"));
    let token = as_json(&home, "--org acme --audience api --scope read");
    assert_eq!(token["confirmed"], json!(["org", "audience", "scope"]));
    assert_eq!(token["scopes"], json!(["read", "profile"]));
    assert_eq!(token["audiences"], json!(["api"]));

    sandbox.set(|settings| settings.opaque_access_tokens = true);
    assert_eq!(
        as_json(&home, "--org beta --audience api")["confirmed"],
        json!([])
    );
}

#[test]
fn doctor_tries_each_profile_and_warns_where_nothing_is_confirmed() {
    let sandbox = Sandbox::start();
    sandbox.edit_access_claims(|claims| {
        if claims["org_id"] == "beta" {
            claims["org_id"] = Value::Null;
        }
    });
    let profiles = ["acme", "beta", "gamma"].map(|org| format!("[profile.{org}]\norg = '{org}'\n"));
    let home = Home::signed_in(&sandbox, &profiles.concat());

    let report = home.client("doctor").run();
    assert!(!report.status.success());
    report
        .prints("profile acme: its token confirms the org")
        .prints("profile beta: nothing in its token confirms org `beta`")
        .prints("not a member of gamma");
}

#[test]
fn a_scope_that_was_dropped_is_refused_whatever_the_reply_says() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, READ_WRITE);
    sandbox.edit(On::Refresh, |reply| {
        reply["scope"] = json!("openid read write deploy");
    });
    assert_eq!(claims(&home.token("--scope read"))["scope"], "read");

    sandbox.edit_access_claims(|claims| claims["scope"] = json!(""));
    home.client("token --scope deploy")
        .fails(4, "auth-client login corp --scope deploy");
}

#[test]
fn the_logins_own_token_never_passes_for_a_narrowed_one_even_after_a_restart() {
    let sandbox = Sandbox::start();
    sandbox.edit(On::Token, |reply| {
        reply["access_token"] = json!("the-one-token");
    });
    let home = Home::signed_in(&sandbox, BY_REFRESH);

    for _ in 0..2 {
        home.client("token --audience api")
            .fails(4, "the login's own token");
        home.stop_daemon(Signal::TERM);
    }
}

#[test]
fn where_no_audience_can_be_asked_for_the_logins_token_serves_those_that_it_names() {
    let lent =
        "[profile.api]\naudience = 'api'\n[socket.box]\npath = '~/box.sock'\nprofiles = 'api'";
    let one_at_a_time = "refresh_kills_access_token = true\nexchange.kind = 'refresh'";
    for keys in ["exchange.audience_param = ''", one_at_a_time, ""] {
        let sandbox = Sandbox::start();
        sandbox.edit_access_claims(|claims| claims["aud"] = json!(["api", "account"]));
        sandbox.always(On::Exchange, Fault::error(400, "unsupported_grant_type"));
        let home = Home::signed_in(&sandbox, &format!("{keys}\n{lent}"));

        let token = as_json(&home, "--audience api");
        assert_eq!(token["token"], home.token(""));
        assert_eq!(token["audiences"], json!(["api", "account"]));
        assert_eq!(token["confirmed"], json!(["audience"]));

        home.client("token --audience other")
            .fails(2, "does not name that audience");
        home.client("token")
            .env("AUTHD_SOCK", home.path("box.sock"))
            .fails(2, "corp")
            .lacks("eyJ");
    }
}

#[test]
fn a_provider_that_lists_no_token_exchange_is_said_to_have_none() {
    let sandbox = Sandbox::start();
    sandbox.edit(On::Discovery, |metadata| {
        metadata["grant_types_supported"] = json!(["authorization_code", "refresh_token"]);
    });
    let home = Home::signed_in(&sandbox, "");
    // One that does it all the same is not held to its list.
    home.token("--org acme");

    sandbox.always(On::Exchange, Fault::error(400, "unauthorized_client"));
    home.client("token --org beta")
        .fails(2, "no token exchange")
        .says("exchange.kind=refresh")
        .lacks("secret");

    home.add_config("exchange = { kind = 'refresh', scope = 'organization:{org}' }");
    assert_eq!(claims(&home.token("--org beta"))["org_id"], "beta");
}

/// Has each refresh narrow the login for good, until the next sign-in.
fn shrink_logins(sandbox: &Sandbox) {
    let left: Arc<Mutex<Option<String>>> = Arc::default();
    sandbox.route(On::Token, move |provider, request| {
        let mut left = left.lock().unwrap();
        let Some(token) = request.param("refresh_token") else {
            *left = None;
            return provider.handle(request);
        };

        match (request.param("scope"), &*left) {
            (Some(asked), Some(held)) if asked != *held => {
                return Reply::error(400, "invalid_scope", "");
            }
            (Some(asked), None) => *left = Some(asked),
            _ => {}
        }
        let mut form = vec![
            ("grant_type", "refresh_token"),
            ("client_id", "cli"),
            ("refresh_token", &token),
        ];
        form.extend(left.as_deref().map(|scope| ("scope", scope)));
        provider.grant(&form)
    });
}

#[test]
fn a_provider_that_narrows_the_login_too_is_noticed_and_not_asked_again() {
    for next in ["token", "token --scope write"] {
        let sandbox = Sandbox::start();
        shrink_logins(&sandbox);
        let home = Home::signed_in(&sandbox, READ_WRITE);
        home.token("--scope read");
        home.stop_daemon(Signal::TERM);

        home.client(next)
            .run()
            .says("lost the scope `openid write`")
            .says("auth-client login corp");
        assert!(
            status(&home)["warnings"]
                .to_string()
                .contains("lost the scope")
        );

        home.login(&sandbox, "");
        home.client("token --scope read")
            .fails(2, "would narrow the login itself");
        let token = home
            .client("token --force-refresh")
            .ok()
            .lacks("lost")
            .line();
        assert_eq!(claims(&token)["scope"], "openid read write");
    }
}

#[test]
fn a_narrowed_refresh_keeps_the_resource_and_the_logins_id_token() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(
        &sandbox,
        &format!("resource = 'https://api.test'\n{READ_WRITE}"),
    );
    let id_token = home.token("--id-token");

    sandbox.edit_id_claims(|claims| claims["email"] = Value::Null);
    assert_eq!(
        claims(&home.token("--scope read"))["aud"],
        "https://api.test"
    );
    assert_eq!(home.token("--id-token"), id_token);
}

#[test]
fn no_token_that_a_refresh_has_revoked_is_served() {
    let sandbox = Sandbox::with(|settings| settings.refresh_kills_access_tokens = true);
    // It ignores what a refresh asks for, and the config does not say that it revokes.
    sandbox.edit_access_claims(|claims| claims["aud"] = json!(["api", "docs"]));
    let home = Home::signed_in(&sandbox, BY_REFRESH);

    home.client("token --audience other").fails(4, "audience");
    for flags in [
        "",
        "--audience api",
        "",
        "--audience docs",
        "--audience api",
        "--force-refresh",
        "--audience api",
    ] {
        assert!(sandbox.accepts(&home.token(flags)).is_some(), "{flags}");
    }

    let refreshes = sandbox.count(On::Refresh);
    home.token("");
    home.token("--audience api");
    assert_eq!(sandbox.count(On::Refresh), refreshes);
}

#[test]
fn no_renewal_comes_within_a_min_ttl_that_was_promised() {
    let sandbox = Sandbox::with(|settings| settings.access_ttl = 10);
    let home = Home::signed_in(&sandbox, "");

    // It falls due after 5 s.
    let asked = std::time::Instant::now();
    home.token("--min-ttl 7 --force-refresh");
    wait_until("the renewal", || sandbox.count(On::Refresh) == 2);
    assert!(sandbox.last(On::Refresh).at - asked >= std::time::Duration::from_secs(7));
}

#[test]
fn an_offline_login_that_is_tied_to_one_org_says_why_and_what_to_do() {
    let sandbox = Sandbox::start();
    let keys = "scopes = 'openid offline_access'\noffline_pins_org = true\n\
                exchange = { kind = 'refresh', scope = 'organization:{org}' }";
    let home = Home::signed_in(&sandbox, keys);
    sandbox.edit_access_claims(|claims| claims["org_id"] = json!("acme"));

    home.client("token --org beta")
        .fails(4, "ties an offline login")
        .says("`auth-client provider set corp scopes='openid'`");
}
