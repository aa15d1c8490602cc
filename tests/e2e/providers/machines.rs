//! Logins with no person present.

use authd_testkit::{Home, Key, OidcProvider, On, Reply, Sandbox, Signal, claims};
use serde_json::json;

use super::{home_with, plain_server};
use crate::common::status;

const SERVICE: &str = "method = 'client-credentials'\nclient_id = 'svc'\n";

#[test]
#[ignore = "needs oidc-provider; run tests/run"]
fn a_client_secret_is_stored_and_renews_by_itself() {
    let provider = OidcProvider::start();
    for client_auth in ["basic", "post"] {
        let home = home_with(
            provider.issuer(),
            &format!("{SERVICE}client_auth = '{client_auth}'"),
        );
        home.client("login").fails(2, "--secret-stdin");
        home.client("login --secret-stdin")
            .stdin("wrong")
            .fails(2, "invalid_client");
        home.client("login --secret-stdin")
            .stdin("svc-secret\r\n")
            .ok();
        let first = home.token("");
        home.stop_daemon(Signal::KILL);
        let second = home.token("");
        assert_ne!(first, second);
        assert_eq!(provider.introspect(&second)["client_id"], "svc");
        assert!(!home.config().contains("svc-secret"));
    }
}

#[test]
#[ignore = "needs oidc-provider; run tests/run"]
fn a_private_key_signs_in_with_its_key_id() {
    // With two keys published, only the id tells which one signed.
    let provider = OidcProvider::with_client_jwks(
        &json!({"keys": [Key::stranger().jwk(), Key::client().jwk()]}),
    );
    let keys = |id: &str| {
        format!("method = 'client-credentials'\nclient_id = 'svc-jwt'\nkey_id = '{id}'\n")
    };

    let from_file = home_with(
        provider.issuer(),
        &(keys("client") + "private_key_file = '~/key.pem'"),
    );
    from_file.write("key.pem", Key::client().pem());
    assert_eq!(
        provider.introspect(&from_file.token(""))["client_id"],
        "svc-jwt"
    );
    assert_ne!(from_file.token(""), from_file.token("--force-refresh"));

    let stored = home_with(provider.issuer(), &keys(Key::stranger().kid()));
    stored
        .client("login --secret-stdin")
        .stdin(Key::client().pem())
        .fails(2, "invalid_client");
    stored.set_config(stored.config().replace(Key::stranger().kid(), "client"));
    stored
        .client("login --secret-stdin")
        .stdin(Key::client().pem())
        .ok();
    assert_eq!(
        provider.introspect(&stored.token("--force-refresh"))["active"],
        true
    );
}

#[test]
fn the_secret_goes_where_the_provider_says_it_takes_it() {
    for (offered, is_in_header) in [("client_secret_basic", true), ("client_secret_post", false)] {
        let sandbox = Sandbox::start();
        sandbox.edit(On::Discovery, move |it| {
            it["token_endpoint_auth_methods_supported"] = json!([offered]);
        });
        sandbox.set(|settings| {
            drop(
                settings
                    .clients
                    .insert("svc".into(), Some("a b:c+%/é".into())),
            );
        });
        let home = home_with(
            sandbox.issuer(),
            &format!("{SERVICE}client_secret_file = 'secret'\nscopes = 'read'"),
        );
        home.write("authd/secret", "a b:c+%/é\n");
        assert_eq!(claims(&home.token(""))["scope"], "read");
        let request = sandbox.last(On::ClientCredentials);
        assert_eq!(request.header("authorization").is_some(), is_in_header);
        assert_eq!(
            ["client_id", "client_secret"].map(|name| request.param(name).is_none()),
            [is_in_header; 2]
        );
        home.set_config(home.config().replace("'read'", "'write'"));
        assert_eq!(claims(&home.token(""))["scope"], "write");
    }
}

#[test]
fn a_service_account_gets_audience_tokens_by_either_kind() {
    for (kind, grant) in [
        ("token-exchange", On::Exchange),
        ("refresh", On::ClientCredentials),
    ] {
        let sandbox = Sandbox::start();
        let home = home_with(
            sandbox.issuer(),
            &format!("{SERVICE}exchange.kind = '{kind}'"),
        );
        home.client("login --secret-file")
            .arg(home.write("secret", "svc-secret"))
            .ok();
        assert_eq!(
            claims(&home.token("--audience https://api.test"))["aud"],
            "https://api.test"
        );
        assert!(sandbox.last(grant).body.contains("api.test"));
    }
}

#[test]
fn a_workloads_token_file_is_read_afresh_and_needs_no_login() {
    for (method, grant) in [
        ("jwt-bearer", On::JwtBearer),
        ("token-exchange", On::Exchange),
    ] {
        let sandbox = Sandbox::start();
        let home = home_with(
            sandbox.issuer(),
            &format!("method = '{method}'\nclient_id = 'cli'\ntoken_file = '~/jwt'"),
        );
        home.client("token").fails(2, "jwt");
        for subject in ["pod-1", "pod-2"] {
            home.write(
                "jwt",
                format!("{}\n", sandbox.mint(json!({"sub": subject}))),
            );
            assert_eq!(claims(&home.token("--force-refresh"))["sub"], subject);
        }
        assert_eq!(sandbox.count(grant), 2);

        home.write("jwt", Key::stranger().sign(&json!({"sub": "pod-3"})));
        home.client("token --force-refresh").fails(3, "not valid");
    }
}

#[test]
fn a_namespace_key_is_traded_for_a_token_and_again_from_the_store() {
    let api = plain_server();
    api.route("/api/auth", |provider, request| match request.json() {
        body if body == json!({"namespace": "ci", "key": "the-key"}) => {
            let token = provider.mint(json!({"sub": "ci", "jti": provider.secrets().len()}));
            Reply::json(
                200,
                json!({"access_token": token, "token_type": "Bearer", "expires_in": 900}),
            )
        }
        _ => Reply::json(401, json!({"error": "unauthorized", "status": 401})),
    });
    let home = Home::new();
    home.client("provider add corp --set method=key --set namespace=ci")
        .arg(api.url("/api"))
        .ok();
    home.client("login --secret-stdin")
        .stdin("other")
        .fails(4, "unauthorized");
    home.client("token").fails(3, "auth-client login corp");
    home.client("login --secret-stdin").stdin("the-key\n").ok();
    home.stop_daemon(Signal::KILL);
    assert!(api.accepts(&home.token("")).is_some());
    assert_eq!(
        (api.count("/api/auth"), &status(&home)["method"]),
        (3, &json!("key"))
    );
}
