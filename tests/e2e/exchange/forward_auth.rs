//! `GET /auth/check`.

use authd_testkit::{Page, Sandbox, claims, http, wait_until};
use serde_json::json;

use super::service::*;

#[test]
fn a_token_passes_for_its_org_and_its_workspaces_alone() {
    let sandbox = Sandbox::start();
    let service = Service::start(&sandbox);
    let token = service.org_token(&alice(&sandbox), "acme");
    let page = service.check("org=acme&workspace=dev", &token);
    let sent = [
        "subject",
        "org",
        "workspace",
        "roles",
        "credential",
        "credential-id",
    ]
    .map(|name| page.header(&format!("x-auth-{name}")));
    let said = claims(&token);
    assert_eq!(
        json!(sent),
        json!([
            said["sub"],
            "acme",
            "dev",
            "admin,engineer",
            "token",
            said["jti"]
        ])
    );
    for query in [
        "",
        "org=acme",
        "org=acme&workspace=",
        "workspace=production",
    ] {
        assert_eq!(
            service.check(query, &token).header("x-auth-org"),
            "acme",
            "{query}"
        );
    }
    for (query, status, reason) in [
        ("org=beta", 403, "wrong_org"),
        ("org=", 403, "wrong_org"),
        ("org=acme&workspace=main", 403, "wrong_workspace"),
        ("org_id=beta", 400, "bad_request"),
        ("org=beta&org=acme", 400, "bad_request"),
    ] {
        refused(&service.check(query, &token), status, reason);
    }
}

#[test]
fn a_subject_that_no_header_could_hold_is_encoded() {
    let sandbox = Sandbox::start();
    let service = Service::start(&sandbox);
    let token = service.org_token(&sandbox.mint(json!({"sub": "é 5%\r\nx"})), "acme");
    let expected = format!("{}#%C3%A9%205%25%0D%0Ax", sandbox.issuer());
    assert_eq!(service.check("", &token).header("x-auth-subject"), expected);
}

#[test]
fn two_credentials_are_refused_even_if_both_are_good() {
    let sandbox = Sandbox::start();
    let service = Service::start(&sandbox);
    let request = http()
        .get(format!("{}/auth/check", service.url))
        .bearer_auth(service.org_token(&alice(&sandbox), "acme"))
        .header("x-api-key", service.api_key("--org beta"));
    refused(&Page::fetch(request), 401, "several_credentials");
}

#[test]
fn credentials_end_with_their_org() {
    let sandbox = Sandbox::start();
    let service = Service::start(&sandbox);
    let credentials = [
        service.org_token(&alice(&sandbox), "beta"),
        service.api_key("--org beta"),
    ];
    service.edit("[org.beta]", "[org.gamma]");
    for credential in &credentials {
        refused(&service.check("", credential), 403, "unknown_org");
    }
}

#[test]
fn a_token_ends_with_its_lifetime() {
    let sandbox = Sandbox::start();
    let service = Service::with(&sandbox, "token_lifetime = 1");
    let token = service.org_token(&alice(&sandbox), "acme");
    wait_until("the token to expire", || {
        service.check("", &token).status != 200
    });
    refused(&service.check("", &token), 401, "expired");
}
