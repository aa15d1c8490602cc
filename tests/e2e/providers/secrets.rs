//! Stored API keys, pasted tokens, and the password grant.

use authd_testkit::{Home, Reply, Sandbox, Signal, claims, unix_now};
use serde_json::json;

use super::{home_with, plain_server, seconds_left};
use crate::common::status;

#[test]
fn an_api_key_is_checked_then_stored_and_sent_in_its_own_header() {
    let api = plain_server();
    api.route("/whoami", |_, request| match request.header("x-api-key") {
        Some("sk_good") => Reply::json(200, json!({"user": {"id": 7, "email": "ci@example.com"}})),
        key => Reply::json(
            401,
            json!({"detail": format!("no such key: {}", key.unwrap_or_default())}),
        ),
    });
    let home = home_with(
        api.issuer(),
        "method = 'api-key'\nendpoints.whoami = '/whoami'",
    );
    home.client("login --api-key-stdin")
        .stdin("sk_wrong")
        .fails(4, "no such key")
        .lacks("sk_wrong");
    home.client("token").fails(3, "login");

    home.client("login --api-key-stdin")
        .stdin("sk_good\n")
        .ok()
        .says("ci@example.com")
        .lacks("sk_good");
    home.stop_daemon(Signal::KILL);
    assert_eq!(home.token("--format header"), "X-API-Key: sk_good");
    home.client("token --org acme")
        .fails(2, "cannot be narrowed")
        .lacks("sk_good");
    home.client("logout").ok();
    assert!(home.files_containing("sk_good").is_empty());
}

#[test]
fn a_pasted_token_is_the_same_however_it_was_pasted() {
    let sandbox = Sandbox::start();
    let token = sandbox.mint(json!({"sub": "alice", "exp": unix_now() + 500}));
    let home = Home::with_provider(&sandbox, "endpoints.whoami = '/api'");
    let utf16: Vec<u8> = format!("\u{feff}{token}\r\n")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let as_text = [
        format!("{token}\n"),
        format!("  Bearer {token}\r\n"),
        format!("Authorization: bearer {token}"),
    ];
    for pasted in as_text.map(String::into_bytes).into_iter().chain([utf16]) {
        home.client("login --token-stdin").stdin(pasted).ok();
        assert_eq!(home.token(""), token);
    }
    assert!((440..=500).contains(&seconds_left(&home, "")));
    assert_eq!(claims(&home.token("--org acme"))["org_id"], "acme");
}

#[test]
fn what_is_no_token_is_refused_and_the_login_stays() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    let before = home.token("");
    let expired = sandbox.mint(json!({"exp": unix_now() - 5}));
    home.client("login --token-stdin")
        .stdin(expired)
        .fails(4, "has expired");
    home.client("login --token-stdin")
        .stdin("one\ntwo")
        .fails(2, "line break");
    home.client("login --api-key-stdin")
        .stdin(" \n")
        .fails(2, "empty");
    assert_eq!(home.token(""), before);
}

#[test]
fn dev_login_is_labelled_and_never_stores_the_password() {
    let sandbox = Sandbox::start();
    let home = Home::with_provider(&sandbox, "");
    home.set_env("AUTHD_LOG", "trace");
    home.client("dev-login --help").ok().prints("development");
    let login = || home.client("dev-login --username alice --password-stdin");
    login()
        .stdin("guess")
        .fails(4, "wrong user name or password");
    login().stdin("alice-password\n").ok().says("development");
    assert_eq!(claims(&home.token("--force-refresh"))["sub"], "alice");
    assert_eq!(status(&home)["method"], "password");
    home.stop_daemon(Signal::TERM);
    assert!(home.files_containing("alice-password").is_empty());
}

#[test]
fn a_client_secret_outlives_a_logout_but_is_not_sent_to_another_client() {
    let sandbox = Sandbox::start();
    let home = Home::new();
    let add = home.client("provider add corp --client-id cli-secret --client-secret-stdin");
    add.arg(sandbox.issuer()).stdin("cli-secret\n").ok();
    home.login(&sandbox, "");
    home.client("logout").ok().says("revoked");
    home.login(&sandbox, "");
    home.token("--force-refresh --org acme");

    home.set_config(home.config().replace("cli-secret", "cli"));
    home.login(&sandbox, "");
    assert_eq!(sandbox.last("/token").header("authorization"), None);
}
