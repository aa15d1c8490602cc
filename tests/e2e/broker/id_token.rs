//! The checks on an ID token, and the keys behind them.

use authd_testkit::{Fault, Home, IdToken, On, Sandbox, claims, unix_now, wait_until};
use serde_json::{Value, json};

use super::assert_nothing_saved;

#[test]
fn a_forged_id_token_saves_nothing() {
    let sandbox = Sandbox::with(|settings| settings.id_token = IdToken::Forged);
    let home = Home::with_provider(&sandbox, "");
    home.try_login(&sandbox, "").fails(4, "signature");

    let mut login = home.client("login --device").spawn();
    sandbox.approve(&login.user_code());
    login.wait().fails(4, "signature");
    assert_nothing_saved(&home, &sandbox);
}

#[test]
fn an_id_token_with_a_wrong_claim_saves_nothing() {
    let sandbox = Sandbox::start();
    let home = Home::with_provider(&sandbox, "");
    for (claim, value, reason) in [
        ("exp", json!(unix_now() - 3600), "expired"),
        ("exp", Value::Null, "exp"),
        ("aud", json!("another-client"), "audience"),
        ("aud", Value::Null, "audience"),
        ("iss", json!("https://other.example"), "issuer"),
        ("nonce", json!("replayed"), "nonce"),
        ("nonce", Value::Null, "nonce"),
    ] {
        sandbox.edit_id_claims(move |claims| claims[claim] = value.clone());
        home.try_login(&sandbox, "").fails(4, reason);
        assert_nothing_saved(&home, &sandbox);
    }
}

#[test]
fn an_unsigned_id_token_saves_nothing() {
    let sandbox = Sandbox::start();
    sandbox.edit(On::Code, |reply| {
        let payload = reply["id_token"]
            .as_str()
            .unwrap()
            .split('.')
            .nth(1)
            .unwrap();
        // {"alg":"none"}
        reply["id_token"] = json!(format!("eyJhbGciOiJub25lIn0.{payload}."));
    });
    let home = Home::with_provider(&sandbox, "");
    home.try_login(&sandbox, "").fails(4, "ID token");
    assert_nothing_saved(&home, &sandbox);
}

#[test]
fn unreachable_keys_save_nothing() {
    let sandbox = Sandbox::start();
    sandbox.always(On::Jwks, Fault::status(503));
    let home = Home::with_provider(&sandbox, "");
    home.try_login(&sandbox, "").fails(5, "503");
    assert_nothing_saved(&home, &sandbox);
}

#[test]
fn a_refused_login_leaves_the_earlier_one() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    sandbox
        .set(|settings| (settings.id_token, settings.user) = (IdToken::Forged, "mallory".into()));
    home.try_login(&sandbox, "").fails(4, "signature");
    sandbox.set(|settings| settings.id_token = IdToken::Valid);
    assert_eq!(claims(&home.token("--force-refresh"))["sub"], "alice");
}

#[test]
fn a_forged_id_token_in_a_refresh_is_never_handed_out() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    sandbox.set(|settings| settings.id_token = IdToken::Forged);
    home.client("token --id-token --force-refresh")
        .fails(4, "signature");
    sandbox.set(|settings| settings.id_token = IdToken::Valid);
    assert!(
        sandbox
            .key()
            .verify(&home.token("--id-token --force-refresh"))
            .is_some()
    );
    assert_eq!(sandbox.reuses(), 0);
}

#[test]
fn keys_are_cached_and_fetched_again_for_a_new_kid() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    home.login(&sandbox, "");
    assert_eq!(sandbox.count(On::Jwks), 1);

    sandbox.rotate_key();
    sandbox.retire_old_keys();
    home.login(&sandbox, "");
    assert_eq!(sandbox.count(On::Jwks), 2);
}

#[test]
fn unknown_kids_do_not_each_cause_a_fetch() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    let published = sandbox.key().jwk();
    sandbox.edit(On::Jwks, move |jwks| jwks["keys"] = json!([published]));
    sandbox.rotate_key();
    wait_until("a login that is refused without a fetch", || {
        let fetches = sandbox.count(On::Jwks);
        home.try_login(&sandbox, "").fails(4, "unknown key");
        sandbox.count(On::Jwks) == fetches
    });
}
