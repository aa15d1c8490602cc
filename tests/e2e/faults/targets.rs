//! A failure stays with the org or audience that met it, and a blip costs no request.

use std::time::Duration;

use authd_testkit::{Fault, Filter, Home, On, Reply, Sandbox, Signal, claims, wait_until};
use serde_json::{Value, json};

use super::assert_login_is_whole;
use crate::common::status;

const BY_REFRESH: &str = "exchange = { kind = 'refresh', org_param = 'organization' }\n";
const LENT: &str =
    "[profile.lent]\norg = 'acme'\n[socket.box]\npath = '~/box.sock'\nprofiles = 'lent'\n";

fn by_endpoint(sandbox: &Sandbox) -> String {
    sandbox.route("/mint", |provider, request| {
        provider.org_token(request, "org_id")
    });
    format!(
        "exchange = {{ kind = 'org-endpoint', url = '{}' }}\n",
        sandbox.url("/mint")
    )
}

/// The requests of any kind that ask for this org.
fn asking_for(org: &'static str) -> Filter {
    Filter::new(move |request| request.body.contains(org))
}

fn with_retry_after(status: u16, seconds: &str) -> Fault {
    let body = json!({"error": "slow", "error_description": "secret-merger is busy"});
    Fault::Reply(Reply::json(status, body).header("retry-after", seconds))
}

#[test]
fn one_failing_org_holds_back_no_other_with_any_exchange_or_sign_in() {
    let machine = "method = 'client-credentials'\nclient_secret_file = '~/secret'\n";
    for fault in [
        with_retry_after(503, "3600"),
        Fault::status(500),
        Fault::error(400, "unauthorized_client"),
    ] {
        let sandbox = Sandbox::start();
        sandbox.always(asking_for("beta"), fault);

        let service = Home::with_provider(&sandbox, &format!("{machine}{BY_REFRESH}"));
        service.set_config(service.config().replace("\"cli\"", "\"svc\""));
        service.write("secret", "svc-secret");
        let people =
            ["", BY_REFRESH, &by_endpoint(&sandbox)].map(|keys| Home::signed_in(&sandbox, keys));

        for home in people.iter().chain([&service]) {
            assert!(!home.client("token --org beta").run().status.success());
            assert_eq!(claims(&home.token("--org acme"))["org_id"], "acme");
            home.token("--force-refresh");
        }
    }
}

#[test]
fn a_refusal_is_backed_off_from_too() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, &by_endpoint(&sandbox));
    wait_until("three tries", || {
        home.client("token --org gamma").fails(4, "gamma");
        sandbox.count("/mint") == 3
    });

    let tries = sandbox.requests("/mint");
    assert!(tries[2].at - tries[0].at >= Duration::from_millis(750));
}

#[test]
fn a_rate_limit_holds_back_every_org_and_names_none() {
    for keys in ["", BY_REFRESH] {
        let sandbox = Sandbox::start();
        let home = Home::signed_in(&sandbox, &format!("{keys}{LENT}"));
        sandbox.once(asking_for("secret-merger"), with_retry_after(429, "3600"));
        home.client("token --org secret-merger").fails(5, "429");

        let lent = home
            .client("token")
            .env("AUTHD_SOCK", home.path("box.sock"));
        lent.fails(5, "429")
            .says("try again in")
            .lacks("secret-merger");
        assert_eq!(sandbox.count(asking_for("acme")), 0);
    }
}

#[test]
fn one_orgs_listing_holds_back_no_other() {
    let sandbox = Sandbox::start();
    sandbox.always("/orgs/acme/workspaces", with_retry_after(503, "600"));
    sandbox.route("/orgs/beta/workspaces", |_, _| {
        Reply::json(200, json!(["live"]))
    });
    let home = Home::signed_in(&sandbox, "");

    for _ in 0..2 {
        home.client("workspaces --org acme").fails(5, "503");
    }
    assert_eq!(sandbox.count("/orgs/acme/workspaces"), 1);

    sandbox.once("/orgs/beta/workspaces", Fault::status(503));
    home.client("workspaces --org beta").ok().prints("live");
}

#[test]
fn a_gateways_404_and_a_rate_limit_are_outages_that_the_cached_token_outlives() {
    let gateway = Fault::Reply(Reply::text(404, "text/plain", "404 page not found"));
    let rate_limit = Fault::Reply(Reply::error(429, "slow_down", "").header("retry-after", "60"));
    for fault in [gateway, rate_limit] {
        let sandbox = Sandbox::start();
        let home = Home::signed_in(&sandbox, &by_endpoint(&sandbox));
        let token = home.token("--org acme");

        sandbox.always("/mint", fault);
        home.client("token --org acme --force-refresh")
            .fails(5, "HTTP 4");
        assert_eq!(home.token("--org acme"), token);
    }
}

#[test]
fn a_blip_is_ridden_out_wherever_trying_again_is_safe() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    for (on, flags, fault) in [
        (On::Refresh, "", Fault::status(503)),
        (On::Refresh, "", Fault::status(429)),
        (On::Exchange, "--org acme", Fault::status(500)),
        (On::Exchange, "--org acme", Fault::Disconnect),
        (
            On::Exchange,
            "--org acme",
            Fault::Reply(Reply::html(200, "<html>")),
        ),
    ] {
        sandbox.forget_requests();
        sandbox.once(on, fault.clone());
        sandbox.once(on, fault);

        home.token(&format!("--force-refresh {flags}"));
        assert_eq!(sandbox.count(on), 3);
    }
    assert_login_is_whole(&home, &sandbox);
}

#[test]
fn a_refresh_that_may_have_been_acted_on_is_not_sent_again_for_the_same_request() {
    for fault in [Fault::status(500), Fault::status(502), Fault::Disconnect] {
        let sandbox = Sandbox::start();
        let home = Home::signed_in(&sandbox, "");
        sandbox.once(On::Refresh, fault);

        home.client("token --force-refresh").fails(5, "refresh");
        assert_eq!(sandbox.count(On::Refresh), 1);
    }
}

#[test]
fn a_lost_reply_fails_the_request_that_sent_the_refresh_and_no_other() {
    for (first_flags, second_flags, org) in [
        ("--org acme", "--org beta", json!("beta")),
        ("--org acme", "--org acme", json!("acme")),
        ("", "", Value::Null),
    ] {
        let sandbox = Sandbox::start();
        let home = Home::signed_in(&sandbox, "");
        home.stop_daemon(Signal::TERM);
        let held = sandbox.hold(On::Refresh);
        sandbox.once(On::Refresh, Fault::Disconnect);

        let mut first = home.client("token").words(first_flags).spawn();
        held.wait_for_request();
        let mut second = home.client("token").words(second_flags).spawn();
        // A later request through the same daemon gives the second time to arrive.
        home.client("status").ok();
        held.release();

        first.wait().fails(5, "outcome is unknown");
        assert_eq!(claims(&second.wait().ok().line())["org_id"], org);
        assert_eq!(sandbox.count(On::Refresh), 2);
    }
}

#[test]
fn two_lost_replies_in_a_row_fail_two_requests_and_no_third() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    sandbox.once(On::Refresh, Fault::Disconnect);
    sandbox.once(On::Refresh, Fault::Disconnect);

    for _ in 0..2 {
        home.client("token --force-refresh")
            .fails(5, "outcome is unknown");
    }
    home.token("--force-refresh");

    assert_eq!(sandbox.count(On::Refresh), 3);
    assert_login_is_whole(&home, &sandbox);
}

#[test]
fn a_blip_after_a_lost_reply_is_ridden_out() {
    for blip in [Fault::status(503), Fault::status(429)] {
        let sandbox = Sandbox::start();
        let home = Home::signed_in(&sandbox, "");
        sandbox.once(On::Refresh, Fault::Disconnect);
        sandbox.once(On::Refresh, blip);

        home.client("token --force-refresh")
            .fails(5, "outcome is unknown");
        home.token("--force-refresh");

        assert_eq!(sandbox.count(On::Refresh), 3);
        assert_login_is_whole(&home, &sandbox);
    }
}

#[test]
fn a_provider_that_loses_every_reply_is_left_alone() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    sandbox.always(On::Refresh, Fault::Disconnect);

    let mut requests = 0;
    wait_until("a request that is refused without a refresh", || {
        home.client("token --force-refresh")
            .fails(5, "outcome is unknown");
        requests += 1;
        sandbox.count(On::Refresh) < requests
    });
    assert!(requests > 3);
}

#[test]
fn a_provider_that_stays_down_gets_one_try_for_each_back_off() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    sandbox.always(On::Refresh, Fault::status(503));
    home.client("token --force-refresh").fails(5, "503");
    assert_eq!(sandbox.count(On::Refresh), 3);

    wait_until("the next try", || {
        home.client("token --force-refresh").fails(5, "503");
        sandbox.count(On::Refresh) > 3
    });
    assert_eq!(sandbox.count(On::Refresh), 4);
}

#[test]
fn a_cached_subject_serves_an_exchange_while_no_longer_one_can_be_had() {
    let sandbox =
        Sandbox::with(|settings| (settings.access_ttl, settings.exchanged_ttl) = (600, 3600));
    let home = Home::signed_in(&sandbox, "");
    sandbox.always(On::Refresh, Fault::status(500));

    wait_until("a refresh for a longer subject", || {
        home.token("--org acme --force-refresh --min-ttl 598");
        sandbox.count(On::Refresh) > 0
    });
}

#[test]
fn where_invalid_grant_can_be_about_one_api_the_login_is_kept() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(
        &sandbox,
        "invalid_grant_ends_login = false\nexchange.kind = 'refresh'",
    );
    let needs_mfa =
        Filter::new(|request| On::Refresh.matches(request) && !request.body.contains("reports"));
    sandbox.always(needs_mfa, Fault::error(400, "invalid_grant"));

    home.client("token --force-refresh")
        .fails(3, "auth-client login corp");
    assert_eq!(status(&home)["state"], "login-required");
    home.client("token --audience payroll")
        .fails(3, "auth-client login corp --audience payroll");
    assert_eq!(claims(&home.token("--audience reports"))["aud"], "reports");

    sandbox.heal();
    home.stop_daemon(Signal::KILL);
    assert_login_is_whole(&home, &sandbox);
}
