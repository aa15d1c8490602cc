//! What a login asks for, and how it asks.

use authd_testkit::{
    Browser, Fault, Filter, Home, Key, On, Reply, Request, Sandbox, claims, query_param,
};
use aws_lc_rs::hmac;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::{Value, json};

use crate::common::status;

fn asked_scope(sandbox: &Sandbox) -> String {
    sandbox
        .last(On::Authorize)
        .param("scope")
        .unwrap_or_default()
}

fn with_secret(sandbox: &Sandbox, keys: &str) -> Home {
    let keys = format!("client_id = 'cli-secret'\nclient_secret_file = '~/secret'\n{keys}");
    let home = super::home_with(sandbox.issuer(), &keys);
    home.write("secret", "cli-secret");
    home
}

#[test]
fn a_scope_that_a_login_adds_is_saved_beside_the_usual_ones() {
    let sandbox = Sandbox::start();
    let home = Home::with_provider(&sandbox, "");

    home.login(&sandbox, "--scope read");
    home.login(&sandbox, "--scope write --scope read");
    home.login(&sandbox, "");
    assert_eq!(
        asked_scope(&sandbox),
        "openid profile email read write offline_access"
    );

    home.client("login --scope").arg(" ").fails(2, "no scope");
    home.client("login --token-stdin --scope read")
        .stdin("t")
        .fails(2, "has no scopes");
}

#[test]
fn adding_a_scope_keeps_the_request_for_a_refresh_token() {
    let sandbox = Sandbox::start();
    sandbox.edit(On::Discovery, |it| {
        it["scopes_supported"] = json!(["openid"]);
    });

    Home::with_provider(&sandbox, "").login(&sandbox, "--scope read");
    assert_eq!(asked_scope(&sandbox), "openid read");
    assert_eq!(
        sandbox.last(On::Authorize).param("access_type").unwrap(),
        "offline"
    );
}

#[test]
fn a_scope_is_saved_only_after_a_login_and_a_dropped_one_is_named() {
    let sandbox = Sandbox::start();
    let home = Home::with_provider(&sandbox, "scopes = ['openid']");
    let before = home.config();

    sandbox.once(On::Code, Fault::error(400, "invalid_scope"));
    home.try_login(&sandbox, "--scope admin")
        .fails(4, "invalid_scope");
    assert_eq!(home.config(), before);

    sandbox.edit(On::Code, |reply| reply["scope"] = json!("openid"));
    home.login(&sandbox, "--scope admin")
        .says("did not grant `admin`");
}

#[test]
fn a_login_that_needs_more_replaces_the_pending_one() {
    let sandbox = Sandbox::start();
    let home = Home::with_provider(&sandbox, "");
    let mut plain = home.client("login --no-browser").spawn();
    plain.login_url();

    home.login(&sandbox, "--scope read").lacks("joining");
    assert!(asked_scope(&sandbox).contains("read"));
    plain.wait().fails(3, "cancelled");
}

#[test]
fn a_scope_is_sent_only_if_it_is_named_or_published() {
    let sandbox = Sandbox::start();
    sandbox.edit(On::Discovery, |it| it["scopes_supported"] = Value::Null);

    Home::signed_in(&sandbox, "");
    assert_eq!(asked_scope(&sandbox), "openid");

    sandbox.set(|settings| settings.oidc_discovery = false);
    Home::signed_in(&sandbox, "");
    assert_eq!(sandbox.last(On::Authorize).param("scope"), None);

    sandbox.edit(On::Discovery, |it| it["scopes_supported"] = json!(["read"]));
    Home::signed_in(&sandbox, "scopes = ['offline_access', 'unlisted']");
    assert_eq!(asked_scope(&sandbox), "offline_access unlisted");
}

#[test]
fn a_profile_is_asked_for_only_when_the_command_names_it() {
    let sandbox = Sandbox::start();
    let home = Home::with_provider(&sandbox, "scopes = ['openid']");
    home.client(
        "profile add prod --audience api --resource https://api.test --scope read --default",
    )
    .ok();
    let before = home.config();

    home.login(&sandbox, "corp --profile prod");
    let request = sandbox.last(On::Authorize);
    assert_eq!(asked_scope(&sandbox), "openid read");
    assert_eq!(request.param("audience").unwrap(), "api");
    assert_eq!(request.param("resource").unwrap(), "https://api.test");

    home.login(&sandbox, "");
    assert_eq!(asked_scope(&sandbox), "openid");
    assert_eq!(home.config(), before);
}

#[test]
fn entra_is_asked_for_consent_to_one_api_and_the_login_stays_its_own() {
    let sandbox = Sandbox::start();
    let keys = "preset = 'entra'\nscopes = ['openid', 'offline_access', 'User.Read']";
    let home = Home::with_provider(&sandbox, keys);

    home.login(&sandbox, "--audience api://reports");
    assert_eq!(
        asked_scope(&sandbox),
        "openid offline_access api://reports/.default"
    );

    home.token("");
    let refreshed = sandbox.last(On::Refresh).param("scope").unwrap();
    assert_eq!(refreshed, "openid offline_access User.Read");
}

#[test]
fn a_redirect_uri_is_sent_as_written_but_for_its_port() {
    let sandbox = Sandbox::start();
    for (written, ending) in [
        ("http://127.0.0.1", ""),
        ("http://127.0.0.1/a/../cb?x=1", "/a/../cb?x=1"),
    ] {
        Home::signed_in(&sandbox, &format!("redirect_uri = '{written}'"));

        let sent = sandbox.last(On::Code).param("redirect_uri").unwrap();
        let after_host = sent.strip_prefix("http://127.0.0.1:").unwrap();
        assert_eq!(
            after_host.trim_start_matches(|c: char| c.is_ascii_digit()),
            ending
        );
    }
}

#[test]
fn a_redirect_uri_that_cannot_be_listened_on_is_pasted() {
    let sandbox = Sandbox::start();
    let taken = sandbox.url("/taken");

    for (uri, cause) in [
        ("https://localhost/", "cannot listen"),
        ("com.example.app://localhost/cb", "cannot listen"),
        (taken.as_str(), "another program holds"),
    ] {
        let home = Home::with_provider(&sandbox, &format!("redirect_uri = '{uri}'"));
        let mut login = home.client("login").env("BROWSER", "true").spawn();
        let url = login.login_url();
        assert_eq!(query_param(&url, "redirect_uri").unwrap(), uri);

        let redirect = authd_testkit::Page::fetch(authd_testkit::http().get(url));
        login.send_line(redirect.header("location"));
        login.wait().ok().says(cause).says("paste");
    }

    Home::with_provider(&sandbox, "redirect_uri = 'http://example.test/cb'")
        .client("login")
        .fails(2, "redirect_uri");
}

#[test]
fn requests_are_pushed_where_discovery_requires_it() {
    let sandbox = Sandbox::start();
    let endpoint = sandbox.url("/push");
    sandbox.edit(On::Discovery, move |it| {
        it["pushed_authorization_request_endpoint"] = json!(endpoint);
        it["require_pushed_authorization_requests"] = json!(true);
    });
    sandbox.route("/push", |_, _| {
        Reply::json(201, json!({"request_uri": "urn:pushed"}))
    });

    let home = with_secret(&sandbox, "");
    let mut login = home.client("login --no-browser").spawn();
    assert_eq!(
        login.login_url(),
        sandbox.url("/authorize?client_id=cli-secret&request_uri=urn%3Apushed")
    );

    // The provider takes the pushed form for the query.
    let pushed = sandbox.last("/push");
    assert_eq!(pushed.param("client_secret").unwrap(), "cli-secret");
    let mut url = url::Url::parse(&sandbox.url("/authorize")).unwrap();
    for name in [
        "client_id",
        "response_type",
        "redirect_uri",
        "scope",
        "state",
        "nonce",
        "code_challenge",
        "code_challenge_method",
    ] {
        assert_eq!(pushed.params(name).len(), 1, "{name}");
        url.query_pairs_mut()
            .append_pair(name, &pushed.param(name).unwrap());
    }
    Browser::new().visit(url.as_str());
    login.wait().ok();
}

#[test]
fn a_provider_that_requires_dpop_is_said_to() {
    let sandbox = Sandbox::start();
    sandbox.always(On::Code, Fault::error(400, "invalid_dpop_proof"));

    Home::with_provider(&sandbox, "")
        .try_login(&sandbox, "")
        .fails(2, "requires DPoP");
}

#[test]
fn an_assertions_audience_is_configurable() {
    let sandbox = Sandbox::start();
    for (key, expected) in [
        ("", sandbox.url("/token")),
        ("assertion_audience = 'issuer'", sandbox.issuer().to_owned()),
        ("assertion_audience = 'endpoint'", sandbox.url("/device")),
    ] {
        let keys = format!("client_id = 'svc-jwt'\nprivate_key_file = '~/key.pem'\n{key}");
        let home = super::home_with(sandbox.issuer(), &keys);
        home.write("key.pem", Key::client().pem());

        sandbox.once(On::DeviceStart, Fault::error(401, "invalid_client"));
        home.client("login --device").fails(2, "assertion_audience");
        let assertion = sandbox
            .last(On::DeviceStart)
            .param("client_assertion")
            .unwrap();
        assert_eq!(claims(&assertion)["aud"], expected);
    }
}

#[test]
fn a_device_login_finds_where_the_provider_wants_the_secret() {
    let has_header = |request: &Request| request.header("authorization").is_some();
    let has_id = |request: &Request| request.param("client_id").is_some();

    for wanted in [(false, true), (true, true), (true, false)] {
        let sandbox = Sandbox::start();
        let other_forms = Filter::new(move |request| {
            On::DeviceStart.matches(request) && (has_header(request), has_id(request)) != wanted
        });
        sandbox.always(other_forms, Fault::error(401, "invalid_client"));

        with_secret(&sandbox, "").device_login(&sandbox, "");
    }
}

#[test]
fn a_refused_secret_with_punctuation_names_the_other_way_to_send_it() {
    let sandbox = Sandbox::start();
    let home = with_secret(&sandbox, "");
    home.write("secret", "s3!cr+t");

    home.try_login(&sandbox, "")
        .fails(2, "punctuation")
        .says("provider set corp client_auth=post")
        .lacks("s3!cr+t");
}

#[test]
fn an_id_token_may_be_signed_with_the_clients_own_secret_alone() {
    let sandbox = Sandbox::start();
    let sign_with = |name: &'static str, algorithm, secret: &'static str| {
        sandbox.heal();
        sandbox.edit(On::Token, move |reply| {
            let header = URL_SAFE_NO_PAD.encode(json!({"alg": name}).to_string());
            let payload = reply["id_token"]
                .as_str()
                .unwrap()
                .split('.')
                .nth(1)
                .unwrap();
            let signed = format!("{header}.{payload}");
            let tag = hmac::sign(
                &hmac::Key::new(algorithm, secret.as_bytes()),
                signed.as_bytes(),
            );
            reply["id_token"] = json!(format!("{signed}.{}", URL_SAFE_NO_PAD.encode(tag)));
        });
    };

    for (name, algorithm) in [
        ("HS256", hmac::HMAC_SHA256),
        ("HS384", hmac::HMAC_SHA384),
        ("HS512", hmac::HMAC_SHA512),
    ] {
        sign_with(name, algorithm, "cli-secret");
        let home = with_secret(&sandbox, "");
        home.login(&sandbox, "");
        assert_eq!(
            claims(&home.token("--id-token --force-refresh"))["sub"],
            "alice"
        );
    }

    Home::with_provider(&sandbox, "")
        .try_login(&sandbox, "")
        .fails(4, "the client has none");
    sign_with("HS256", hmac::HMAC_SHA256, "another-secret");
    with_secret(&sandbox, "")
        .try_login(&sandbox, "")
        .fails(4, "not valid");
}

#[test]
fn a_claim_called_user_does_not_replace_the_subject() {
    let sandbox = Sandbox::start();
    sandbox.edit_id_claims(|claims| claims["user"] = json!({"id": "4711"}));
    assert_eq!(status(&Home::signed_in(&sandbox, ""))["subject"], "alice");

    sandbox.edit_id_claims(|claims| {
        claims["user"] = json!({"id": "4711"});
        claims["sub"] = Value::Null;
    });
    Home::with_provider(&sandbox, "")
        .try_login(&sandbox, "")
        .fails(4, "sub");
}

#[test]
fn a_login_is_never_over_as_soon_as_it_has_succeeded() {
    let sandbox = Sandbox::with(|settings| {
        settings.refresh_tokens = false;
        settings.opaque_access_tokens = true;
    });
    let home = Home::with_provider(&sandbox, "default_lifetime = '30days'");

    sandbox.edit(On::Code, |reply| reply["expires_in"] = json!(0));
    home.login(&sandbox, "").says("states no end");
    assert!(super::seconds_left(&home, "") > 29 * 24 * 3600);
    let token = home.token("");

    sandbox.edit(On::Code, |reply| reply["expires_in"] = json!(-5));
    home.try_login(&sandbox, "").fails(4, "has expired");
    assert_eq!(home.token(""), token);
}

#[test]
fn a_key_login_sends_its_params() {
    let server = super::plain_server();
    server.route("/auth", |_, _| {
        Reply::json(200, json!({"access_token": "a", "expires_in": 60}))
    });

    let keys = "method = 'key'\nnamespace = 'ci'\nparams.key_id = 'k1'";
    let home = super::home_with(server.issuer(), keys);
    home.client("login --secret-stdin").stdin("s").ok();
    assert_eq!(
        server.last("/auth").json(),
        json!({"namespace": "ci", "key": "s", "key_id": "k1"})
    );
}

#[test]
fn a_public_client_exchanges_for_an_audience_as_the_manual_shows() {
    let sandbox = Sandbox::start();
    let page =
        std::fs::read_to_string(authd_testkit::repository().join("docs/providers.md")).unwrap();
    let section = page.split_once("## An exchange for an audience").unwrap().1;
    let block = section
        .split("```")
        .nth(1)
        .unwrap()
        .replace("https://auth.example.com", sandbox.issuer());
    let commands: Vec<&str> = block.lines().skip(1).collect();

    let home = Home::new();
    home.sh(commands[0]).ok();
    home.login(&sandbox, "");
    assert_eq!(
        claims(&home.sh(commands[2]).ok().line())["aud"],
        "glance-api"
    );

    let request = sandbox.last(On::Exchange);
    assert_eq!(request.param("client_id").unwrap(), "cli");
    for absent in ["scope", "client_secret", "requested_token_type"] {
        assert_eq!(request.param(absent), None);
    }
}
