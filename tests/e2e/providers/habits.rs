//! Replies as providers really send them.

use std::net::TcpListener;
use std::time::Duration;

use authd_testkit::{
    Fault, Filter, Home, Idp, Key, On, Reply, Sandbox, Signal, free_port, query_param, wait_until,
};
use serde_json::{Value, json};

use super::seconds_left;
use crate::common::status;

fn opaque() -> Sandbox {
    Sandbox::with(|settings| settings.opaque_access_tokens = true)
}

#[test]
fn expires_in_may_be_a_string() {
    let sandbox = opaque();
    sandbox.edit(On::Token, |reply| reply["expires_in"] = json!("3599"));
    assert!((3540..=3599).contains(&seconds_left(&Home::signed_in(&sandbox, ""), "")));
}

#[test]
fn with_no_expires_in_the_jwt_or_else_the_default_decides() {
    for (sandbox, keys, lifetime) in [
        (Sandbox::start(), "", 600),
        (opaque(), "", 300),
        (opaque(), "default_lifetime = '2h'", 7200),
    ] {
        sandbox.edit(On::Token, |reply| reply["expires_in"] = Value::Null);
        assert!(
            (lifetime - 60..=lifetime)
                .contains(&seconds_left(&Home::signed_in(&sandbox, keys), "")),
            "{keys}"
        );
    }
}

#[test]
fn a_refresh_with_neither_refresh_token_nor_id_token_keeps_the_old_ones() {
    let sandbox = Sandbox::with(|settings| settings.rotation = false);
    sandbox.edit(On::Refresh, |reply| {
        (reply["id_token"], reply["token_type"]) = (Value::Null, Value::Null);
    });
    let home = Home::signed_in(&sandbox, "");
    let id_token = home.token("--id-token");
    home.token("--force-refresh");
    assert_eq!(home.token("--id-token --force-refresh"), id_token);
    home.stop_daemon(Signal::KILL);
    assert!(sandbox.accepts(&home.token("")).is_some());
}

#[test]
fn a_login_without_a_refresh_token_warns_and_lasts_until_expiry() {
    let sandbox = Sandbox::with(|settings| settings.refresh_tokens = false);
    let home = Home::with_provider(&sandbox, "scopes = 'openid'");
    home.login(&sandbox, "")
        .says("no refresh token")
        .says("auth-client login corp --scope offline_access");
    let token = home.token("");
    home.stop_daemon(Signal::KILL);
    assert_eq!(home.token(""), token);

    sandbox.set(|settings| settings.access_ttl = 3);
    home.login(&sandbox, "");
    wait_until("the login to end", || {
        home.client("token").run().code() == Some(3)
    });
    assert_eq!(status(&home)["state"], "login-required");
}

#[test]
fn a_device_login_reads_every_dialect_of_waiting() {
    let sandbox = Sandbox::start();
    sandbox.edit(On::DeviceStart, |reply| {
        reply["verification_url"] = reply["verification_uri"].take();
        (reply["verification_uri_complete"], reply["interval"]) = (Value::Null, json!("1"));
    });
    sandbox.once(
        On::DevicePoll,
        Fault::Reply(Reply::form(200, &[("error", "authorization_pending")])),
    );
    sandbox.once(On::DevicePoll, Fault::error(428, "authorization_pending"));
    sandbox.once(On::DevicePoll, Fault::status(503));
    sandbox.once(On::DevicePoll, Fault::error(403, "slow_down"));
    Home::with_provider(&sandbox, "")
        .device_login(&sandbox, "")
        .says(&sandbox.url("/activate"));
    let polls = sandbox.requests(On::DevicePoll);
    assert!(polls[4].at - polls[3].at >= Duration::from_secs(6));
}

#[test]
fn with_no_interval_polls_are_five_seconds_apart() {
    let sandbox = Sandbox::start();
    sandbox.edit(On::DeviceStart, |reply| reply["interval"] = Value::Null);
    Home::with_provider(&sandbox, "").device_login(&sandbox, "");
    assert!(
        sandbox.last(On::DevicePoll).at - sandbox.last(On::DeviceStart).at
            >= Duration::from_secs(5)
    );
}

#[test]
fn bad_refresh_token_with_status_200_ends_the_login() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    sandbox.once(
        On::Refresh,
        Fault::Reply(Reply::json(200, json!({"error": "bad_refresh_token"}))),
    );
    home.client("token --force-refresh")
        .fails(3, "bad_refresh_token")
        .says("auth-client login corp");
    assert!(
        home.files_containing(&sandbox.refresh_tokens()[0])
            .is_empty()
    );
}

#[test]
fn an_issuer_with_a_tenant_placeholder_needs_the_entra_preset_and_a_matching_tid() {
    let sandbox = Sandbox::start();
    let (template, own) = (sandbox.url("/{tenantid}/v2.0"), sandbox.url("/t-1/v2.0"));
    sandbox.route(
        "/common/v2.0/.well-known/openid-configuration",
        move |provider, request| {
            let mut request = request.clone();
            request.path = "/.well-known/openid-configuration".into();
            let mut reply = provider.handle(&request);
            reply.edit_json(|it| {
                (
                    it["issuer"],
                    it["authorization_response_iss_parameter_supported"],
                ) = (json!(template), Value::Null);
            });
            reply
        },
    );
    sandbox.rewrite(On::Authorize, |_, reply| {
        let location = &mut reply
            .headers
            .iter_mut()
            .find(|(name, _)| name == "location")
            .unwrap()
            .1;
        *location = location.replace("iss=", "ignored=");
    });
    let home = super::home_with(&sandbox.url("/common/v2.0"), "client_id = 'cli'");
    home.client("login --no-browser").fails(2, "`entra` preset");

    home.add_config("preset = 'entra'");
    for (tid, signs_in) in [
        (json!("t-2"), false),
        (Value::Null, false),
        (json!("t-1"), true),
    ] {
        let own = own.clone();
        sandbox.edit_id_claims(move |claims| {
            (claims["iss"], claims["tid"]) = (json!(own), tid.clone());
        });
        assert_eq!(
            home.try_login(&sandbox, "").code(),
            Some(if signs_in { 0 } else { 4 })
        );
    }
}

#[test]
fn keys_that_are_not_for_signatures_are_skipped() {
    let sandbox = Sandbox::start();
    sandbox.edit(On::Jwks, |set| {
        let mut for_encryption = Key::stranger().jwk();
        (for_encryption["use"], for_encryption["kid"]) =
            (json!("enc"), set["keys"][0]["kid"].clone());
        for_encryption["alg"] = json!("RSA-OAEP");
        let keys = set["keys"].as_array_mut().unwrap();
        keys.splice(
            0..0,
            [
                for_encryption,
                json!({"kty": "AKP", "kid": "future", "pub": "AAAA"}),
            ],
        );
    });
    assert_eq!(status(&Home::signed_in(&sandbox, ""))["subject"], "alice");
}

/// Gives a refresh token only to a login that has `name=value`.
fn refresh_token_only_with(sandbox: &Sandbox, name: &'static str, value: &'static str) {
    sandbox.route(
        Filter::new(|request| matches!(&*request.path, "/authorize" | "/device")),
        move |provider, request| {
            provider.set(|settings| {
                settings.refresh_tokens = request.param(name).as_deref() == Some(value);
            });
            provider.handle(request)
        },
    );
}

fn asks_for_offline_access(on: On) -> Filter {
    Filter::new(move |request| {
        on.matches(request) && request.param("scope").unwrap().contains("offline_access")
    })
}

#[test]
fn a_provider_that_ignores_offline_access_without_consent_still_gives_a_refresh_token() {
    let sandbox = Sandbox::start();
    refresh_token_only_with(&sandbox, "prompt", "consent");
    Home::signed_in(&sandbox, "").token("--force-refresh");
    assert_eq!(sandbox.count(On::Refresh), 1);
}

#[test]
fn a_provider_that_refuses_offline_access_still_gives_a_refresh_token() {
    for (is_device, is_announced) in [(false, false), (true, false), (false, true)] {
        let sandbox = Sandbox::start();
        refresh_token_only_with(&sandbox, "access_type", "offline");
        sandbox.always(
            asks_for_offline_access(On::DeviceStart),
            Fault::error(400, "invalid_scope"),
        );
        sandbox.route(asks_for_offline_access(On::Authorize), move |_, request| {
            let (back, state) = (
                request.param("redirect_uri").unwrap(),
                request.param("state").unwrap(),
            );
            if is_announced {
                Reply::html(400, "Error 400: invalid_scope")
            } else {
                Reply::redirect(&format!("{back}?error=invalid_scope&state={state}"))
            }
        });
        if is_announced {
            sandbox.edit(On::Discovery, |it| {
                it["scopes_supported"] = json!(["openid"]);
            });
        }
        // A scope that a person names is sent even so, and one that `provider add` wrote is not.
        let api_url = if is_announced {
            "api_url = 'https://api.test'"
        } else {
            ""
        };
        let keys = format!("scopes = ['openid', 'offline_access']\n{api_url}");
        let home = Home::with_provider(&sandbox, &keys);
        if is_device {
            home.device_login(&sandbox, "")
        } else {
            home.login(&sandbox, "")
        }
        .lacks("warning: no refresh");
        home.token("--force-refresh");
        assert_eq!(sandbox.count(On::Refresh), 1);
    }
}

#[test]
fn a_token_for_another_org_is_refused() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    sandbox.edit_access_claims(|claims| claims["org_id"] = json!("beta"));
    home.client("token --org acme")
        .fails(4, "`beta`")
        .lacks("eyJ");
}

#[test]
fn a_localhost_redirect_is_paste_only_if_either_address_is_taken() {
    let sandbox = Sandbox::start();
    let port = free_port();
    let home = Home::with_provider(
        &sandbox,
        &format!("redirect_uri = 'http://localhost:{port}'"),
    );
    let squatter = TcpListener::bind(("::1", port)).expect("this test needs IPv6 on loopback");
    let mut pasted = home.client("login --no-browser").spawn();
    let redirect = sandbox.browser().callback_url(&pasted.login_url());
    pasted.send_line(&redirect);
    pasted
        .wait()
        .ok()
        .says(&format!("holds port {port} on ::1"));

    drop(squatter);
    // Another thread's child shares the listener until it has started its program.
    wait_until("the port to close", || {
        std::net::TcpStream::connect(("::1", port)).is_err()
    });
    let mut login = home.client("login --no-browser").spawn();
    let url = login.login_url();
    assert_eq!(
        query_param(&url, "redirect_uri").unwrap(),
        format!("http://localhost:{port}")
    );
    sandbox.browser().visit(&url);
    login.wait().ok();
}
