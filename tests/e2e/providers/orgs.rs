//! Listing orgs and workspaces, and Stardag's way with them.

use authd_testkit::{Home, Reply, Sandbox, claims};
use serde_json::json;

use crate::common::{ACME_ID, stardag};

#[test]
fn stardag_is_set_up_from_its_api_and_takes_slugs() {
    let (sandbox, home) = (Sandbox::start(), Home::new());
    home.client("provider add corp").arg(stardag(&sandbox)).ok();
    let provider = &home.client("provider list --json").ok().json()[0];
    assert_eq!(
        [
            &provider["preset"],
            &provider["issuer"],
            &provider["client_id"]
        ],
        ["stardag", sandbox.issuer(), "cli"]
    );

    home.login(&sandbox, "");
    let orgs = home.client("orgs --json").ok().json();
    assert_eq!(
        orgs[0],
        json!({"id": ACME_ID, "slug": "acme", "name": "Acme", "roles": ["owner"]})
    );
    for org in ["acme", ACME_ID] {
        assert_eq!(
            claims(&home.token(&format!("--org {org}")))["workspace_id"],
            ACME_ID
        );
    }
    home.client("workspaces --org acme")
        .ok()
        .prints("production");
    home.client("token --org gamma")
        .fails(4, "auth-client orgs");
}

#[test]
fn stardag_with_local_accounts_says_to_use_a_key() {
    let api = super::plain_server();
    api.route("/api/v1/auth/config", |_, _| {
        Reply::json(200, json!({"auth_mode": "local", "oidc_issuer": null}))
    });
    Home::new()
        .client("provider add corp")
        .arg(api.issuer())
        .fails(2, "method=api-key");
}

#[test]
fn the_default_endpoints_get_the_login_token_and_the_orgs_token() {
    let sandbox = Sandbox::start();
    sandbox.route("/me/orgs", |_, _| {
        Reply::json(200, json!({"orgs": [{"id": "acme", "name": "A\u{1b}[2J"}]}))
    });
    sandbox.route("/orgs/acme/workspaces", |_, _| {
        Reply::json(200, json!(["dev", "live"]))
    });
    let home = Home::signed_in(&sandbox, "");
    home.client("orgs").ok().prints("acme").lacks("\u{1b}");
    assert_eq!(sandbox.last("/me/orgs").bearer().unwrap(), home.token(""));
    home.client("workspaces").fails(2, "--org");
    assert_eq!(
        home.client("workspaces --org acme --json").ok().json()[1]["slug"],
        "live"
    );
    assert_eq!(
        sandbox.last("/orgs/acme/workspaces").bearer().unwrap(),
        home.token("--org acme")
    );
    home.client("workspaces --org beta")
        .fails(2, "provider set corp workspaces.url=URL");
}

#[test]
fn the_endpoint_and_its_fields_are_configurable() {
    let sandbox = Sandbox::start();
    sandbox.route("/v2/teams", |_, _| {
        Reply::json(
            200,
            json!({"page": {"items": [{"key": "acme", "handle": "the-a-team"}]}}),
        )
    });
    let keys = "orgs = { url = '/v2/teams', list = 'page.items', id = 'key', slug = 'handle', resolve_slugs = true }";
    let home = Home::signed_in(&sandbox, keys);
    assert_eq!(claims(&home.token("--org the-a-team"))["org_id"], "acme");
}

#[test]
fn orgs_can_come_from_a_claim_of_either_token() {
    for is_opaque in [false, true] {
        let sandbox = Sandbox::with(|settings| settings.opaque_access_tokens = is_opaque);
        sandbox.edit_access_claims(|claims| claims["tenancy"] = json!({"orgs": ["from-access"]}));
        sandbox.edit_id_claims(|claims| claims["tenancy"] = json!({"orgs": ["from-id"]}));
        let home = Home::signed_in(&sandbox, "orgs.claim = 'tenancy.orgs'");
        home.client("orgs")
            .ok()
            .prints(if is_opaque { "from-id" } else { "from-access" });
    }
}

#[test]
fn a_failing_list_is_left_alone_and_known_slugs_go_on_working() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(
        &sandbox,
        &format!("preset = 'stardag'\napi_url = '{}'", stardag(&sandbox)),
    );
    home.token("--org acme");
    let list = "/stardag/api/v1/ui/me";
    sandbox.route(list, |_, _| Reply::status(429).header("retry-after", "600"));
    (0..3).for_each(|_| drop(home.client("orgs").fails(5, "429")));
    home.token("--org beta");
    assert_eq!(sandbox.count(list), 2);
}
