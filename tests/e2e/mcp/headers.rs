//! `token --url`, as an agent's header helper runs it.

use authd_testkit::{Sandbox, repository};
use serde_json::json;

use super::rig::home_for;

const URL: &str = "https://mcp.example.com/mcp";

#[test]
fn the_rule_alone_picks_the_token() {
    let sandbox = Sandbox::start();
    let home = home_for(&sandbox, URL);
    let token = home.token("--profile acme");
    let for_url = || home.client("token --url").arg(URL);

    let headers = for_url()
        .words("--format headers-json")
        .env("AUTHD_ORG", "beta")
        .ok();
    assert_eq!(
        headers.json(),
        json!({"Authorization": format!("Bearer {token}")})
    );
    assert_ne!(for_url().arg("--force-refresh").ok().line(), token);

    let key = for_url()
        .words("--format headers-json")
        .env("AUTHD_API_KEY", "sk_1")
        .ok();
    assert_eq!(key.json(), json!({"X-API-Key": "sk_1"}));

    for flags in ["--org beta", "--profile acme", "--id-token", "--min-ttl 5"] {
        for_url().words(flags).fails(2, "cannot be used with");
    }
}

#[test]
fn a_url_with_no_rule_gets_nothing() {
    let sandbox = Sandbox::start();
    let home = home_for(&sandbox, URL);

    let other = home.client("token --url https://other.example.com/mcp");
    assert_eq!(other.fails(4, "no host rule covers").stdout, "");
    home.client("token --url").arg("").fails(2, "blank");
}

#[test]
#[ignore = "needs Python; run tests/run"]
fn a_sandbox_that_forbids_the_socket_is_named() {
    let sandbox = Sandbox::start();
    let home = home_for(&sandbox, URL);
    let confine = repository().join("tests/e2e/mcp/no_sockets.py");

    let confined = home
        .python()
        .arg(confine)
        .words("auth-client token --url")
        .arg(URL);
    confined.fails(7, "a sandbox seems to forbid it");
}
