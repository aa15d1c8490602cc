//! The service among real neighbours: oidc-provider, authd, nginx and PyJWT.

use authd_testkit::{Cmd, Home, OidcProvider, On, Sandbox, ca_pem, claims};
use serde_json::json;

use super::proxy::{Proxy, Server, recording_backend, seen};
use super::service::*;

/// Runs the manual's PyJWT example.
fn org_by_pyjwt(home: &Home, issuer: &str, token: &str) -> Cmd {
    let example =
        documented("exchange.md", "python")[0].replace("https://auth.example.com", issuer);
    home.python()
        .args(["-c", &format!("{example}\nprint(org_of(input()))")])
        .stdin(token)
}

#[test]
#[ignore = "needs node, nginx and PyJWT; run tests/run"]
fn one_login_at_oidc_provider_reaches_two_orgs_through_nginx() {
    let provider = OidcProvider::start();
    let trust = trust_table("corp", provider.issuer(), "urn:example:exchange");
    let service = Service::from_config(&format!(
        "{trust}[client]\nclient_id = 'cli'\nresource = 'urn:example:exchange'\n{ORGS}"
    ));
    let backend = recording_backend();
    let proxy = Proxy::for_api(Server::Nginx, &service, backend.port());

    let home = Home::new();
    home.set_env("SSL_CERT_FILE", home.write("ca.pem", ca_pem()));
    home.client("provider add corp").arg(&proxy.auth).ok();
    home.login(&provider, "corp");
    home.client("orgs").ok().prints("Acme Corp").prints("beta");
    home.client("workspaces --org acme")
        .ok()
        .prints("production");
    let acme = home.token("--org acme");
    let beta = home.token("--org beta");
    assert_eq!(
        (provider.grants("authorization_code"), provider.errors()),
        (1, vec![])
    );

    passes(&proxy.call("/orgs/acme/workspaces/dev/jobs", &acme));
    assert_eq!(
        seen(&backend, "x-auth-subject"),
        Some(format!("{}#alice", provider.issuer()))
    );
    assert_eq!(seen(&backend, "x-auth-roles").unwrap(), "admin,engineer");
    passes(&proxy.call("/orgs/beta/jobs", &beta));
    assert_eq!(
        [
            proxy.call("/orgs/beta/jobs", &acme).status,
            proxy.call("/orgs/acme/jobs", &beta).status
        ],
        [403; 2]
    );

    assert_eq!(org_by_pyjwt(&home, &proxy.auth, &beta).ok().line(), "beta");
    home.add_config(&trust_table("team", &proxy.auth, "api"));
    home.client("verify --org acme").stdin(&acme).ok();

    service.edit(
        r#"members = [{ trust = "corp", subject = "alice" }]"#,
        "members = []",
    );
    home.client("token --org beta --force-refresh")
        .fails(4, "not a member");
    assert_ne!(
        home.token("--org acme --force-refresh"),
        acme,
        "the login is unharmed"
    );
}

#[test]
#[ignore = "needs node; run tests/run"]
fn an_id_token_serves_where_access_tokens_are_opaque() {
    let provider = OidcProvider::start();
    let trust = trust_table("corp", provider.issuer(), "cli");
    let service = Service::from_config(&format!(
        "{trust}[client]\nclient_id = 'cli'\nsubject = 'id_token'\n{ORGS}"
    ));
    let home = Home::new();
    home.client("provider add corp").arg(&service.url).ok();
    home.device_login(&provider, "corp");
    refused(&service.exchange(&home.token(""), "beta"), 401, "malformed");
    passes(&service.check("org=beta", &home.token("--org beta")));
}

#[test]
fn one_url_sets_up_a_client_that_brings_its_access_token() {
    let sandbox = Sandbox::start();
    let service = Service::with(&sandbox, "client.client_id = 'cli'");
    let home = Home::new();
    home.client("provider add corp").arg(&service.url).ok();
    home.login(&sandbox, "corp");
    let said = claims(&home.token("--org acme"));
    assert_eq!(
        json!([said["iss"], said["org_id"]]),
        json!([service.url, "acme"])
    );
    home.client("token --org nowhere").fails(4, "not a member");
}

#[test]
#[ignore = "needs PyJWT; run tests/run"]
fn pyjwt_verifies_tokens_from_the_jwks_across_a_rotation() {
    let sandbox = Sandbox::start();
    let service = Service::start(&sandbox);
    let old = service.org_token(&alice(&sandbox), "acme");
    service.run("signing-key rotate").ok();
    let new = service.org_token(&alice(&sandbox), "beta");
    let org_of = |token: &str| org_by_pyjwt(&service.home, &service.url, token);
    assert_eq!(
        [org_of(&old).ok().line(), org_of(&new).ok().line()],
        ["acme", "beta"]
    );
    let spliced = format!(
        "{}.{}",
        old.rsplit_once('.').unwrap().0,
        new.rsplit_once('.').unwrap().1
    );
    org_of(&spliced).fails(1, "InvalidSignatureError");
}

#[test]
#[ignore = "needs PyJWT; run tests/run"]
fn tokens_that_pyjwt_signs_pass_with_every_algorithm() {
    const SIGN: &str = r#"
import json, sys, jwt
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa

shared = rsa.generate_private_key(65537, 3072)
keys = {name: shared for name in "RS256 RS384 RS512 PS256 PS384 PS512".split()}
keys["ES256"] = ec.generate_private_key(ec.SECP256R1())
keys["ES384"] = ec.generate_private_key(ec.SECP384R1())
keys["EdDSA"] = ed25519.Ed25519PrivateKey.generate()
claims = json.load(sys.stdin)
json.dump({
    "keys": [
        {**json.loads(jwt.get_algorithm_by_name(name).to_jwk(key.public_key())), "kid": name}
        for name, key in keys.items()
    ],
    "tokens": [jwt.encode(claims, key, name, {"kid": name}) for name, key in keys.items()],
}, sys.stdout)
"#;
    let sandbox = Sandbox::start();
    let service = Service::start(&sandbox);
    let mut made = service
        .home
        .python()
        .args(["-c", SIGN])
        .stdin(claims(&alice(&sandbox)).to_string())
        .ok()
        .json();
    let tokens: [String; 9] = serde_json::from_value(made["tokens"].take()).unwrap();
    sandbox.edit(On::Jwks, move |jwks| jwks["keys"] = made["keys"].clone());
    for token in &tokens {
        passes(&service.exchange(token, "acme"));
    }
}
