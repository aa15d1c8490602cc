//! Keycloak: signing in and out.

use authd_testkit::{Keycloak, claims};

use super::{added, assert_logout_revokes, assert_refreshes, robot};

#[test]
#[ignore = "needs Keycloak; run tests/run"]
fn both_logins_refresh_and_are_revoked_at_logout() {
    let keycloak = Keycloak::start().person("carol");
    let home = added(&keycloak.issuer(), "--client-id cli");

    home.login(&keycloak, "").says("as carol@example.test");
    assert_refreshes(&home, |token| keycloak.accepts(token));
    assert_logout_revokes(&home, |token| keycloak.accepts(token));

    home.device_login(&keycloak, "");
    assert_refreshes(&home, |token| keycloak.accepts(token));
    assert_logout_revokes(&home, |token| keycloak.accepts(token));
    assert_eq!(keycloak.events("REFRESH_TOKEN_ERROR"), 0);
}

#[test]
#[ignore = "needs Keycloak; run tests/run"]
fn a_service_account_gets_its_scopes() {
    let keycloak = Keycloak::start();
    let home = robot(&keycloak.issuer(), "--scope read");

    let token = home.token("");
    assert!(keycloak.accepts(&token));
    assert!(claims(&token)["scope"].as_str().unwrap().contains("read"));
}
