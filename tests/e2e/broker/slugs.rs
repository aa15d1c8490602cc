//! Orgs and workspaces that people name by slug, and APIs by id.

use std::sync::{Arc, Mutex};

use authd_testkit::{Fault, Home, On, Reply, Sandbox, claims, wait_for};
use serde_json::json;

/// A home at an API whose one org, `acme`, has whichever id the result holds.
pub(crate) fn resolving(sandbox: &Sandbox) -> (Home, Arc<Mutex<&'static str>>) {
    let id = Arc::new(Mutex::new("id-1"));
    sandbox.set(|settings| settings.orgs = vec!["id-1".into()]);

    let listed = id.clone();
    sandbox.route("/me/orgs", move |_, _| {
        Reply::json(
            200,
            json!([{"id": *listed.lock().unwrap(), "slug": "acme"}]),
        )
    });
    sandbox.route("/orgs/id-1/workspaces", |_, _| {
        Reply::json(200, json!([{"id": "ws-1", "slug": "live"}]))
    });

    let keys = "orgs.resolve_slugs = true\nworkspaces.resolve_slugs = true";
    (Home::signed_in(sandbox, keys), id)
}

#[test]
fn ids_travel_beside_slugs() {
    let sandbox = Sandbox::start();
    let (home, _) = resolving(&sandbox);

    let token = home
        .client("token --org acme --workspace live --format json")
        .ok()
        .json();
    let values = ["org", "org_id", "workspace", "workspace_id"].map(|key| token[key].clone());
    assert_eq!(values, ["acme", "id-1", "live", "ws-1"]);

    let script = "echo $AUTHD_ORG $AUTHD_ORG_ID $AUTHD_WORKSPACE_ID";
    let command = home
        .client("exec --org acme --workspace live -- sh -c")
        .arg(script);
    assert_eq!(command.ok().line(), "acme id-1 ws-1");
    assert_eq!(sandbox.count("/orgs/id-1/workspaces"), 1);

    home.client("token --org acme --workspace gone")
        .ok()
        .says("has no workspace `gone`");
}

#[test]
fn an_org_that_is_made_anew_under_its_slug_is_found_again() {
    let sandbox = Sandbox::start();
    let (home, id) = resolving(&sandbox);
    home.token("--org acme");

    *id.lock().unwrap() = "id-2";
    sandbox.set(|settings| settings.orgs = vec!["id-2".into()]);
    let token = wait_for("a fresh list", || {
        let output = home.client("token --org acme --force-refresh").run();
        output.status.success().then(|| output.line())
    });
    assert_eq!(claims(&token)["org_id"], "id-2");
}

#[test]
fn a_listing_that_refuses_the_token_is_shown_a_new_one() {
    let sandbox = Sandbox::start();
    let (home, _) = resolving(&sandbox);
    sandbox.once("/me/orgs", Fault::status(401));

    home.client("orgs").ok().prints("acme");
    assert_eq!(sandbox.count(On::Refresh), 1);
}
