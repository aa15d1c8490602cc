//! Browser sessions, step by step against the sandbox provider.

use std::fs;

use authd_testkit::{Fault, IdToken, On, Page, Sandbox, claims, query_param, wait_until};
use serde_json::json;

use super::proxy::{Proxy, Server, recording_backend, seen};
use super::service::*;
use super::visitor::{SESSION_COOKIE, Visitor};

const CHECK: &str = "/auth/check";
const BROWSER: &str = "browser.origins = 'https://app.example.com'\nbrowser.client_id = 'cli'";

/// The service as the web app's own origin, with further keys.
fn app(sandbox: &Sandbox, more: &str) -> (Service, Visitor) {
    let service = Service::with(sandbox, &format!("{BROWSER}\n{more}"));
    service.edit("https://app.example.com", &service.url);

    let visitor = Visitor::at(&service.url);
    (service, visitor)
}

/// Like [`app`], with Alice signed in and in `acme`.
fn signed_in(sandbox: &Sandbox, more: &str) -> (Service, Visitor) {
    let (service, mut visitor) = app(sandbox, more);
    visitor.sign_in("");
    assert_eq!(visitor.post("/auth/org", "org=acme").status, 303);
    (service, visitor)
}

/// Asserts a refusal that is shown as a page.
#[track_caller]
fn shows(page: &Page, status: u16, reason: &str) {
    assert_eq!(page.status, status, "{page:?}");
    assert!(page.header("content-type").starts_with("text/html"));
    assert!(page.body.contains(&format!("({reason})")), "{page:?}");
}

#[test]
fn sessions_are_off_unless_configured() {
    let service = Service::start(&Sandbox::start());
    let mut visitor = Visitor::at(&service.url);

    for path in ["/auth/login", "/auth/callback", "/auth/logout"] {
        refused(&visitor.open(path), 404, "not_found");
    }
    for path in ["/auth/org", "/auth/token", "/auth/logout"] {
        refused(&visitor.post(path, ""), 404, "not_found");
    }
    refused(&visitor.open(CHECK), 401, "no_credential");
}

#[test]
fn a_browser_is_sent_to_sign_in_and_a_script_is_told_where() {
    let (service, mut visitor) = app(&Sandbox::start(), "");
    let login = format!("{}/auth/login", service.url);

    let headers = [
        ("accept", "text/html"),
        ("x-forwarded-uri", "/jobs?a=1&b=2"),
    ];
    let page = visitor.send("GET", CHECK, &headers, "");
    assert_eq!(page.status, 302);
    assert!(page.header("location").starts_with(&login));
    let return_to = query_param(page.header("location"), "return_to");
    assert_eq!(return_to.unwrap(), format!("{}/jobs?a=1&b=2", service.url));

    for page in [visitor.fetch(CHECK), visitor.post("/auth/token", "")] {
        refused(&page, 401, "no_credential");
        assert_eq!(page.json()["login_url"], login);
        assert!(
            page.header("www-authenticate")
                .contains(&format!("login_url=\"{login}\""))
        );
    }
}

#[test]
fn a_session_has_the_identity_of_an_org_token_and_switches_org_with_no_new_sign_in() {
    let sandbox = Sandbox::start();
    let (service, mut visitor) = app(&sandbox, "");

    let back = visitor.sign_in("return_to=/jobs");
    refused(&visitor.fetch(CHECK), 403, "org_required");
    let picker = visitor.open(back.header("location"));
    assert!(picker.body.contains("Acme Corp") && picker.body.contains("beta"));

    let chosen = visitor.post("/auth/org", "org=acme&return_to=/jobs");
    assert_eq!(chosen.header("location"), format!("{}/jobs", service.url));

    let query = "org=acme&workspace=dev";
    let by_cookie = visitor.fetch(&format!("{CHECK}?{query}"));
    let by_token = service.check(query, &service.org_token(&alice(&sandbox), "acme"));
    for name in [
        "x-auth-subject",
        "x-auth-org",
        "x-auth-workspace",
        "x-auth-roles",
    ] {
        assert_eq!(by_cookie.header(name), by_token.header(name));
    }
    assert_eq!(by_cookie.header("x-auth-credential"), "session");

    refused(&visitor.fetch("/auth/check?org=beta"), 403, "wrong_org");
    assert_eq!(visitor.open("/auth/check?org=beta").status, 302);
    refused(&visitor.open("/auth/check?org=strangers"), 403, "wrong_org");
    shows(
        &visitor.post("/auth/org", "org=strangers"),
        403,
        "not_a_member",
    );

    visitor.post("/auth/org", "org=beta");
    assert_eq!(visitor.fetch(CHECK).header("x-auth-org"), "beta");
    assert_eq!(sandbox.count(On::Authorize), 1);
}

#[test]
fn one_org_needs_no_picker_and_none_is_said_plainly() {
    let sandbox = Sandbox::with(|settings| settings.user = "bob".into());
    let (service, mut visitor) = app(&sandbox, "");
    let back = visitor.sign_in("return_to=/jobs");
    assert_eq!(back.header("location"), format!("{}/jobs", service.url));
    assert_eq!(visitor.fetch(CHECK).header("x-auth-roles"), "engineer");

    sandbox.set(|settings| settings.groups.clear());
    let back = visitor.sign_in("prompt=login");
    assert_eq!(
        sandbox.last(On::Authorize).param("prompt").unwrap(),
        "login"
    );
    assert!(
        visitor
            .open(back.header("location"))
            .body
            .contains("no organization")
    );
    refused(&visitor.post("/auth/token", ""), 403, "org_required");
}

#[test]
fn the_cookie_is_guarded_sealed_and_good_at_its_own_origin_alone() {
    let sandbox = Sandbox::start();
    let (mut service, mut visitor) = signed_in(&sandbox, "");

    let page = visitor.post("/auth/org", "org=acme");
    for attribute in ["HttpOnly", "Secure", "SameSite=Lax", "Path=/", "Max-Age=28"] {
        assert!(page.header("set-cookie").contains(attribute), "{page:?}");
    }
    assert_eq!(visitor.cookies.keys().collect::<Vec<_>>(), [SESSION_COOKIE]);

    let cookie = visitor.cookies[SESSION_COOKIE].clone();
    let flipped = if cookie.starts_with('A') { "B" } else { "A" };
    for altered in [
        &format!("{flipped}{}", &cookie[1..]),
        &cookie[..40],
        "{}",
        "",
    ] {
        let mut forger = visitor.clone();
        forger.cookies.insert(SESSION_COOKIE.into(), altered.into());
        refused(&forger.fetch(CHECK), 401, "session_ended");
    }

    visitor.cookies.insert("another".into(), "caf\u{e9}".into());
    passes(&visitor.fetch(CHECK));
    refused(
        &visitor.send("GET", CHECK, &[("authorization", "Bearer x")], ""),
        401,
        "malformed",
    );

    service.edit("origins = '", "origins = 'https://wiki.example ");
    let at = |host| visitor.clone().send("GET", CHECK, &[("host", host)], "");
    refused(&at("wiki.example"), 401, "session_ended");
    refused(&at("unlisted.example"), 401, "no_credential");

    let mut output = service
        .process
        .terminate()
        .lacks(&cookie)
        .prints("\"session_id\"");
    for secret in sandbox.secrets() {
        output = output.lacks(&secret);
    }
}

#[test]
fn membership_is_checked_at_each_request() {
    let sandbox = Sandbox::start();
    let (service, mut visitor) = signed_in(&sandbox, "");

    service.edit(
        r#"{ trust = "corp", subject = "alice", roles = ["admin"] },"#,
        "",
    );
    assert_eq!(visitor.fetch(CHECK).header("x-auth-roles"), "engineer");

    service.edit(r#"roles = "engineer""#, r#"workspaces = "dev""#);
    passes(&visitor.fetch("/auth/check?workspace=dev"));
    refused(
        &visitor.fetch("/auth/check?workspace=production"),
        403,
        "wrong_workspace",
    );

    service.edit("/eng/", "/sales/");
    refused(&visitor.fetch(CHECK), 403, "not_a_member");
    refused(&visitor.post("/auth/token", ""), 403, "not_a_member");
    assert_eq!(visitor.open(CHECK).status, 302);

    service.edit("[trust.corp]", "[trust.corp]\nallowed_groups = '/sales/'");
    refused(&visitor.fetch(CHECK), 401, "session_ended");
}

#[test]
fn a_session_ends_with_its_lifetime_and_so_do_its_tokens() {
    let sandbox = Sandbox::start();
    let (service, mut visitor) = signed_in(&sandbox, "browser.lifetime = '5m'");

    let token = access_token(&visitor.post("/auth/token", ""));
    assert_eq!(
        service.check("org=acme", &token).header("x-auth-roles"),
        "admin,engineer"
    );
    let said = claims(&token);
    assert!(said["exp"].as_i64().unwrap() - said["iat"].as_i64().unwrap() <= 300);

    service.edit("'5m'", "2");
    visitor.sign_in("prompt=login");
    wait_until("the session to end", || visitor.fetch(CHECK).status == 401);
    refused(&visitor.fetch(CHECK), 401, "session_ended");
}

#[test]
fn signing_out_ends_every_copy_at_every_replica() {
    let sandbox = Sandbox::start();
    let (service, mut visitor) = signed_in(&sandbox, "");
    let address = service.url.trim_start_matches("http://");
    let config = service.config().replacen(address, "127.0.0.1:0", 1);
    service.home.write("replica.toml", config);
    let (_replica, url) = serve(&service.home, "replica.toml");

    let mut copy = visitor.clone();
    copy.origin = url;
    let mut check_copy = || copy.send("GET", CHECK, &[("host", address)], "");

    assert!(visitor.open("/auth/logout").body.contains("Sign out?"));
    passes(&check_copy());

    let long_over = service.home.write("ended-sessions/1000-a.ended", "");
    let out = visitor.post("/auth/logout", "");
    assert!(visitor.cookies.is_empty());
    assert!(
        visitor
            .open(out.header("location"))
            .body
            .contains("signed out")
    );
    refused(&check_copy(), 401, "session_ended");
    assert!(!long_over.exists());
}

#[test]
fn sessions_outlast_a_rotation_but_not_a_revoked_or_missing_key() {
    let (service, mut visitor) = signed_in(&Sandbox::start(), "");
    service.run("signing-key rotate").ok();
    passes(&visitor.fetch(CHECK));

    service.run("signing-key rotate --revoke-old").ok();
    refused(&visitor.fetch(CHECK), 401, "session_ended");

    fs::remove_dir_all(service.home.path("keys")).unwrap();
    refused(&visitor.fetch(CHECK), 503, "service_fault");
}

#[test]
fn only_the_apps_own_pages_can_change_anything() {
    let (service, mut visitor) = signed_in(&Sandbox::start(), "");
    let elsewhere: [&[(&str, &str)]; 4] = [
        &[],
        &[("origin", "https://evil.example")],
        &[("origin", "null"), ("sec-fetch-site", "cross-site")],
        &[
            ("origin", "http://127.0.0.1:1"),
            ("sec-fetch-site", "same-site"),
        ],
    ];

    for headers in elsewhere {
        shows(
            &visitor.send("POST", "/auth/org", headers, "org=beta"),
            403,
            "cross_origin",
        );
        shows(
            &visitor.send("POST", "/auth/logout", headers, ""),
            403,
            "cross_origin",
        );
        refused(
            &visitor.send("POST", "/auth/token", headers, ""),
            403,
            "cross_origin",
        );

        let forwarded = [headers, &[("x-forwarded-method", "DELETE")]].concat();
        refused(
            &visitor.send("GET", CHECK, &forwarded, ""),
            403,
            "cross_origin",
        );
    }
    refused(
        &visitor.send("GET", CHECK, elsewhere[1], ""),
        403,
        "cross_origin",
    );
    refused(&visitor.open("/auth/org?org=beta"), 405, "wrong_method");
    refused(&visitor.open("/auth/token"), 405, "wrong_method");

    for own in [("origin", &*service.url), ("sec-fetch-site", "same-origin")] {
        let page = visitor.send("GET", CHECK, &[own, ("x-forwarded-method", "DELETE")], "");
        assert_eq!(page.header("x-auth-org"), "acme");
    }
}

#[test]
fn the_return_address_stays_on_the_allowed_origins() {
    let (service, mut visitor) = signed_in(&Sandbox::start(), "");
    service.edit("origins = '", "origins = 'https://wiki.example ");

    for address in [
        "https://evil.example/",
        "//evil.example",
        "/%5Cevil.example",
        "/%09/evil.example",
        "javascript:alert(1)",
        "blob:https://wiki.example/1",
        "http://wiki.example/",
        "https://wiki.example:8443/",
        "https://wiki.example.evil.example/",
        "https://wiki.example@evil.example/",
    ] {
        let form = format!("org=acme&return_to={address}");
        shows(&visitor.post("/auth/org", &form), 400, "bad_return_address");
        shows(
            &visitor.open(&format!("/auth/login?{form}")),
            400,
            "bad_return_address",
        );
    }

    let too_long = "a".repeat(1024);
    for (address, expected) in [
        (
            "https://wiki.example/a",
            "https://wiki.example/a".to_owned(),
        ),
        ("/.//evil.example", format!("{}//evil.example", service.url)),
        (&too_long, format!("{}/", service.url)),
    ] {
        let page = visitor.post("/auth/org", &format!("org=acme&return_to={address}"));
        assert_eq!(page.header("location"), expected);
    }

    let misdirected = visitor.send("GET", "/auth/login", &[("host", "evil.example")], "");
    shows(&misdirected, 400, "unknown_origin");
}

#[test]
fn a_callback_counts_once_and_only_in_the_browser_that_began_it() {
    let sandbox = Sandbox::start();
    let (service, mut visitor) = app(&sandbox, "");
    let [first_tab, second_tab] = ["", ""].map(|query| visitor.start_sign_in(query));

    let mut victim = Visitor::at(&service.url);
    victim.start_sign_in("");
    shows(&victim.open(&first_tab), 400, "unknown_sign_in");
    shows(
        &visitor.open(&first_tab.replace("iss=http", "iss=https")),
        403,
        "untrusted_issuer",
    );

    assert_eq!(
        [&first_tab, &second_tab].map(|url| visitor.open(url).status),
        [303; 2]
    );
    shows(&visitor.open(&first_tab), 400, "unknown_sign_in");

    for _ in 0..8 {
        victim.open("/auth/login");
    }
    assert_eq!(victim.cookies.len(), 5);
}

#[test]
fn a_bad_answer_from_the_provider_begins_no_session() {
    let sandbox = Sandbox::start();
    let (_service, mut visitor) = app(&sandbox, "");

    sandbox.once("/token", Fault::status(503));
    shows(&visitor.sign_in(""), 503, "provider_unavailable");

    for (kind, reason) in [
        (IdToken::Absent, "sign_in_refused"),
        (IdToken::Forged, "bad_signature"),
    ] {
        sandbox.set(|settings| settings.id_token = kind);
        shows(&visitor.sign_in(""), 403, reason);
    }
    assert!(!visitor.cookies.contains_key(SESSION_COOKIE));

    for (claim, reason) in [
        ("nonce", "wrong_nonce"),
        ("aud", "wrong_audience"),
        ("azp", "untrusted_client"),
        ("iss", "untrusted_issuer"),
    ] {
        let sandbox = Sandbox::start();
        sandbox.edit_id_claims(move |claims| claims[claim] = json!("other"));
        shows(&app(&sandbox, "").1.sign_in(""), 403, reason);
    }
}

#[test]
fn a_confidential_client_sends_its_secret_as_the_provider_takes_it() {
    for method in ["client_secret_basic", "client_secret_post"] {
        let sandbox = Sandbox::start();
        sandbox.edit(On::Discovery, move |metadata| {
            metadata["token_endpoint_auth_methods_supported"] = json!([method]);
        });
        let (service, mut visitor) = app(&sandbox, "");
        service.home.write("secret", "wrong");
        service.edit(
            "'cli'",
            "'cli-secret'\nbrowser.client_secret_file = 'secret'",
        );
        shows(&visitor.sign_in(""), 403, "sign_in_refused");

        service.home.write("secret", "cli-secret\n");
        assert_eq!(visitor.sign_in("").status, 303);
        let is_basic = sandbox.last("/token").header("authorization").is_some();
        assert_eq!(is_basic, method == "client_secret_basic");
    }
}

#[test]
fn the_providers_words_stay_text() {
    let sandbox = Sandbox::start();
    sandbox.edit_id_claims(|claims| claims["name"] = json!("<script>\"{x}'&"));
    let (_service, mut visitor) = signed_in(&sandbox, "");

    let picker = visitor.open("/auth/login");
    assert!(
        picker.body.contains("&lt;script&gt;&quot;{x}&#39;&amp;"),
        "{picker:?}"
    );
    assert!(
        picker
            .header("content-security-policy")
            .contains("frame-ancestors 'none'")
    );

    let state = query_param(&visitor.start_sign_in("prompt=login"), "state").unwrap();
    let denial =
        format!("/auth/callback?state={state}&error=access_denied&error_description=<i>No");
    assert!(
        visitor
            .open(&denial)
            .body
            .contains("&lt;i&gt;No (access_denied)")
    );
}

#[test]
#[ignore = "needs nginx and Caddy; run tests/run"]
fn hundreds_of_groups_fit_in_the_cookie_and_through_both_proxies() {
    let groups: Vec<String> = (0..900)
        .map(|n| format!("/departments/research/team-{n}"))
        .collect();
    let sandbox = Sandbox::with(|settings| settings.groups.clone_from(&groups));
    let naming = |count: usize| {
        format!(
            "members = [{{ trust = 'corp', roles = 'many', group = {:?} }}]",
            &groups[..count]
        )
    };

    for server in [Server::Nginx, Server::Caddy] {
        let service = Service::with(&sandbox, &format!("{BROWSER}\n[org.big]\n{}", naming(300)));
        let backend = recording_backend();
        let proxy = Proxy::for_app(server, &service, backend.port());
        let mut visitor = Visitor::at(&proxy.app);

        let sent_away = visitor.open("/jobs?org=beta&page=2");
        assert_eq!(sent_away.status, 302, "{server:?}");
        let return_to = query_param(sent_away.header("location"), "return_to").unwrap();
        assert_eq!(return_to, format!("{}/jobs?org=beta&page=2", proxy.app));
        assert!(
            visitor
                .fetch("/jobs")
                .header("www-authenticate")
                .contains("login_url=")
        );

        visitor.sign_in("");
        visitor.post("/auth/org", "org=big");
        passes(&visitor.send("GET", &return_to, &[("x-auth-workspace", "forged")], ""));
        let identity =
            ["x-auth-org", "x-auth-roles", "x-auth-workspace"].map(|it| seen(&backend, it));
        assert_eq!(json!(identity), json!(["big", "many", null]));

        passes(&visitor.post("/jobs", "a=1"));
        let disguised = [("x-forwarded-method", "GET")];
        assert_eq!(visitor.send("POST", "/jobs", &disguised, "").status, 403);

        service.edit(&naming(300), &naming(900));
        shows(&visitor.sign_in("prompt=login"), 403, "session_too_large");
    }
}
