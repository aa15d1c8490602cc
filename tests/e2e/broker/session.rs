//! `status`, `info` and `logout`.

use authd_testkit::{Fault, Home, Idp, On, Sandbox, Signal, claims};
use serde_json::json;

use super::{ON_DEMAND, assert_nothing_saved, refresh_token, status};

#[test]
fn status_says_who_where_until_when_and_in_which_store() {
    let sandbox = Sandbox::with(|settings| settings.refresh_ttl = Some(7200));
    let home = Home::with_provider(&sandbox, "[storage]\nbackend = \"file\"");
    assert_eq!(status(&home)["state"], "signed-out");
    home.login(&sandbox, "");
    home.stop_daemon(Signal::TERM);
    sandbox.forget_requests();

    let login = status(&home);
    for (field, value) in [
        ("state", "signed-in"),
        ("subject", "alice"),
        ("name", "alice@example.com"),
        ("issuer", sandbox.issuer()),
        ("store", "file"),
    ] {
        assert_eq!(login[field], value, "{login}");
    }
    let lasts =
        login["login_expires_at"].as_i64().unwrap() - login["signed_in_at"].as_i64().unwrap();
    assert!((7100..=7201).contains(&lasts), "{login}");
    home.client("status")
        .ok()
        .prints("corp")
        .prints("alice@example.com")
        .prints("file");
    assert_eq!(sandbox.count(On::Any), 0);
}

#[test]
fn info_decodes_each_kind_of_token_and_prints_none() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    for flags in ["", "--id-token", "--org acme --audience billing"] {
        let token = home.token(flags);
        let expected = claims(&token);
        let output = home
            .client("info")
            .words(flags)
            .ok()
            .prints(expected["jti"].as_str().unwrap());
        output
            .prints("unverified")
            .lacks(token.rsplit('.').next().unwrap());
        let info = home.client("info --json").words(flags).ok().json();
        assert_eq!(
            (&info["claims"], &info["verified"]),
            (&expected, &json!(false))
        );
    }
}

#[test]
fn info_says_that_a_token_is_opaque() {
    let sandbox = Sandbox::with(|settings| settings.opaque_access_tokens = true);
    let home = Home::signed_in(&sandbox, "");
    home.client("info")
        .ok()
        .prints("opaque")
        .lacks(&home.token(""));
}

#[test]
fn logout_revokes_both_tokens_and_clears_the_store_and_caches() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, ON_DEMAND);
    let access_token = home.token("");
    home.token("--org acme");
    home.client("logout").ok().says("revoked");

    assert_eq!(
        sandbox.count(On::Revoke.with("token", &refresh_token(&sandbox))),
        1
    );
    assert_eq!(sandbox.count(On::Revoke.with("token", &access_token)), 1);
    assert_eq!(sandbox.live_logins(), 0);
    home.client("token --org acme")
        .fails(3, "auth-client login");
    home.client("token --id-token")
        .fails(3, "auth-client login");
    assert_nothing_saved(&home, &sandbox);
    home.client("logout").ok().says("not signed in");
}

#[test]
fn logout_clears_the_login_and_says_so_when_revocation_fails() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    sandbox.always(On::Revoke, Fault::status(503));
    home.client("logout").ok().says("503");
    assert_nothing_saved(&home, &sandbox);

    home.login(&sandbox, "");
    sandbox.go_offline();
    home.client("logout").ok().says("revocation failed");
    assert_nothing_saved(&home, &sandbox);
}

#[test]
fn logout_says_when_the_provider_cannot_revoke() {
    let sandbox = Sandbox::start();
    sandbox.edit(On::Discovery, |metadata| {
        metadata["revocation_endpoint"] = json!(null);
    });
    let home = Home::signed_in(&sandbox, "");
    home.client("logout").ok().says("no revocation endpoint");
    assert_eq!(sandbox.count(On::Revoke), 0);
    assert_nothing_saved(&home, &sandbox);
}

#[test]
fn logout_takes_one_provider_or_all() {
    let (corp, lab) = (Sandbox::start(), Sandbox::start());
    let home = Home::signed_in(&corp, &lab.provider_table("lab"));
    home.login(&lab, "lab");
    home.client("logout lab").ok();
    home.client("token --provider lab")
        .fails(3, "auth-client login lab");
    home.token("--provider corp");

    home.login(&lab, "lab");
    home.client("logout --all").ok();
    assert_eq!((corp.live_logins(), lab.live_logins()), (0, 0));
    home.client("token --provider corp")
        .fails(3, "auth-client login corp");
}

#[test]
fn a_new_login_drops_the_previous_users_tokens() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    home.token("--org acme");
    sandbox.set(|settings| settings.user = "bob".into());
    home.login(&sandbox, "");
    for flags in ["", "--org acme", "--id-token"] {
        assert_eq!(claims(&home.token(flags))["sub"], "bob");
    }
}

#[test]
fn an_exchange_in_flight_does_not_undo_a_logout() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    let hold = sandbox.hold_after(On::Exchange);
    let mut caller = home.client("token --org acme").spawn();
    hold.wait_for_request();
    home.client("logout").ok();
    hold.release();
    caller.wait().fails(3, "auth-client login");
    home.client("token --org acme")
        .fails(3, "auth-client login");
}
