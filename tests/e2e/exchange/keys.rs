//! Signing keys, replicas, and the stored formats.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use authd_testkit::{Home, Key, Sandbox, repository, unix_now};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use serde_json::{Value, json};

use super::service::*;

fn kid_of(token: &str) -> String {
    let header = BASE64_URL_SAFE_NO_PAD
        .decode(token.split('.').next().unwrap())
        .unwrap();
    serde_json::from_slice::<Value>(&header).unwrap()["kid"]
        .as_str()
        .unwrap()
        .to_owned()
}

fn published(service: &Service) -> Vec<String> {
    let jwks = service.public("/.well-known/jwks.json").json();
    jwks["keys"]
        .as_array()
        .unwrap()
        .iter()
        .map(|key| key["kid"].as_str().unwrap().to_owned())
        .collect()
}

/// Moves the start of the key at `index` to so many minutes ago.
fn backdate(service: &Service, index: usize, minutes: i64) {
    let file = service.run("signing-key list --json").ok().json()[index]["file"].take();
    let name = format!("keys/v1-{}000-0.pem", unix_now() - minutes * 60);
    fs::rename(
        service.home.path(file.as_str().unwrap()),
        service.home.path(name),
    )
    .unwrap();
}

#[test]
fn the_first_key_is_private_and_outlasts_a_restart() {
    let sandbox = Sandbox::start();
    let mut service = Service::start(&sandbox);
    let token = service.org_token(&alice(&sandbox), "acme");
    let files = service.home.files_containing("PRIVATE KEY");
    assert_eq!(
        fs::metadata(&files[0]).unwrap().permissions().mode() & 0o777,
        0o600
    );
    service.process.terminate().ok();
    service.process = serve(&service.home, CONFIG).0;
    passes(&service.check("org=acme", &token));
    let jwks = service.public("/.well-known/jwks.json").json();
    let members: Vec<&String> = jwks["keys"]
        .as_array()
        .unwrap()
        .iter()
        .flat_map(|k| k.as_object().unwrap().keys())
        .collect();
    assert_eq!(members, ["kty", "use", "alg", "kid", "n", "e"]);
}

#[test]
fn a_replaced_key_lasts_as_long_as_its_tokens_could() {
    let sandbox = Sandbox::start();
    let service = Service::start(&sandbox);
    let old = service.org_token(&alice(&sandbox), "acme");
    let new_kid = service.run("signing-key rotate").ok().line();
    assert_eq!(
        kid_of(&service.org_token(&alice(&sandbox), "acme")),
        new_kid
    );
    passes(&service.check("", &old));

    backdate(&service, 0, 1000);
    backdate(&service, 1, 16);
    assert_eq!(published(&service), [kid_of(&old), new_kid.clone()]);
    backdate(&service, 1, 21);
    assert_eq!(published(&service), [new_kid]);
    refused(&service.check("", &old), 401, "unknown_key");
    service.run("signing-key rotate").ok();
    service
        .run("signing-key list")
        .ok()
        .prints("previous")
        .lacks(&kid_of(&old));
}

#[test]
fn a_key_can_be_published_ahead_and_leaked_ones_revoked() {
    let sandbox = Sandbox::start();
    let service = Service::start(&sandbox);
    let next = service.run("signing-key rotate --after 1h").ok().line();
    let token = service.org_token(&alice(&sandbox), "acme");
    assert_eq!(published(&service), [kid_of(&token), next]);

    let only = service.run("signing-key rotate --revoke-old").ok().line();
    assert_eq!(published(&service), [only]);
    refused(&service.check("", &token), 401, "unknown_key");
    passes(&service.check("", &service.org_token(&alice(&sandbox), "acme")));
}

#[test]
fn without_a_key_it_is_unhealthy_until_given_one() {
    let sandbox = Sandbox::start();
    let service = Service::start(&sandbox);
    fs::remove_dir_all(service.home.path("keys")).unwrap();
    assert_eq!(service.public("/healthz").status, 503);
    refused(
        &service.exchange(&alice(&sandbox), "acme"),
        503,
        "service_fault",
    );

    service
        .home
        .write("keys/own.pem", Key::client().pem().replace('\n', "\r\n"));
    assert_eq!(service.public("/healthz").json(), json!({"status": "ok"}));
    assert!(
        Key::client()
            .verify(&service.org_token(&alice(&sandbox), "acme"))
            .is_some()
    );
    service.home.write("keys/v2-1-a.pem", Key::stranger().pem());
    assert_eq!(
        service.public("/healthz").json(),
        json!({"status": "degraded"})
    );
    assert_eq!(published(&service).len(), 1);
}

#[test]
fn a_damaged_key_is_reported_at_start_and_not_replaced() {
    let home = Home::new();
    home.write(
        CONFIG,
        "listen = '127.0.0.1:0'\nissuer = 'https://auth.example.com'\naudience = 'api'",
    );
    home.write("keys/own.pem", &Key::client().pem()[..500]);
    home.program("auth-exchange", "serve")
        .fails(1, "own.pem: it is not an unencrypted RSA private key");
    assert_eq!(fs::read_dir(home.path("keys")).unwrap().count(), 1);
}

#[test]
fn two_replicas_started_together_accept_each_others_tokens() {
    let sandbox = Sandbox::start();
    let home = Home::new();
    let trust = trust_table("corp", sandbox.issuer(), "sandbox");
    home.write(
        CONFIG,
        format!(
            "listen = '127.0.0.1:0'\nissuer = 'https://auth.example.com'\naudience = 'api'\n{trust}{ORGS}"
        ),
    );
    let replicas = std::thread::scope(|scope| {
        [0; 2]
            .map(|_| scope.spawn(|| serve(&home, CONFIG)))
            .map(|start| start.join().unwrap())
    });
    let check = |credential: &str| {
        replicas
            .each_ref()
            .map(|(_, url)| get(&format!("{url}/auth/check"), credential).status)
    };
    let mint = || {
        replicas
            .each_ref()
            .map(|(_, url)| access_token(&exchange(url, &alice(&sandbox), "acme")))
    };

    let before = mint();
    home.program("auth-exchange", "signing-key rotate").ok();
    let key = home
        .program("auth-exchange", "key create --org acme")
        .ok()
        .line();
    for credential in before.iter().chain(&mint()).chain([&key]) {
        assert_eq!(check(credential), [200, 200]);
    }
    home.program("auth-exchange", "key revoke").arg(&key).ok();
    assert_eq!(check(&key), [401, 401]);
}

#[test]
fn files_of_format_version_1_still_open() {
    let fixture = repository().join("tests/e2e/exchange/fixtures/v1");
    let expected: Value =
        serde_json::from_slice(&fs::read(fixture.join("expected.json")).unwrap()).unwrap();
    let sandbox = Sandbox::start();
    let service = Service::with(
        &sandbox,
        &format!(
            "keys = '{0}/keys'\napi_keys = '{0}/api-keys'",
            fixture.display()
        ),
    );
    assert_eq!(
        kid_of(&service.org_token(&alice(&sandbox), "acme")),
        expected["signing_kid"]
    );
    let first = service.run("signing-key list --json").ok().json()[0].take();
    assert_eq!(
        json!([first["id"], first["status"], first["signs_from"]]),
        json!([expected["retired_kid"], "retired", 1_780_000_000])
    );

    let check = |query: &str, key: &str| service.check(query, expected[key].as_str().unwrap());
    assert_eq!(
        check("org=acme&workspace=production", "active_key").header("x-auth-roles"),
        "deployer"
    );
    refused(
        &check("workspace=dev", "active_key"),
        403,
        "wrong_workspace",
    );
    refused(&check("", "revoked_key"), 401, "revoked");
    let listed = service.run("key list --json").ok().json();
    let active = listed
        .as_array()
        .unwrap()
        .iter()
        .find(|key| key["name"] == "deploy")
        .unwrap();
    assert_eq!(
        json!([active["per_minute"], active["expires_at"]]),
        json!([100, 253_370_764_800_i64])
    );
}
