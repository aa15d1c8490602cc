//! django-oauth-toolkit.

use authd_testkit::{Django, Home, Idp, Signal};
use serde_json::json;

use super::{added, added_with_secret, assert_logout_revokes, assert_refreshes, robot};

#[test]
#[ignore = "needs Django; run tests/run"]
fn it_is_recognised_and_a_login_refreshes_and_is_revoked_at_logout() {
    let django = Django::shared();
    let public = added(&django.issuer(), "--client-id cli");
    let confidential = added_with_secret(&django.issuer(), "web", "");
    assert!(public.config().contains("preset = \"django\""));

    // Its revocation endpoint is only in the RFC 8414 document, which needs no preset.
    for home in [public, confidential, Home::with_provider(django, "")] {
        home.login(django, "");
        assert_refreshes(&home, |token| django.accepts(token));
        assert_logout_revokes(&home, |token| django.accepts(token));
    }
}

#[test]
#[ignore = "needs Django; run tests/run"]
fn a_device_login_refreshes() {
    let django = Django::shared();
    let home = added(&django.issuer(), "--client-id tv --scope read");

    let mut login = home.client("login --device").spawn();
    let line = login.stderr_line("code: ");
    django.approve(line.rsplit(' ').next().unwrap());
    login.wait().ok();

    assert_refreshes(&home, |token| django.accepts(token));
}

#[test]
#[ignore = "needs Django; run tests/run"]
fn with_no_display_a_browser_client_still_gets_a_url() {
    let django = Django::shared();
    let home = added(&django.issuer(), "--client-id cli");

    let mut login = home.client("login").spawn();
    let url = login.login_url();
    assert!(url.contains("code_challenge"), "{url}");
    django.authorize(&url);
    login.wait().ok();
}

#[test]
#[ignore = "needs Django; run tests/run"]
fn narrowing_is_refused_and_the_login_keeps_its_scopes() {
    let django = Django::shared();
    let home = added(&django.issuer(), "--client-id cli");
    home.login(django, "--scope read --scope write");

    let refused = home.client("token --scope read").run();
    assert!(!refused.status.success(), "{refused:?}");
    refused.says("hint: ");

    let seen = django.inspect(&home.token("--force-refresh")).unwrap();
    assert_eq!(seen["scopes"], json!(["openid", "read", "write"]));
}

#[test]
#[ignore = "needs Django; run tests/run"]
fn without_the_preset_a_login_that_narrowing_shrank_is_noticed() {
    let django = Django::shared();
    let keys = "scopes = ['openid', 'read', 'write']\nexchange.kind = 'refresh'";
    let home = Home::signed_in(django, keys);

    let narrow = django.inspect(&home.token("--scope read")).unwrap();
    assert_eq!(narrow["scopes"], json!(["read"]));
    home.stop_daemon(Signal::KILL);
    home.client("token")
        .run()
        .says("write")
        .says("auth-client login");

    home.login(django, "");
    assert!(!home.client("token --scope read").run().status.success());
    let whole = django.inspect(&home.token("--force-refresh")).unwrap();
    assert_eq!(whole["scopes"], json!(["openid", "read", "write"]));
}

#[test]
#[ignore = "needs Django; run tests/run"]
fn a_service_account_gets_its_scopes() {
    let django = Django::shared();
    let home = robot(&django.issuer(), "--scope read --scope write");

    let whole = django.inspect(&home.token("")).unwrap();
    assert_eq!(whole["scopes"], json!(["read", "write"]));
    let narrow = django.inspect(&home.token("--scope read")).unwrap();
    assert_eq!(narrow["scopes"], json!(["read"]));
}
