//! The library, the examples, and the recipes that can run on loopback.

use authd_client::{Address, Client, ExposeSecret, Reason, TokenRequest};
use authd_testkit::{Sandbox, Signal, repository};

use super::signed_in;

use crate::common::{self, recipe};

#[test]
fn one_client_outlives_a_restart_and_follows_renewals() {
    let sandbox = Sandbox::with(|settings| settings.exchanged_ttl = 4);
    let home = signed_in(&sandbox, "");
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .unwrap();
    let client = Client::at(Address::new(home.socket()).unwrap());
    let token = |org: &str| runtime.block_on(client.token(TokenRequest::new().org(org)));

    assert_eq!(token("acme").unwrap().org.unwrap(), "acme");
    home.stop_daemon(Signal::KILL);
    let _daemon = home.daemon();
    assert_eq!(token("beta").unwrap().org.unwrap(), "beta");
    assert_eq!(token("gamma").unwrap_err().reason(), Reason::Denied);

    let mut watch = client.watch(TokenRequest::new().profile("acme"));
    let [first, second] = [(); 2].map(|()| runtime.block_on(watch.next()).unwrap());
    assert_ne!(first.secret.expose_secret(), second.secret.expose_secret());
    assert_eq!(second.workspace.unwrap(), "production");
}

#[test]
fn the_rust_example_prints_a_header() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, "");
    let example = || home.command(common::example("get_token")).arg("billing");
    assert_eq!(
        example().ok().line(),
        format!("Authorization: Bearer {}", home.token("--audience billing"))
    );
    home.client("logout").ok();
    example().fails(3, "LOGIN_REQUIRED");
}

#[test]
#[ignore = "needs Python with grpcio; run tests/run"]
fn the_python_example_prints_a_token() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, "");
    let example = || {
        home.python()
            .arg(repository().join("client/examples/get_token.py"))
            .arg("billing")
    };
    assert_eq!(example().ok().line(), home.token("--audience billing"));
    home.client("logout").ok();
    example().fails(1, "LOGIN_REQUIRED");
}

#[test]
#[ignore = "needs curl; run tests/run"]
fn the_curl_recipe_calls_an_api() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, "");
    let script = recipe("curl").replace(
        "https://api.example.com/orders",
        &sandbox.url("/api/orgs/acme"),
    );
    assert_eq!(home.sh(&script).ok().json()["org_id"], "acme");
}

#[test]
fn the_service_account_recipe_runs_a_job() {
    let sandbox = Sandbox::start();
    let home = authd_testkit::Home::new();
    home.script("deploy", "echo $AUTHD_ACCESS_TOKEN");
    let script = recipe("CI with a service account")
        .replace(
            "https://sso.example.com/realms/corp --client-id deploy",
            &format!("{} --client-id svc", sandbox.issuer()),
        )
        .replace("$(mktemp -d)", "$AUTHD_HOME");
    let token = home
        .sh(&format!("set -e\n{script}"))
        .env("CLIENT_SECRET", "svc-secret")
        .ok()
        .line();
    assert_eq!(sandbox.accepts(&token).unwrap()["aud"], "billing");
}
