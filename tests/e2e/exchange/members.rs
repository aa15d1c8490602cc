//! Members who are limited to workspaces, and the opt-ins for groups.

use authd_testkit::{Fault, On, Sandbox, claims};
use serde_json::{Value, json};

use super::service::*;

/// The service with the manual's example of members and workspaces.
fn documented_service(sandbox: &Sandbox) -> Service {
    let trust = trust_table("corp", sandbox.issuer(), "sandbox");
    Service::from_config(&format!("{trust}{}", documented("exchange.md", "toml")[1]))
}

fn token_of(sandbox: &Sandbox, service: &Service, subject: &str, groups: &Value) -> String {
    service.org_token(
        &sandbox.mint(json!({"sub": subject, "groups": groups})),
        "acme",
    )
}

#[test]
fn a_limited_member_reaches_their_workspaces_alone() {
    let sandbox = Sandbox::start();
    let service = documented_service(&sandbox);
    let token = token_of(&sandbox, &service, "contractor-7", &json!([]));
    assert_eq!(claims(&token)["workspaces"], json!(["dev"]));

    passes(&service.check("org=acme&workspace=dev", &token));
    refused(
        &service.check("workspace=production", &token),
        403,
        "wrong_workspace",
    );
    refused(
        &service.check("org=acme", &token),
        403,
        "workspace_required",
    );

    let listed = service.get("/orgs/acme/workspaces", &token).json();
    assert_eq!(listed, json!([{"id": "dev", "slug": "dev", "name": "dev"}]));
}

#[test]
fn an_entrys_roles_stay_in_its_workspaces() {
    let sandbox = Sandbox::start();
    let service = documented_service(&sandbox);
    let roles = |token: &str, workspace: &str| {
        let page = service.check(&format!("workspace={workspace}"), token);
        passes(&page);
        page.header("x-auth-roles").to_owned()
    };

    let token = token_of(&sandbox, &service, "rita", &json!(["/eng/release"]));
    assert_eq!(
        ["", "dev", "production"].map(|it| roles(&token, it)),
        ["", "", "deployer"]
    );
    assert_eq!(claims(&token)["roles"], json!([]));
    assert_eq!(claims(&token)["workspaces"], Value::Null);

    // With two limited entries and no other, neither's roles reach the other's workspace.
    service.edit(r#"{ trust = "corp", group = "/eng/" },"#, "");
    let token = token_of(&sandbox, &service, "contractor-7", &json!(["/eng/release"]));
    assert_eq!(
        ["dev", "production"].map(|it| roles(&token, it)),
        ["", "deployer"]
    );
    assert_eq!(
        claims(&token)["workspace_roles"],
        json!({"production": ["deployer"]})
    );

    let token = token_of(&sandbox, &service, "rita", &json!(["/eng/release"]));
    assert_eq!(claims(&token)["roles"], json!(["deployer"]));
}

#[test]
fn userinfo_is_asked_when_a_group_could_lift_a_limit() {
    let sandbox = Sandbox::start();
    let service = documented_service(&sandbox);

    let token = token_of(&sandbox, &service, "contractor-7", &Value::Null);
    assert_eq!(sandbox.count(On::Userinfo), 1);
    passes(&service.check("workspace=production", &token));
}

#[test]
fn merged_and_loosely_named_groups_pick_members_only_by_opt_in() {
    let sandbox = Sandbox::with(|settings| settings.groups = vec!["ENG/Tools".into()]);
    let service = Service::start(&sandbox);
    let bob = sandbox.mint(json!({"sub": "bob", "groups": ["/sales"]}));

    for key in ["merge_userinfo_groups", "loose_group_names"] {
        refused(&service.exchange(&bob, "acme"), 403, "not_a_member");
        service.edit("[trust.corp]", &format!("[trust.corp]\n{key} = true"));
    }
    assert_eq!(
        claims(&service.org_token(&bob, "acme"))["roles"],
        json!(["engineer"])
    );

    sandbox.always(On::Userinfo, Fault::status(503));
    refused(&service.exchange(&bob, "acme"), 503, "userinfo_unavailable");
    passes(&service.exchange(&alice(&sandbox), "beta"));
}
