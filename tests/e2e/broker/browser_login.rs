//! Discovery, and the code flow with its callback.

use std::io::Write;
use std::net::TcpStream;

use authd_testkit::{
    Browser, Fault, Home, On, Page, Process, Sandbox, Signal, free_port, http, query_param,
    wait_until,
};
use serde_json::json;
use url::Url;

use super::assert_nothing_saved;

const OIDC_METADATA: &str = "/.well-known/openid-configuration";
const OAUTH_METADATA: &str = "/.well-known/oauth-authorization-server";

#[test]
fn discovery_asks_oidc_first_and_is_cached() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    home.token("--force-refresh");
    home.token("--audience billing");
    home.login(&sandbox, "");
    assert_eq!(
        (sandbox.count(OIDC_METADATA), sandbox.count(OAUTH_METADATA)),
        (1, 0)
    );
}

#[test]
fn a_plain_oauth_server_works_with_rfc_8414_and_no_id_token() {
    let sandbox = Sandbox::with(|settings| {
        settings.oidc_discovery = false;
        settings.opaque_access_tokens = true;
        settings.id_token = authd_testkit::IdToken::Absent;
    });
    sandbox.edit(On::Discovery, |metadata| metadata["jwks_uri"] = json!(null));
    let home = Home::signed_in(&sandbox, "scopes = [\"read\"]");
    assert!(sandbox.accepts(&home.token("--force-refresh")).is_some());
    assert_eq!(sandbox.count(OAUTH_METADATA), 1);
}

#[test]
fn metadata_for_another_issuer_is_refused() {
    let sandbox = Sandbox::start();
    let other = sandbox.url("/other");
    sandbox.edit(On::Discovery, move |metadata| {
        metadata["issuer"] = json!(other);
    });
    Home::with_provider(&sandbox, "")
        .client("login --no-browser")
        .fails(2, "issuer");
}

#[test]
fn every_login_has_its_own_pkce_state_and_nonce() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    home.login(&sandbox, "");
    let [first, second] = &sandbox.requests(On::Authorize)[..] else {
        panic!("expected two logins")
    };
    assert_eq!(first.param("code_challenge_method").unwrap(), "S256");
    for name in ["code_challenge", "state", "nonce"] {
        assert!(
            first.param(name).unwrap().len() >= 22,
            "{name} has under 128 bits"
        );
        assert_ne!(first.param(name), second.param(name));
    }
    assert!(
        first
            .param("redirect_uri")
            .unwrap()
            .starts_with("http://127.0.0.1:")
    );
}

#[test]
fn the_client_opens_the_browser_and_nothing_else_does() {
    let sandbox = Sandbox::start();
    let home = Home::with_provider(&sandbox, "");
    // The daemon starts without BROWSER, so it cannot be the one to open it.
    let _daemon = home.daemon();
    home.set_env(
        "BROWSER",
        home.script("browser", r#"echo "$1" >>"$HOME/opened""#),
    );
    let opened = || std::fs::read_to_string(home.path("opened")).unwrap_or_default();
    for command in ["token", "token --audience billing", "info", "orgs"] {
        home.client(command).fails(3, "auth-client login corp");
    }
    home.login(&sandbox, "");

    let mut login = home.client("login").spawn();
    let url = login.login_url();
    wait_until("the browser to open", || opened().contains(&url));
    let page = Browser::new().visit(&url);
    assert_eq!(login.wait().ok().says("alice@example.com").stdout, "");
    assert_eq!(opened(), format!("{url}\n"));
    assert_eq!(
        (page.status, page.header("cache-control")),
        (200, "no-store")
    );
}

#[test]
fn a_configured_redirect_uri_is_used_exactly() {
    let sandbox = Sandbox::start();
    let redirect_uri = format!("http://localhost:{}/oauth/done", free_port());
    let home = Home::signed_in(&sandbox, &format!("redirect_uri = \"{redirect_uri}\""));
    assert_eq!(
        sandbox.last(On::Code).param("redirect_uri").unwrap(),
        redirect_uri
    );
    // The port is free for the next login at once.
    home.login(&sandbox, "");
}

#[test]
fn stray_requests_do_not_end_the_login() {
    let mut pending = Pending::start();
    let callback = Url::parse(&pending.callback).unwrap();
    let address = callback.socket_addrs(|| None).unwrap()[0];
    let _idle = TcpStream::connect(address).unwrap();
    TcpStream::connect(address)
        .unwrap()
        .write_all(b"\x16\x03\x01 not HTTP\r\n\r\n")
        .unwrap();
    let wrong_state = pending.callback_with(&[("state", Some("wrong"))]);
    for request in [
        http().get(callback.join("/favicon.ico").unwrap()),
        http().get(callback.join(callback.path()).unwrap()),
        http().get(&wrong_state),
        http().get(pending.callback_with(&[("state", None)])),
        http().get(format!("{wrong_state}&error=access_denied")),
        http()
            .get(&pending.callback)
            .header("host", format!("rebound.example:{}", address.port())),
    ] {
        let page = Page::fetch(request);
        assert!((400..500).contains(&page.status), "{page:?}");
    }
    assert_eq!(pending.sandbox.count(On::Code), 0);

    assert_eq!(Browser::new().visit(&pending.callback).status, 200);
    pending.login.wait().ok();
}

#[test]
fn a_wrong_or_missing_iss_is_refused_before_the_code_is_sent() {
    for iss in [Some("https://other.example"), None] {
        let mut pending = Pending::start();
        Browser::new().visit(&pending.callback_with(&[("iss", iss)]));
        pending.login.wait().fails(4, "iss");
        assert_eq!(pending.sandbox.count(On::Code), 0);
        assert_nothing_saved(&pending.home, &pending.sandbox);
    }
}

#[test]
fn the_providers_refusal_is_shown_escaped() {
    let mut pending = Pending::start();
    let description = "<script>alert(1)</script> ask \u{1b}[31myour admin";
    let refusal = [
        ("code", None),
        ("error", Some("access_denied")),
        ("error_description", Some(description)),
    ];
    let page = Browser::new().visit(&pending.callback_with(&refusal));
    assert!(
        page.body.contains("&lt;script&gt;") && !page.body.contains("<script>alert"),
        "{page:?}"
    );
    pending.login.wait().fails(4, "your admin").lacks("\u{1b}");
}

#[test]
fn the_page_does_not_claim_success_when_the_code_is_refused() {
    let mut pending = Pending::start();
    pending
        .sandbox
        .once(On::Code, Fault::error(400, "invalid_grant"));
    let page = Browser::new().visit(&pending.callback);
    assert!(page.body.contains("invalid_grant"), "{page:?}");
    pending.login.wait().fails(4, "invalid_grant");
    assert_nothing_saved(&pending.home, &pending.sandbox);
}

#[test]
fn a_pasted_redirect_url_completes_the_login_after_a_wrong_one() {
    let mut pending = Pending::start();
    pending.login.send_line("not a URL");
    pending
        .login
        .send_line(&pending.callback_with(&[("state", Some("wrong"))]));
    pending
        .login
        .send_line(&format!("  {}\r", pending.callback));
    pending.login.wait().ok();
    assert_eq!(pending.sandbox.count(On::Code), 1);
    assert!(pending.sandbox.accepts(&pending.home.token("")).is_some());
}

#[test]
fn a_closed_stdin_still_waits_for_the_callback() {
    let mut pending = Pending::start();
    pending.login.close_stdin();
    Browser::new().visit(&pending.callback);
    pending.login.wait().ok();
}

#[test]
fn later_logins_join_the_pending_one_and_outlive_its_first_caller() {
    let mut pending = Pending::start();
    let mut joiners = [(); 2].map(|()| pending.home.client("login --no-browser").spawn());
    for joiner in &mut joiners {
        assert_eq!(
            query_param(&joiner.login_url(), "state"),
            query_param(&pending.callback, "state")
        );
    }
    pending.home.client("token").fails(3, "auth-client login");
    pending.login.kill();

    Browser::new().visit(&pending.callback);
    for joiner in &mut joiners {
        joiner.wait().ok();
    }
    assert_eq!(pending.sandbox.count(On::Code), 1);
}

#[test]
fn ctrl_c_closes_the_callback() {
    let sandbox = Sandbox::start();
    let port = free_port();
    let home = Home::with_provider(
        &sandbox,
        &format!("redirect_uri = \"http://127.0.0.1:{port}/callback\""),
    );
    let mut login = home.client("login --no-browser").spawn();
    login.login_url();
    login.signal(Signal::INT);
    assert_eq!(login.wait().code(), Some(130));
    wait_until("the callback to close", || {
        TcpStream::connect(("127.0.0.1", port)).is_err()
    });
    home.login(&sandbox, "");
}

/// A login that the provider has approved, and whose callback has not been called.
struct Pending {
    login: Process,
    callback: String,
    home: Home,
    sandbox: Sandbox,
}

impl Pending {
    fn start() -> Self {
        let sandbox = Sandbox::start();
        let home = Home::with_provider(&sandbox, "");
        let mut login = home.client("login --no-browser").spawn();
        let callback = Browser::new().callback_url(&login.login_url());
        Self {
            login,
            callback,
            home,
            sandbox,
        }
    }

    /// The callback URL with parameters set or, by `None`, removed.
    fn callback_with(&self, changes: &[(&str, Option<&str>)]) -> String {
        let original = Url::parse(&self.callback).unwrap();
        let kept = original
            .query_pairs()
            .filter(|(name, _)| changes.iter().all(|change| change.0 != name));
        let set = changes
            .iter()
            .filter_map(|(name, value)| Some((name, (*value)?)));
        let mut url = original.clone();
        url.query_pairs_mut()
            .clear()
            .extend_pairs(kept)
            .extend_pairs(set);
        url.into()
    }
}
