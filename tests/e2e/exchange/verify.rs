//! `auth-client verify`, through the daemon.

use authd_testkit::{On, Sandbox, claims};
use serde_json::json;

use super::service::*;

#[test]
fn it_prints_who_the_bearer_is() {
    let sandbox = Sandbox::start();
    let home = verifying_home(sandbox.issuer(), "sandbox");
    home.add_config(
        "allowed_groups = '/eng/'\nadmin_group = '/eng/leads'\norg_groups = { acme = '/eng/' }",
    );
    let token = sandbox.mint(json!({"groups": ["/eng/leads", "/engineering"], "jti": "j1"}));
    let expected = json!({
        "trust": "corp", "issuer": sandbox.issuer(), "subject": "alice", "orgs": ["acme"], "groups": ["/eng/leads"],
        "admin": true, "jti": "j1", "expires_at": claims(&token)["exp"], "profile": {"email": "alice@example.com"},
    });
    assert_eq!(
        home.client("verify")
            .stdin(format!("Bearer {token}\r\n"))
            .ok()
            .json(),
        expected
    );
}

#[test]
fn it_checks_org_tokens_across_a_rotation_with_no_further_keys() {
    let sandbox = Sandbox::start();
    let service = Service::start(&sandbox);
    let home = verifying_home(&service.url, "api");
    let old = service.org_token(&alice(&sandbox), "acme");
    home.client("verify --org acme --audience api")
        .stdin(&old)
        .ok();
    home.client("verify --org beta")
        .stdin(&old)
        .fails(4, "beta");
    home.client("verify --audience web")
        .stdin(&old)
        .fails(4, "web");
    service.run("signing-key rotate").ok();
    for token in [service.org_token(&alice(&sandbox), "acme"), old] {
        assert_eq!(
            home.client("verify").stdin(token).ok().json()["orgs"],
            json!(["acme"])
        );
    }
}

#[test]
fn an_outage_spares_known_keys_even_across_an_edit_and_exits_5_for_new_ones() {
    let sandbox = Sandbox::start();
    let home = verifying_home(sandbox.issuer(), "sandbox");
    let known = alice(&sandbox);
    home.client("verify").stdin(&known).ok();
    sandbox.go_offline();
    home.add_config(&trust_table("other", "https://other.example", "x"));
    home.client("verify").stdin(&known).ok();
    sandbox.rotate_key();
    home.client("verify")
        .stdin(alice(&sandbox))
        .fails(5, "connection refused");
    assert_eq!(sandbox.count(On::Jwks), 1);
}
