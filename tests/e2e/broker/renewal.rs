//! When tokens are renewed, and which refusals end a login.

use std::time::{Duration, Instant};

use authd_testkit::{
    Fault, Home, On, Reply, Sandbox, Signal, claims, unix_now, wait_for, wait_until,
};
use serde_json::json;

use super::{ON_DEMAND, assert_nothing_saved, expired_login, refresh_token, status};

#[test]
fn a_token_is_not_renewed_before_half_its_life() {
    // The default margins are longer than these lifetimes.
    let sandbox = Sandbox::with(|settings| (settings.access_ttl, settings.exchanged_ttl) = (6, 6));
    let home = Home::signed_in(&sandbox, ON_DEMAND);
    for flags in ["", "--org acme"] {
        let start = Instant::now();
        let first = home.token(&format!("{flags} --force-refresh"));
        wait_until("a renewal", || home.token(flags) != first);
        assert!(
            start.elapsed() > Duration::from_secs(2),
            "renewed after {:?}",
            start.elapsed()
        );
    }
}

#[test]
fn both_margins_are_configurable() {
    let sandbox =
        Sandbox::with(|settings| (settings.access_ttl, settings.exchanged_ttl) = (10, 10));
    let margins = "renew_before = 2\n[provider.corp.exchange]\nrenew_before = 2";
    let home = &Home::signed_in(&sandbox, &format!("{ON_DEMAND}{margins}"));
    std::thread::scope(|scope| {
        for flags in ["", "--org acme"] {
            scope.spawn(move || {
                let start = Instant::now();
                let first = home.token(&format!("{flags} --force-refresh"));
                wait_until("a renewal", || home.token(flags) != first);
                // The default margins would renew at 5 s.
                assert!(
                    start.elapsed() > Duration::from_secs(6),
                    "renewed after {:?}",
                    start.elapsed()
                );
            });
        }
    });
}

#[test]
fn a_renewal_that_is_due_does_not_wait_for_expiry() {
    let sandbox = Sandbox::start();
    // The daemon is told 20 s, and the margin is 60 s, so the token is due after 10 s.
    sandbox.edit(On::Code, |reply| reply["expires_in"] = json!(20));
    let home = Home::signed_in(&sandbox, ON_DEMAND);
    let first = home.client("token --format json").ok().json();
    let token = wait_for("a renewal", || {
        Some(home.token("")).filter(|token| first["token"] != *token)
    });
    assert!(claims(&token)["iat"].as_i64() < first["expires_at"].as_i64());
}

#[test]
fn a_lifetime_counts_from_the_request() {
    let sandbox = Sandbox::with(|settings| settings.opaque_access_tokens = true);
    let home = Home::signed_in(&sandbox, ON_DEMAND);
    let hold = sandbox.hold_after(On::Refresh);
    let mut caller = home.client("token --force-refresh --format json").spawn();
    hold.wait_for_request();
    let asked = unix_now();
    wait_until("the reply to be late", || unix_now() >= asked + 3);
    hold.release();
    assert!(caller.wait().ok().json()["expires_at"].as_i64().unwrap() <= asked + 601);
}

#[test]
fn a_token_that_expires_on_its_way_is_not_handed_out() {
    let sandbox = Sandbox::with(|settings| settings.exchanged_ttl = 1);
    let home = Home::signed_in(&sandbox, ON_DEMAND);
    let hold = sandbox.hold_after(On::Exchange);
    let mut caller = home.client("token --org acme").spawn();
    hold.wait_for_request();
    let late = sandbox.secrets().pop().unwrap();
    wait_until("the token to expire", || sandbox.accepts(&late).is_none());
    sandbox.set(|settings| settings.exchanged_ttl = 600);
    hold.release();

    let token = caller.wait().ok().lacks(&late).line();
    assert!(sandbox.accepts(&token).is_some());
    assert_eq!(sandbox.count(On::Exchange), 2);
}

#[test]
fn a_used_token_is_kept_warm_unless_that_would_kill_it() {
    let [warm, fragile] = [(); 2].map(|()| Sandbox::with(|settings| settings.access_ttl = 6));
    fragile.set(|settings| settings.refresh_kills_access_tokens = true);
    let fragile_home = Home::signed_in(&fragile, "refresh_kills_access_token = true");
    let token = fragile_home.token("--force-refresh");
    fragile.forget_requests();
    let warm_home = Home::signed_in(&warm, "");
    warm_home.token("--force-refresh");

    wait_until("a background refresh", || warm.count(On::Refresh) > 1);
    wait_until("the token to expire", || fragile.accepts(&token).is_none());
    assert_eq!(fragile.count(On::Refresh), 0);
}

#[test]
fn invalid_grant_deletes_the_login() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, ON_DEMAND);
    home.token("--org acme");
    sandbox.end_logins();
    home.client("token --force-refresh")
        .fails(3, "auth-client login corp");
    home.client("token --org acme")
        .fails(3, "auth-client login corp");
    assert_nothing_saved(&home, &sandbox);
    assert_eq!(sandbox.count(On::Refresh), 1);
}

#[test]
fn a_bare_400_or_401_asks_for_a_login_and_keeps_the_token() {
    for code in [400, 401] {
        let sandbox = Sandbox::start();
        let home = expired_login(&sandbox, "");
        sandbox.once(On::Refresh, Fault::status(code));
        home.client("token").fails(3, "auth-client login corp");
        home.stop_daemon(Signal::TERM);
        assert!(sandbox.accepts(&home.token("")).is_some());
    }
}

#[test]
fn trouble_on_the_way_never_ends_a_login() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, ON_DEMAND);
    for reply in [
        Reply::status(407),
        Reply::status(408),
        Reply::status(500),
        Reply::error(502, "invalid_grant", "from a confused gateway"),
        Reply::html(200, "<h1>Accept the terms to use this network</h1>"),
        Reply::html(400, "<h1>Bad Request</h1>"),
        Reply::html(403, "<h1>Blocked</h1>"),
    ] {
        // A new daemon has no cached token and is not backing off.
        home.stop_daemon(Signal::TERM);
        sandbox.always(On::Refresh, Fault::Reply(reply.clone()));
        assert_eq!(home.client("token").run().code(), Some(5), "{reply:?}");
        assert_eq!(status(&home)["state"], "signed-in", "{reply:?}");
    }
    sandbox.heal();
    wait_until("the back-off to pass", || {
        home.client("token").run().status.success()
    });
}

#[test]
fn a_due_token_is_served_while_the_provider_fails_and_never_once_it_has_expired() {
    let sandbox = Sandbox::with(|settings| settings.access_ttl = 20);
    let home = Home::signed_in(&sandbox, ON_DEMAND);
    sandbox.always(On::Refresh, Fault::status(500));
    let mut served_after_a_failure = false;
    let refusal = wait_for("the token to run out", || {
        let (now, has_failed) = (unix_now(), sandbox.count(On::Refresh) > 0);
        let output = home.client("token").run();
        if !output.status.success() {
            return Some(output);
        }
        assert!(claims(&output.line())["exp"].as_i64().unwrap() >= now);
        served_after_a_failure |= has_failed;
        None
    });
    refusal.fails(5, "500");
    assert!(served_after_a_failure);
    assert!(sandbox.count(On::Refresh) <= 12, "it did not back off");
}

#[test]
fn a_provider_that_does_not_rotate_keeps_its_one_refresh_token() {
    let sandbox = Sandbox::with(|settings| settings.rotation = false);
    let home = Home::signed_in(&sandbox, ON_DEMAND);
    home.token("--force-refresh");
    home.stop_daemon(Signal::KILL);
    home.token("");
    assert_eq!(
        sandbox.count(On::Refresh.with("refresh_token", &refresh_token(&sandbox))),
        2
    );
}
