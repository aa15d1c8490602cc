//! Who gets an org token, and what it says.

use authd_testkit::{Fault, On, Page, Sandbox, claims, http};
use serde_json::json;

use super::service::*;

#[test]
fn a_member_gets_a_ten_minute_token_with_exactly_the_documented_claims() {
    let sandbox = Sandbox::start();
    let service = Service::start(&sandbox);
    let reply = service.exchange(&alice(&sandbox), "acme");
    let token = access_token(&reply);
    assert_eq!(
        reply.json(),
        json!({"access_token": token, "token_type": "Bearer", "expires_in": 600})
    );
    assert_eq!(reply.header("cache-control"), "no-store");
    let said = claims(&token);
    let expected = json!({
        "iss": service.url, "sub": format!("{}#alice", sandbox.issuer()), "aud": "api", "org_id": "acme",
        "roles": ["admin", "engineer"], "iat": said["iat"], "exp": said["iat"].as_i64().unwrap() + 600,
        "jti": said["jti"],
    });
    assert_eq!(said, expected);
    assert_ne!(
        said["jti"],
        claims(&service.org_token(&alice(&sandbox), "acme"))["jti"]
    );
}

#[test]
fn a_non_member_cannot_tell_an_org_from_none() {
    let sandbox = Sandbox::start();
    let service = Service::start(&sandbox);
    let outsider =
        sandbox.mint(json!({"sub": "bob", "groups": ["/engineering"], "org_id": "acme"}));
    let existing = service.exchange(&outsider, "acme");
    let absent = service.exchange(&outsider, "nowhere");
    refused(&existing, 403, "not_a_member");
    assert_eq!(
        (existing.status, existing.body),
        (absent.status, absent.body)
    );
    assert_eq!(service.get("/me/orgs", &outsider).json(), json!([]));
}

#[test]
fn membership_edits_apply_to_the_very_next_exchange() {
    let sandbox = Sandbox::start();
    let service = Service::start(&sandbox);
    let token = alice(&sandbox);
    for _ in 0..10 {
        passes(&service.exchange(&token, "beta"));
        service.edit(r#""alice""#, r#""carol""#);
        refused(&service.exchange(&token, "beta"), 403, "not_a_member");
        service.edit(r#""carol""#, r#""alice""#);
    }
    assert_eq!(
        sandbox.count(On::Jwks),
        1,
        "an edit keeps the provider's keys"
    );
}

#[test]
fn equal_subjects_from_two_issuers_stay_two_people() {
    let corp = Sandbox::start();
    let partner = Sandbox::start();
    let shared = "[org.shared]\nmembers = [{ trust = 'corp', subject = 'alice' }, { trust = 'partner', subject = 'alice' }]";
    let service = Service::with(
        &corp,
        &format!(
            "{}{shared}",
            trust_table("partner", partner.issuer(), "sandbox")
        ),
    );
    for org in ["acme", "beta"] {
        refused(
            &service.exchange(&alice(&partner), org),
            403,
            "not_a_member",
        );
    }
    let subject =
        |provider: &Sandbox| claims(&service.org_token(&alice(provider), "shared"))["sub"].take();
    assert_ne!(subject(&corp), subject(&partner));
}

#[test]
fn members_can_follow_the_providers_orgs_and_admins() {
    let sandbox = Sandbox::start();
    let service = Service::from_config(&format!(
        "{}orgs_claim = 'organization'\nadmin_group = '/root'\n[org.acme]\n\
         members = [{{ trust = 'corp', org = 'acme-inc' }}, {{ trust = 'corp', admin = true, roles = 'owner' }}]",
        trust_table("corp", sandbox.issuer(), "sandbox")
    ));
    let roles = |extra| claims(&service.org_token(&sandbox.mint(extra), "acme"))["roles"].take();
    assert_eq!(roles(json!({"organization": ["acme-inc"]})), json!([]));
    assert_eq!(roles(json!({"groups": ["/root"]})), json!(["owner"]));
    refused(
        &service.exchange(&alice(&sandbox), "acme"),
        403,
        "not_a_member",
    );
}

#[test]
fn userinfo_is_needed_only_when_a_group_could_change_the_answer() {
    let sandbox = Sandbox::start();
    let service = Service::start(&sandbox);
    let groupless = sandbox.mint(json!({"groups": null}));
    assert_eq!(
        claims(&service.org_token(&groupless, "acme"))["roles"],
        json!(["admin", "engineer"])
    );
    sandbox.always(On::Any, Fault::status(502));
    passes(&service.exchange(&groupless, "beta"));
    passes(&service.exchange(&alice(&sandbox), "acme"));
    for org in ["acme", "nowhere"] {
        refused(
            &service.exchange(&groupless, org),
            503,
            "userinfo_unavailable",
        );
    }
}

#[test]
fn each_route_takes_only_its_kind_of_credential() {
    let sandbox = Sandbox::start();
    let service = Service::start(&sandbox);
    for own in [
        service.org_token(&alice(&sandbox), "acme"),
        service.api_key("--org acme"),
    ] {
        refused(&service.exchange(&own, "acme"), 401, "wrong_credential");
        refused(&service.get("/me/orgs", &own), 401, "wrong_credential");
    }
    let providers = sandbox.mint(json!({"org_id": "acme", "roles": [], "aud": ["api", "sandbox"]}));
    for path in ["/orgs/acme/workspaces", "/auth/check"] {
        refused(&service.get(path, &providers), 401, "untrusted_issuer");
    }
    for path in ["/me/orgs", "/orgs/acme/workspaces", "/auth/check"] {
        refused(&service.public(path), 401, "no_credential");
    }
    let basic = http()
        .post(format!("{}/auth/exchange", service.url))
        .basic_auth("alice", Some("x"));
    refused(&Page::fetch(basic), 401, "no_credential");
}

#[test]
fn listings_show_the_callers_orgs_and_that_orgs_workspaces() {
    let sandbox = Sandbox::start();
    let service = Service::start(&sandbox);
    let bob = sandbox.mint(json!({"sub": "bob"}));
    let acme = json!({"id": "acme", "slug": "acme", "name": "Acme Corp", "roles": ["engineer"]});
    assert_eq!(service.get("/me/orgs", &bob).json(), json!([acme]));
    let token = service.org_token(&alice(&sandbox), "beta");
    let main = json!({"id": "main", "slug": "main", "name": "main"});
    assert_eq!(
        service.get("/orgs/beta/workspaces", &token).json(),
        json!([main])
    );
    for other in ["acme", "nowhere", "BETA", "%ff"] {
        refused(
            &service.get(&format!("/orgs/{other}/workspaces"), &token),
            403,
            "wrong_org",
        );
    }
}

#[test]
fn a_bad_request_gets_an_error_in_json() {
    let sandbox = Sandbox::start();
    let service = Service::start(&sandbox);
    for body in [
        "",
        "org_id=acme",
        "[\"acme\"]",
        "{}",
        r#"{"org_id": ""}"#,
        r#"{"org_id": ["acme"]}"#,
    ] {
        let request = http()
            .post(format!("{}/auth/exchange", service.url))
            .bearer_auth(alice(&sandbox));
        refused(&Page::fetch(request.body(body)), 400, "bad_request");
    }
    refused(&service.public("/auth/exchange"), 405, "wrong_method");
    refused(&service.public("/admin"), 404, "not_found");
}
