//! django-oauth-toolkit.

use authd_testkit::Django;
use serde_json::json;

use super::{added, added_with_secret, assert_refreshes, robot};

#[test]
#[ignore = "needs Django; run tests/run"]
fn a_browser_login_refreshes() {
    let django = Django::shared();
    let public = added(&django.issuer(), "--client-id cli");
    let confidential = added_with_secret(&django.issuer(), "web", "");

    for home in [public, confidential] {
        home.login(django, "");
        assert_refreshes(&home, |token| django.accepts(token));
    }
}

#[test]
#[ignore = "needs Django; run tests/run"]
fn a_device_login_refreshes() {
    let django = Django::shared();
    let home = added(
        &django.issuer(),
        "--client-id tv --scope read --set endpoints.device_authorization=/device-authorization/",
    );

    let mut login = home.client("login --device").spawn();
    let line = login.stderr_line("code: ");
    authd_testkit::Idp::approve(django, line.rsplit(' ').next().unwrap());
    login.wait().ok();

    assert_refreshes(&home, |token| django.accepts(token));
}

#[test]
#[ignore = "needs Django; run tests/run"]
fn a_service_account_gets_its_scopes() {
    let django = Django::shared();
    let home = robot(&django.issuer(), "--scope read");

    let seen = django.inspect(&home.token("")).unwrap();
    assert_eq!(seen["scopes"], json!(["read"]));
}
