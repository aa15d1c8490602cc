//! Keycloak: signing in and out.

use authd_testkit::{Home, Idp, Key, Keycloak, Signal, claims, wait_until};
use serde_json::json;

use super::{added, assert_logout_revokes, assert_refreshes, has_scope, org_claim, robot};

fn is_offline(home: &Home) -> bool {
    has_scope(&home.token(""), "offline_access")
}

#[test]
#[ignore = "needs Keycloak; run tests/run"]
fn it_is_recognised_and_both_logins_refresh_and_are_revoked_at_logout() {
    let keycloak = Keycloak::start().person("carol");
    let home = Home::new();
    home.client("provider add corp --client-id cli")
        .arg(keycloak.issuer())
        .ok()
        .says("the preset `keycloak`");

    home.login(&keycloak, "").says("as carol@example.test");
    assert_refreshes(&home, |token| keycloak.accepts(token));
    assert_logout_revokes(&home, |token| keycloak.accepts(token));

    home.device_login(&keycloak, "");
    assert!(is_offline(&home));
    assert_refreshes(&home, |token| keycloak.accepts(token));
    assert_logout_revokes(&home, |token| keycloak.accepts(token));
    assert_eq!(keycloak.events("REFRESH_TOKEN_ERROR"), 0);
}

#[test]
#[ignore = "needs Keycloak; run tests/run"]
fn one_password_gives_an_online_login_for_several_orgs_and_else_an_offline_one() {
    let keycloak = Keycloak::start();
    for (person, expected) in [
        ("alice", false),
        ("bob", false),
        ("carol", true),
        ("dave", true),
    ] {
        let home = added(&keycloak.issuer(), "--client-id cli");
        let mut browser = keycloak.person(person).browser();

        let mut login = home.client("login --no-browser").spawn();
        let page = browser.visit(&login.login_url());
        let output = login.wait().ok();

        assert!(page.body.contains("Signed in"), "{page:?}");
        assert_eq!(browser.times_typed("password"), 1, "{person}");
        assert_eq!(is_offline(&home), expected, "{person}");
        assert_eq!(
            output.stderr.contains("not_allowed"),
            person == "bob",
            "{output:?}"
        );
        assert_refreshes(&home, |token| keycloak.accepts(token));
    }
}

#[test]
#[ignore = "needs Keycloak; run tests/run"]
fn a_pasted_login_gets_a_second_url_for_going_offline() {
    let keycloak = Keycloak::start().person("dave");
    let home = added(&keycloak.issuer(), "--client-id cli");
    let mut browser = keycloak.browser();

    let mut login = home.client("login --no-browser").spawn();
    for _ in 0..2 {
        let redirect = browser.callback_url(&login.login_url());
        login.send_line(&redirect);
    }

    login.wait().ok().says("one more step");
    assert!(is_offline(&home));
}

#[test]
#[ignore = "needs Keycloak; run tests/run"]
fn a_device_login_takes_a_second_code_where_it_cannot_be_offline() {
    let keycloak = Keycloak::start();
    for (person, note) in [("bob", "refused a scope"), ("alice", "several orgs")] {
        let home = added(&keycloak.issuer(), "--client-id cli");
        let mut login = home.client("login --device").spawn();
        keycloak.person(person).approve(&login.user_code());
        login.stderr_line(note);
        keycloak.person(person).approve(&login.user_code());

        login.wait().ok();
        assert!(!is_offline(&home));
        assert_refreshes(&home, |token| keycloak.accepts(token));
    }
}

#[test]
#[ignore = "needs Keycloak; run tests/run"]
fn the_password_grant_is_online_for_several_orgs_too() {
    let keycloak = Keycloak::start();
    let settings = json!({"publicClient": true, "directAccessGrantsEnabled": true});
    keycloak.add_client("dev", &settings);

    let home = added(&keycloak.issuer(), "--client-id dev");
    home.client("dev-login --username alice --password-stdin")
        .stdin("alice-password")
        .ok();
    for org in ["acme", "beta"] {
        assert_eq!(
            org_claim(&home.token(&format!("--org {org}"))),
            json!([org])
        );
    }
}

#[test]
#[ignore = "needs Keycloak; run tests/run"]
fn an_online_login_is_kept_alive_across_a_restart() {
    let keycloak = Keycloak::start();
    keycloak.set(&json!({"ssoSessionIdleTimeout": 12}));
    let home = Home::signed_in(&keycloak, "keep_warm = 0");
    home.stop_daemon(Signal::TERM);

    let before = keycloak.events("REFRESH_TOKEN");
    let _daemon = home.daemon();
    wait_until("a refresh that nobody asked for", || {
        std::thread::sleep(std::time::Duration::from_millis(300));
        keycloak.events("REFRESH_TOKEN") > before
    });
}

#[test]
#[ignore = "needs Keycloak; run tests/run"]
fn a_scope_that_is_refused_is_given_up_only_if_the_login_can_do_without_it() {
    let keycloak = Keycloak::start();
    let scopes = json!({
        "publicClient": true,
        "defaultClientScopes": ["basic", "profile", "email", "roles"],
        "optionalClientScopes": ["offline_access"],
    });
    keycloak.add_client("no-orgs", &scopes);

    let without_orgs = Home::signed_in(&keycloak.client("no-orgs"), "");
    assert!(is_offline(&without_orgs));

    let named = Home::with_provider(&keycloak, "scopes = ['openid', 'offline_access']");
    named
        .login(&keycloak.person("bob"), "")
        .says("without `offline_access`");
    assert!(!is_offline(&named));

    let before = named.config();
    named
        .try_login(&keycloak, "--scope unheard-of")
        .fails(4, "invalid_scope");
    assert_eq!(named.config(), before);
}

#[test]
#[ignore = "needs Keycloak; run tests/run"]
fn a_client_that_must_push_its_requests_does_so() {
    let keycloak = Keycloak::start().client("strict").person("carol");

    let found_out = Home::signed_in(&keycloak, "");
    assert!(is_offline(&found_out));

    let told = Home::with_provider(&keycloak, "pushed_requests = true");
    let mut login = told.client("login --no-browser").spawn();
    let url = login.login_url();
    assert!(
        url.contains("request_uri=") && !url.contains("scope="),
        "{url}"
    );
    keycloak.authorize(&url);
    login.wait().ok();
}

#[test]
#[ignore = "needs Keycloak; run tests/run"]
fn each_refusal_of_the_client_names_its_own_cure() {
    let keycloak = Keycloak::start();
    let bound = json!({"publicClient": true, "attributes": {"dpop.bound.access.tokens": "true"}});
    keycloak.add_client("bound", &bound);

    Home::with_provider(&keycloak.client("bound"), "")
        .try_login(&keycloak, "")
        .fails(4, "a client that does not require DPoP");
    Home::with_provider(&keycloak.client("strict"), "")
        .client("login --device")
        .fails(2, "allow the client the device grant");

    let confidential = Home::with_provider(&keycloak.client("web"), "");
    confidential
        .try_login(&keycloak, "")
        .fails(2, "--secret-stdin");
    let secret = confidential.write("secret", "web-secret");
    confidential.device_login(
        &keycloak.person("dave"),
        &format!("--secret-file {}", secret.display()),
    );
}

#[test]
#[ignore = "needs Keycloak; run tests/run"]
fn an_id_token_may_be_signed_with_es512() {
    let keycloak = Keycloak::start();
    let attributes = json!({"id.token.signed.response.alg": "ES512"});
    keycloak.add_client(
        "curved",
        &json!({"publicClient": true, "attributes": attributes}),
    );

    let home = Home::with_provider(&keycloak.client("curved"), "");
    home.login(&keycloak, "").says("as alice@example.test");
}

#[test]
#[ignore = "needs Keycloak; run tests/run"]
fn a_service_account_gets_its_own_scopes_and_no_persons() {
    let keycloak = Keycloak::start();
    let home = robot(&keycloak.issuer(), "");
    assert!(!has_scope(&home.token(""), "openid") && !is_offline(&home));

    home.client("login --scope read").ok();
    let token = home.token("--force-refresh");
    assert!(keycloak.accepts(&token) && has_scope(&token, "read"));
}

#[test]
#[ignore = "needs Keycloak; run tests/run"]
fn a_private_key_signs_for_either_audience() {
    let keycloak = Keycloak::start();
    let key = Key::client();
    let mut jwk = key.jwk();
    jwk["use"] = json!("sig");
    let settings = json!({
        "serviceAccountsEnabled": true,
        "clientAuthenticatorType": "client-jwt",
        "attributes": {"use.jwks.string": "true", "jwks.string": json!({"keys": [jwk]}).to_string()},
    });
    keycloak.add_client("signer", &settings);

    for audience in ["issuer", "endpoint"] {
        let keys = format!(
            "method = 'client-credentials'\nprivate_key_file = '~/key.pem'\nkey_id = '{}'\n\
             assertion_audience = '{audience}'",
            key.kid()
        );
        let home = Home::with_provider(&keycloak.client("signer"), &keys);
        home.write("key.pem", key.pem());
        assert_eq!(claims(&home.token(""))["azp"], "signer");
    }
}
