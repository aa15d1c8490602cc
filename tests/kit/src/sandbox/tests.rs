//! The other tests prove nothing unless the sandbox is as strict as it says.

use serde_json::{Value, json};

use super::grants::{DEVICE_CODE, TOKEN_EXCHANGE};
use crate::{Browser, Fault, On, Page, Reply, Sandbox, claims, http, query_param};

const VERIFIER: &str = "a-verifier-of-the-least-length-that-is-legal";
const REDIRECT: &str = "http://127.0.0.1:1/callback";

#[test]
fn a_code_needs_its_verifier_redirect_and_client_and_works_once() {
    let sandbox = Sandbox::start_tls();
    let challenge = crate::jwt::encode(aws_lc_rs::digest::digest(
        &aws_lc_rs::digest::SHA256,
        VERIFIER.as_bytes(),
    ));
    let callback = Browser::new().callback_url(&sandbox.url(&format!(
        "/authorize?client_id=cli&response_type=code&scope=openid&nonce=n&redirect_uri={REDIRECT}\
         &code_challenge_method=S256&code_challenge={challenge}"
    )));
    let code = query_param(&callback, "code").unwrap();
    let redeem = |changes: &[(&str, &str)]| {
        let form = [
            ("code", code.as_str()),
            ("code_verifier", VERIFIER),
            ("redirect_uri", REDIRECT),
        ];
        grant(&sandbox, "authorization_code", &[changes, &form].concat())
    };

    assert_eq!(
        redeem(&[("code_verifier", &"x".repeat(43))])["error"],
        "invalid_grant"
    );
    assert_eq!(
        redeem(&[("redirect_uri", "http://127.0.0.1:2/callback")])["error"],
        "invalid_grant"
    );
    assert_eq!(
        redeem(&[("client_id", "svc"), ("client_secret", "svc-secret")])["error"],
        "invalid_grant"
    );
    assert_eq!(
        redeem(&[("client_id", "svc"), ("client_secret", "wrong")])["error"],
        "invalid_client"
    );
    assert_eq!(
        sandbox
            .key()
            .verify(text(&redeem(&[]), "id_token"))
            .unwrap()["nonce"],
        "n"
    );
    assert_eq!(redeem(&[])["error"], "invalid_grant");
    assert_eq!(sandbox.live_logins(), 0);
}

#[test]
fn reusing_a_refresh_token_ends_the_family() {
    let sandbox = Sandbox::start();
    let first = sign_in(&sandbox);
    let second = refresh(&sandbox, &first);
    assert!(sandbox.accepts(text(&second, "access_token")).is_some());

    assert_eq!(refresh(&sandbox, &first)["error"], "invalid_grant");
    assert_eq!(refresh(&sandbox, &second)["error"], "invalid_grant");
    assert!(sandbox.accepts(text(&second, "access_token")).is_none());
    assert_eq!(sandbox.reuses(), 1);
}

#[test]
fn tokens_expire_by_its_clock() {
    let sandbox = Sandbox::with(|settings| settings.refresh_ttl = Some(1000));
    let login = sign_in(&sandbox);
    sandbox.set(|settings| settings.clock_offset = 1001);
    assert!(sandbox.accepts(text(&login, "access_token")).is_none());
    assert_eq!(refresh(&sandbox, &login)["error"], "invalid_grant");
}

#[test]
fn only_a_member_gets_an_org_token_and_it_opens_only_that_org() {
    let sandbox = Sandbox::start();
    let login = sign_in(&sandbox);
    let exchange = |org| {
        let kind = (
            "subject_token_type",
            "urn:ietf:params:oauth:token-type:access_token",
        );
        let subject = ("subject_token", text(&login, "access_token"));
        grant(
            &sandbox,
            TOKEN_EXCHANGE,
            &[
                subject,
                kind,
                ("organization", org),
                ("audience", "billing"),
            ],
        )
    };
    assert_eq!(exchange("gamma")["error"], "access_denied");
    let reply = exchange("acme");
    let token = text(&reply, "access_token");
    assert_eq!(claims(token)["aud"], "billing");
    let call = |path| Page::fetch(http().get(sandbox.url(path)).bearer_auth(token)).status;
    assert_eq!((call("/api/orgs/acme"), call("/api/orgs/beta")), (200, 403));
}

#[test]
fn a_device_code_waits_for_approval() {
    let sandbox = Sandbox::start();
    let device = Page::fetch(
        http()
            .post(sandbox.url("/device"))
            .form(&[("client_id", "cli")]),
    )
    .json();
    let poll = || {
        grant(
            &sandbox,
            DEVICE_CODE,
            &[("device_code", text(&device, "device_code"))],
        )
    };
    assert_eq!(poll()["error"], "authorization_pending");
    sandbox.approve(text(&device, "user_code"));
    assert!(poll()["refresh_token"].is_string());
    assert_eq!(poll()["error"], "invalid_grant");
}

#[test]
fn faults_queue_and_strike_before_or_after_rotation() {
    let sandbox = Sandbox::start();
    let login = sign_in(&sandbox);
    sandbox.once(On::Refresh, Fault::error(503, "before"));
    sandbox.once(
        On::Refresh,
        Fault::ReplyAfter(Reply::error(503, "after", "")),
    );
    assert_eq!(refresh(&sandbox, &login)["error"], "before");
    assert_eq!(sandbox.refresh_tokens().len(), 1);
    assert_eq!(refresh(&sandbox, &login)["error"], "after");
    assert_eq!(
        (sandbox.refresh_tokens().len(), sandbox.count(On::Refresh)),
        (2, 2)
    );
}

#[test]
fn a_hold_keeps_one_reply_while_others_pass() {
    let sandbox = Sandbox::start();
    let login = sign_in(&sandbox);
    let hold = sandbox.hold_after(On::Refresh);
    std::thread::scope(|scope| {
        let refreshing = scope.spawn(|| refresh(&sandbox, &login));
        hold.wait_for_request();
        assert_eq!(sandbox.refresh_tokens().len(), 2);
        sign_in(&sandbox);
        assert!(!refreshing.is_finished());
        hold.release();
        assert!(refreshing.join().unwrap()["access_token"].is_string());
    });
}

#[test]
fn it_drops_connections_and_comes_back_on_its_port() {
    let sandbox = Sandbox::start();
    sandbox.edit(On::Jwks, |jwks| {
        *jwks = json!({"keys": null, "edited": true});
    });
    let fetch = || http().get(sandbox.url("/jwks")).send();
    sandbox.once(On::Jwks, Fault::Disconnect);
    assert!(!fetch().unwrap_err().is_connect());
    sandbox.go_offline();
    assert!(fetch().unwrap_err().is_connect());
    sandbox.go_online();
    assert_eq!(fetch().unwrap().text().unwrap(), r#"{"edited":true}"#);
}

fn grant(sandbox: &Sandbox, grant_type: &str, fields: &[(&str, &str)]) -> Value {
    let form = [fields, &[("grant_type", grant_type), ("client_id", "cli")]].concat();
    Page::fetch(http().post(sandbox.url("/token")).form(&form)).json()
}

fn sign_in(sandbox: &Sandbox) -> Value {
    grant(
        sandbox,
        "password",
        &[("username", "alice"), ("password", "alice-password")],
    )
}

fn refresh(sandbox: &Sandbox, reply: &Value) -> Value {
    grant(
        sandbox,
        "refresh_token",
        &[("refresh_token", text(reply, "refresh_token"))],
    )
}

fn text<'a>(reply: &'a Value, field: &str) -> &'a str {
    reply[field]
        .as_str()
        .unwrap_or_else(|| panic!("no {field} in {reply}"))
}
