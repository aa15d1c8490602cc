//! A provider that is unreachable, failing or slow.

use std::time::Duration;

use authd_testkit::{Fault, Home, On, Reply, Sandbox, Signal, claims, wait_until};
use serde_json::{Value, json};

use super::{assert_login_is_whole, mid_refresh, recovered};
use crate::common::status;

#[test]
fn a_refused_connection_says_that_nothing_was_sent() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    sandbox.go_offline();
    home.client("token --force-refresh")
        .fails(5, "never sent")
        .says("connection refused");
    home.token("");
    sandbox.go_online();
    assert_login_is_whole(&home, &sandbox);
}

#[test]
fn an_outage_or_a_reply_with_no_end_fails_the_caller_and_keeps_the_login() {
    for (fault, text) in [
        (Fault::status(500), "500"),
        (Fault::status(504), "outcome is unknown"),
        (Fault::Disconnect, "outcome is unknown"),
        (Fault::EndlessBody, "limit of 1048576 bytes"),
        (Fault::StalledBody, "goes on waiting"),
    ] {
        let sandbox = Sandbox::start();
        let home = Home::signed_in(&sandbox, "");
        if matches!(fault, Fault::StalledBody) {
            home.add_config("timeout = 1");
        }
        sandbox.once(On::Refresh, fault);
        home.client("token --force-refresh").fails(5, text);
        assert_login_is_whole(&home, &sandbox);
    }
}

#[test]
fn a_short_retry_after_is_waited_out() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    for (on, flags) in [
        (On::Refresh, "--force-refresh"),
        (On::Exchange, "--org acme"),
    ] {
        sandbox.once(
            on,
            Fault::Reply(Reply::status(429).header("retry-after", "2")),
        );
        home.token(flags);
        let requests = sandbox.requests(on);
        assert!(
            requests.len() == 2 && requests[1].at - requests[0].at >= Duration::from_secs(2),
            "{on:?}"
        );
    }
    assert_login_is_whole(&home, &sandbox);
}

#[test]
fn a_reply_that_comes_after_every_caller_gave_up_is_still_stored() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    home.add_config("timeout = 3");
    let (mut caller, rotated) = mid_refresh(&home, &sandbox);
    caller.wait().fails(5, "goes on waiting");
    home.client("token --force-refresh")
        .fails(5, "goes on waiting");
    assert_eq!(sandbox.count(On::Refresh), 1);
    rotated.release();
    assert_login_is_whole(&home, &sandbox);
}

#[test]
fn a_rotated_token_is_stored_though_the_rest_of_the_reply_is_useless() {
    let spoilers: [fn(&mut Value); 4] = [
        |reply| reply["access_token"] = Value::Null,
        |reply| reply["access_token"] = json!("two\nlines"),
        |reply| reply["token_type"] = json!("DPoP"),
        |reply| reply["expires_in"] = json!(-1),
    ];
    for spoil in spoilers {
        let sandbox = Sandbox::start();
        let home = Home::signed_in(&sandbox, "");
        sandbox.edit(On::Refresh, spoil);
        assert_eq!(
            home.client("token --force-refresh")
                .fails(5, "token")
                .stdout,
            ""
        );
        home.stop_daemon(Signal::KILL);
        sandbox.heal();
        assert_login_is_whole(&home, &sandbox);
    }
}

#[test]
fn a_lost_reply_is_not_resent_unasked_and_the_end_is_explained() {
    let sandbox = Sandbox::with(|settings| settings.access_ttl = 6);
    sandbox.once(On::Refresh, Fault::DisconnectAfter);
    let home = Home::signed_in(&sandbox, "");
    // Using the token has it renewed in the background, and that reply is the one that is lost.
    let token = home.token("");
    wait_until("the token to expire", || sandbox.accepts(&token).is_none());
    assert_eq!(sandbox.count(On::Refresh), 1);
    assert!(
        status(&home)["warnings"]
            .to_string()
            .contains("outcome is unknown")
    );

    home.client("token")
        .fails(3, "the reply to an earlier refresh never arrived");
    home.client("token").fails(3, "auth-client login corp");
    assert_eq!(sandbox.count(On::Refresh), 2);
}

#[test]
fn a_providers_clock_may_be_minutes_off_either_way() {
    for offset in [-900, 900] {
        let sandbox = Sandbox::with(|settings| settings.clock_offset = offset);
        sandbox.edit(On::Token, |reply| reply["expires_in"] = Value::Null);
        let home = Home::signed_in(&sandbox, "");
        for flags in ["", "--org acme", "--id-token"] {
            let token = home.client("token --format json").words(flags).ok().json();
            assert!(
                (540..=600).contains(&token["expires_in"].as_i64().unwrap()),
                "{offset} {flags}"
            );
        }
        assert_eq!(sandbox.count(On::Refresh), 0);
        assert_login_is_whole(&home, &sandbox);
    }
}

#[test]
fn keep_alive_carries_an_unused_login_past_its_idle_limit() {
    let sandbox = Sandbox::with(|settings| settings.refresh_ttl = Some(6));
    let (kept, left) = (
        Home::signed_in(&sandbox, "keep_alive = true"),
        Home::signed_in(&sandbox, ""),
    );
    // It goes on in a new daemon that nobody has asked for anything.
    kept.stop_daemon(Signal::TERM);
    let _daemon = kept.daemon();
    wait_until("the limit to pass", || sandbox.count(On::Refresh) >= 4);
    assert_eq!(claims(&kept.token("--force-refresh"))["sub"], "alice");
    left.client("token --force-refresh").fails(3, "expired");
}

#[test]
fn a_request_that_cannot_succeed_does_not_rotate_the_login_each_time() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    (0..5).for_each(|_| drop(home.client("token --min-ttl 9999").fails(1, "--min-ttl")));
    assert_eq!(sandbox.count(On::Refresh), 1);

    home.add_config("exchange = { kind = 'refresh', scope = 'organization:{org}' }");
    sandbox.edit_access_claims(|claims| claims["org_id"] = json!("beta"));
    wait_until("three tries", || {
        home.client("token --org acme").fails(4, "`beta`");
        sandbox.count(On::Refresh) == 4
    });
    let tries = sandbox.requests(On::Refresh);
    assert!(tries[3].at - tries[1].at >= Duration::from_millis(750));
}

#[test]
fn failures_with_successes_between_them_do_not_add_up() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    for (on, flags) in [
        (On::Refresh, "--force-refresh"),
        (On::Exchange, "--force-refresh --org acme"),
    ] {
        for _ in 0..5 {
            // One more than a request is retried for.
            for _ in 0..3 {
                sandbox.once(
                    on,
                    Fault::Reply(Reply::status(429).header("retry-after", "0")),
                );
            }
            home.client("token").words(flags).fails(5, "429");
            // It is told to wait a second at most, unless that has passed already.
            let next = home.client("token").words(flags).run();
            assert!(
                next.status.success() || next.stderr.contains("try again in 1 s"),
                "{next:?}"
            );
            recovered(&home, flags);
        }
    }
}
