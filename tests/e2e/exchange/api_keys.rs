//! API keys, from creation to revocation.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use authd_testkit::{Page, Sandbox, http, wait_until};
use serde_json::json;

use super::service::*;

fn id_of(key: &str) -> &str {
    key.split('_').nth(2).unwrap()
}

#[test]
fn a_key_works_from_its_creation_to_its_revocation_and_is_shown_once() {
    let mut service = Service::start(&Sandbox::start());
    let key = service.api_key("--org acme --name ci --role deployer,reader");
    let id = id_of(&key);
    let secret = key.rsplit('_').next().unwrap();
    let page = Page::fetch(
        http()
            .get(format!("{}/auth/check?org=acme", service.url))
            .header("x-api-key", &key),
    );
    assert_eq!(page.header("x-auth-subject"), format!("key:{id}"));
    assert_eq!(page.header("x-auth-roles"), "deployer,reader");
    assert_eq!(service.audit()["key_id"], id);
    refused(&service.check("org=beta", &key), 403, "wrong_org");
    refused(
        &service.get("/orgs/beta/workspaces", &key),
        403,
        "wrong_org",
    );
    service
        .run("key list")
        .ok()
        .prints(id)
        .prints("active")
        .lacks(secret);

    service.run("key revoke").arg(id).ok();
    refused(&service.check("org=acme", &key), 401, "revoked");
    service.run("key revoke").arg(&key).ok().lacks(secret);
    assert_eq!(
        service.run("key list --json").ok().lacks(secret).json()[0]["status"],
        "revoked"
    );
    assert_eq!(
        service.run("key list --json --org beta").ok().json(),
        json!([])
    );

    service.process.terminate().lacks(secret);
    assert!(service.home.files_containing(secret).is_empty());
    let mode = |path: &str| {
        fs::metadata(service.home.path(path))
            .unwrap()
            .permissions()
            .mode()
            & 0o777
    };
    assert_eq!(
        (mode("api-keys"), mode(&format!("api-keys/{id}.json"))),
        (0o700, 0o600)
    );
}

#[test]
fn a_limited_key_reaches_only_its_workspaces() {
    let service = Service::start(&Sandbox::start());
    let key = service.api_key("--org acme --workspace dev");
    passes(&service.check("org=acme&workspace=dev", &key));
    refused(
        &service.check("org=acme&workspace=production", &key),
        403,
        "wrong_workspace",
    );
    refused(&service.check("org=acme", &key), 403, "workspace_required");
    let listed = service.get("/orgs/acme/workspaces", &key).json();
    assert_eq!(listed, json!([{"id": "dev", "slug": "dev", "name": "dev"}]));
}

#[test]
fn a_key_expires() {
    let service = Service::start(&Sandbox::start());
    let brief = service.api_key("--org acme --expires 1s");
    let lasting = service.api_key("--org acme --expires 1d");
    wait_until("the key to expire", || {
        service.check("", &brief).status != 200
    });
    refused(&service.check("", &brief), 401, "expired");
    passes(&service.check("", &lasting));
}

#[test]
fn wrong_keys_fail_without_using_up_the_right_ones_rate() {
    let service = Service::start(&Sandbox::start());
    let key = service.api_key("--org acme --per-minute 1");
    let other = service.api_key("--org acme");
    let wrong_secret = other.replace(id_of(&other), id_of(&key));
    for wrong in [
        &wrong_secret,
        &key[..key.len() - 1],
        &key.replace(id_of(&key), "../keys/x"),
        "authd_key_",
    ] {
        refused(&service.check("", wrong), 401, "unknown_api_key");
    }
    passes(&service.check("", &key));
    refused(&service.check("", &key), 429, "rate_limited");
    passes(&service.check("", &other));
}

#[test]
fn mistakes_on_the_command_line_make_no_key() {
    let service = Service::start(&Sandbox::start());
    for (words, cause) in [
        ("create --org acne", "use one of: acme, beta"),
        (
            "create --org acme --workspace main",
            "use one of: dev, production",
        ),
        ("create --org acme --workspace=", "has no workspace"),
        ("create --org acme --role a/b", "not a usable name"),
        ("create --org acme --expires 2001-01-01", "in the future"),
        ("create --org acme --expires soon", "such as 90d"),
        ("revoke 0123456789abcdef", "no key with that id"),
    ] {
        service.run("key").words(words).fails(2, cause);
    }
    assert_eq!(service.run("key list --json").ok().json(), json!([]));
}

#[test]
fn keys_made_at_once_are_all_kept() {
    let service = Service::start(&Sandbox::start());
    let running: Vec<_> = (0..12)
        .map(|_| service.run("key create --org acme --json").spawn())
        .collect();
    for mut process in running {
        passes(&service.check("", process.wait().ok().json()["key"].as_str().unwrap()));
    }
}

#[test]
fn a_damaged_or_newer_record_fails_closed_and_alone() {
    let service = Service::start(&Sandbox::start());
    let key = service.api_key("--org acme");
    let other = service.api_key("--org acme");
    let path = service.home.path(format!("api-keys/{}.json", id_of(&key)));
    let newer = fs::read_to_string(&path)
        .unwrap()
        .replace(r#""version": 1"#, r#""version": 2"#);
    for (content, cause) in [("{", "damaged"), (&newer, "upgrade auth-exchange")] {
        fs::write(&path, content).unwrap();
        refused(&service.check("", &key), 503, "service_fault");
        passes(&service.check("", &other));
        service
            .run("key list")
            .fails(1, cause)
            .prints(id_of(&other));
        service.run("check").fails(1, cause);
    }
}
