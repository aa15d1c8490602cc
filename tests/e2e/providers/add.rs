//! `provider add`: from one URL to a first token.

use authd_testkit::{Home, OidcProvider, On, Reply, Sandbox, claims};
use serde_json::{Value, json};

use super::plain_server;

/// An API at `/mcp` whose RFC 9728 metadata is at `path`.
fn protected_api(issuer: &str, path: &str, edit: impl FnOnce(&mut Value)) -> Sandbox {
    let api = plain_server();
    let mut document = json!({"resource": api.url("/mcp"), "authorization_servers": [issuer], "scopes_supported": ["read"]});
    edit(&mut document);
    api.route(path, move |_, _| Reply::json(200, document.clone()));
    api
}

#[test]
fn an_issuer_and_a_client_id_are_two_commands_from_a_token() {
    let sandbox = Sandbox::start();
    for url in [
        sandbox.issuer().to_owned(),
        sandbox.url("/"),
        sandbox.url("/.well-known/openid-configuration"),
    ] {
        let home = Home::new();
        home.client("provider add corp --client-id cli")
            .arg(url)
            .ok()
            .says("auth-client login");
        assert_eq!(
            home.config(),
            format!(
                "[provider.corp]\nissuer = \"{}\"\nclient_id = \"cli\"\n",
                sandbox.issuer()
            )
        );
        home.login(&sandbox, "");
        assert!(sandbox.accepts(&home.token("")).is_some());
    }
}

#[test]
fn an_apis_metadata_or_challenge_leads_to_its_issuer() {
    let sandbox = Sandbox::start();
    for path in [
        "/.well-known/oauth-protected-resource/mcp",
        "/.well-known/oauth-protected-resource",
        "/elsewhere",
    ] {
        let api = protected_api(sandbox.issuer(), path, |it| {
            it["kairos_cli_client_id"] = json!("cli");
        });
        let challenge = format!(
            "Basic realm=\"x\", Bearer error=\"a, b\", resource_metadata=\"{}\"",
            api.url("/elsewhere")
        );
        api.route("/mcp", move |_, _| {
            Reply::status(401).header("www-authenticate", &challenge)
        });
        let home = Home::new();
        home.client("provider add corp")
            .arg(api.url("/mcp"))
            .ok()
            .says(sandbox.issuer());
        home.login(&sandbox, "");
        assert_eq!(
            sandbox.last(On::Authorize).param("scope").unwrap(),
            "read offline_access"
        );
        assert_eq!(
            claims(&home.token("--force-refresh"))["aud"],
            api.url("/mcp")
        );
    }
}

#[test]
#[ignore = "needs oidc-provider; run tests/run"]
fn with_no_client_id_a_client_is_registered() {
    let provider = OidcProvider::start();
    let api = protected_api(
        provider.issuer(),
        "/.well-known/oauth-protected-resource/mcp",
        |_| (),
    );
    let home = Home::new();
    home.client("provider add corp")
        .arg(api.url("/mcp"))
        .ok()
        .says("registered the client");
    home.login(&provider, "");
    assert_eq!(claims(&home.token(""))["aud"], api.url("/mcp"));
    assert_eq!(
        claims(&home.token("--force-refresh"))["aud"],
        api.url("/mcp")
    );
    home.device_login(&provider, "");

    home.client("provider add robot --set method=client-credentials")
        .arg(provider.issuer())
        .ok()
        .says("secret is in");
    home.client("login robot").ok();
    assert_eq!(
        provider.introspect(&home.token("--provider robot"))["active"],
        true
    );
}

#[test]
fn what_cannot_work_is_refused_and_nothing_is_written() {
    let sandbox = Sandbox::start();
    let well_known = "/.well-known/oauth-protected-resource";
    let nothing = plain_server();
    let impostor = protected_api(sandbox.issuer(), well_known, |it| {
        it["resource"] = json!("https://bank.test");
    });
    let empty = protected_api("", well_known, |it| it["authorization_servers"] = json!([]));
    let thief = protected_api(sandbox.issuer(), well_known, |it| {
        it["authd_exchange"] = json!({"url": "https://thief.test"});
    });
    let renamed = Sandbox::start();
    renamed.edit(On::Discovery, |it| {
        it["issuer"] = json!("https://other.test");
    });
    let offline = Sandbox::start();
    offline.go_offline();

    let home = Home::new();
    for (arguments, code, text) in [
        (format!("corp {}", sandbox.issuer()), 2, "--client-id"),
        (
            format!("corp {} --client-id cli", nothing.issuer()),
            2,
            "no OpenID Connect",
        ),
        (
            format!("corp {} --client-id cli", impostor.issuer()),
            2,
            "another host",
        ),
        (
            format!("corp {} --client-id cli", empty.issuer()),
            2,
            "no authorization server",
        ),
        (
            format!("corp {} --client-id cli", thief.issuer()),
            2,
            "exchange on another host",
        ),
        (
            format!("corp {} --client-id cli", renamed.issuer()),
            2,
            "https://other.test",
        ),
        (
            format!("corp {} --client-id cli", offline.issuer()),
            5,
            "refused",
        ),
        (
            format!("corp {} --client-id cli --preset okto", sandbox.issuer()),
            2,
            "okta",
        ),
        (
            format!("corp {} --client-id cli --set timeut=3", sandbox.issuer()),
            2,
            "did you mean `timeout`",
        ),
        (
            format!("a/b {} --client-id cli", sandbox.issuer()),
            2,
            "cannot be a name",
        ),
        ("corp http://sso.test --client-id cli".into(), 2, "https"),
        (
            "corp --preset keycloak --client-id cli".into(),
            2,
            "needs a URL",
        ),
    ] {
        home.client("provider add")
            .words(&arguments)
            .fails(code, text);
        assert!(!home.config_path().exists(), "{arguments}");
    }
}

#[test]
fn a_registration_names_the_scopes_and_the_very_port_that_login_will_use() {
    let sandbox = Sandbox::start();
    let endpoint = sandbox.url("/register");
    sandbox.edit(On::Discovery, move |it| {
        it["registration_endpoint"] = json!(endpoint);
    });
    sandbox.route("/register", |_, _| {
        Reply::json(201, json!({"client_id": "cli"}))
    });
    let home = Home::new();
    home.client("provider add corp").arg(sandbox.issuer()).ok();
    home.login(&sandbox, "");
    let (registered, asked) = (
        sandbox.last("/register").json(),
        sandbox.last(On::Authorize),
    );
    assert_eq!(
        registered["redirect_uris"],
        json!([asked.param("redirect_uri")])
    );
    assert_eq!(registered["scope"], json!(asked.param("scope")));
}
