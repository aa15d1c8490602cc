//! Keycloak, Ory Hydra and django-oauth-toolkit, set up and used as the manual says.

mod django;
mod hydra;
mod keycloak;
mod keycloak_tokens;

use std::fs;

use authd_testkit::{Home, Signal, claims};
use serde_json::Value;

/// A home in which `provider add corp ISSUER FLAGS` has run.
#[track_caller]
fn added(issuer: &str, flags: &str) -> Home {
    let home = Home::new();
    home.client("provider add corp")
        .arg(issuer)
        .words(flags)
        .ok();
    home
}

/// A home with the confidential client `id`, whose secret is `ID-secret`.
#[track_caller]
fn added_with_secret(issuer: &str, id: &str, flags: &str) -> Home {
    let home = Home::new();
    home.client("provider add corp --client-secret-stdin --client-id")
        .args([id, issuer])
        .words(flags)
        .stdin(format!("{id}-secret"))
        .ok();
    home
}

/// A home that is signed in as the service account `robot`.
#[track_caller]
fn robot(issuer: &str, flags: &str) -> Home {
    let flags = format!("--set method=client-credentials {flags}");
    let home = added_with_secret(issuer, "robot", &flags);
    home.client("login").ok();
    home
}

/// Checks that a login gives live tokens, and rotates in each of two daemons.
#[track_caller]
fn assert_refreshes(home: &Home, is_live: impl Fn(&str) -> bool) {
    assert!(is_live(&home.token("")));

    for _ in 0..2 {
        let before = stored_refresh_token(home);
        assert!(is_live(&home.token("--force-refresh")));
        assert_ne!(stored_refresh_token(home), before);
        home.stop_daemon(Signal::KILL);
    }
}

/// Checks that `logout` ends the login at the provider, and here.
#[track_caller]
fn assert_logout_revokes(home: &Home, is_live: impl Fn(&str) -> bool) {
    let token = home.token("");
    assert!(is_live(&token));

    home.client("logout").ok().says("revoked");
    assert!(!is_live(&token));
    home.client("token").fails(3, "auth-client login");
}

fn stored_refresh_token(home: &Home) -> String {
    let bytes = fs::read(home.dir().join("logins/corp.json")).unwrap();
    let stored: Value = serde_json::from_slice(&bytes).unwrap();
    let token = &stored["record"]["credential"]["token"];
    token.as_str().expect("no token is stored").to_owned()
}

fn has_scope(token: &str, scope: &str) -> bool {
    let claims = claims(token);
    claims["scope"]
        .as_str()
        .unwrap()
        .split(' ')
        .any(|held| held == scope)
}

/// The orgs that one of Keycloak's tokens names.
fn org_claim(token: &str) -> Value {
    claims(token)["organization"].take()
}
