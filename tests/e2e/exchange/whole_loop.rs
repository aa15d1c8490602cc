//! The service among real neighbours: oidc-provider, authd, nginx and PyJWT.

use std::net::TcpStream;

use authd_testkit::{
    Cmd, Home, OidcProvider, On, Page, Process, Reply, Sandbox, ca_pem, claims, free_port, http,
    loopback_certificate,
};
use serde_json::json;

use super::service::*;

/// nginx on the manual's config, with only its addresses and file names changed.
struct Proxy {
    /// The service's public URL.
    auth: String,
    /// The API's public URL.
    api: String,
    /// The API behind it, which records its requests.
    backend: Sandbox,
    _nginx: Process,
}

impl Proxy {
    fn start(service: &Service) -> Self {
        let (home, backend, port) = (&service.home, Sandbox::start(), free_port());
        backend.route(On::Any, |_, _| Reply::status(200));
        let (certificate, key) = loopback_certificate();
        let site = documented("exchange.md", "nginx")[0]
            .replace(
                "/etc/ssl/example.com.crt",
                home.write("tls.crt", certificate).to_str().unwrap(),
            )
            .replace(
                "/etc/ssl/example.com.key",
                home.write("tls.key", key).to_str().unwrap(),
            )
            .replace("listen 443", &format!("listen 127.0.0.1:{port}"))
            .replace("auth.example.com", "localhost")
            .replace("api.example.com", "127.0.0.1")
            .replace("http://127.0.0.1:3000;", &format!("{};", backend.issuer()))
            .replace("http://127.0.0.1:8080", &service.url);
        let scratch = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|n| format!("{n}_temp_path {n};"));
        let main = "daemon off; master_process off; pid nginx.pid; events {}";
        let config = home.write(
            "nginx.conf",
            format!(
                "{main} http {{ access_log off; {} {site} }}",
                scratch.concat()
            ),
        );
        let mut nginx = home
            .command("nginx")
            .words("-e stderr -p")
            .arg(home.root())
            .arg("-c")
            .arg(config)
            .spawn();
        nginx.wait_until_ready(|| TcpStream::connect(("127.0.0.1", port)).is_ok());
        let (auth, api) = (
            format!("https://localhost:{port}"),
            format!("https://127.0.0.1:{port}"),
        );
        service.edit(
            &format!("issuer = '{}'", service.url),
            &format!("issuer = '{auth}'"),
        );
        Self {
            auth,
            api,
            backend,
            _nginx: nginx,
        }
    }

    fn call(&self, path: &str, credential: &str) -> Page {
        get(&format!("{}{path}", self.api), credential)
    }

    fn seen(&self, header: &str) -> Option<String> {
        self.backend.last(On::Any).header(header).map(str::to_owned)
    }
}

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
    let proxy = Proxy::start(&service);

    let home = Home::new();
    home.set_env("SSL_CERT_FILE", home.write("ca.pem", ca_pem()));
    home.client("provider add corp").arg(&proxy.auth).ok();
    home.login(&provider, "corp");
    home.client("orgs").ok().prints("Acme Corp").prints("beta");
    home.client("workspaces --org acme")
        .ok()
        .prints("production");
    let (acme, beta) = (home.token("--org acme"), home.token("--org beta"));
    assert_eq!(
        (provider.grants("authorization_code"), provider.errors()),
        (1, vec![])
    );

    passes(&proxy.call("/orgs/acme/workspaces/dev/jobs", &acme));
    assert_eq!(
        proxy.seen("x-auth-subject"),
        Some(format!("{}#alice", provider.issuer()))
    );
    assert_eq!(proxy.seen("x-auth-roles").unwrap(), "admin,engineer");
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
#[ignore = "needs nginx; run tests/run"]
fn the_manuals_nginx_config_lets_through_only_what_was_checked() {
    let sandbox = Sandbox::start();
    let mut service = Service::start(&sandbox);
    let proxy = Proxy::start(&service);
    let key = service.api_key("--org acme --workspace dev");

    let anonymous = Page::fetch(http().get(format!("{}/orgs/acme/jobs", proxy.api)));
    assert_eq!(anonymous.status, 401);
    assert!(anonymous.header("www-authenticate").contains(&proxy.auth));
    for (path, status) in [
        ("/orgs/acme/workspaces/production/jobs", 403),
        ("/orgs/acme/workspaces/dev%26org=acme/jobs", 403),
        ("/orgs/acme/jobs?workspace=dev", 403),
        ("/orgs/beta/workspaces/dev/jobs", 403),
        ("/_check", 404),
    ] {
        assert_eq!(proxy.call(path, &key).status, status, "{path}");
    }
    assert_eq!(proxy.backend.count(On::Any), 0);

    let url = format!("{}/orgs/acme/workspaces/dev/jobs?page=2", proxy.api);
    let claiming_more = http()
        .post(url)
        .header("x-api-key", &key)
        .header("x-auth-roles", "admin");
    passes(&Page::fetch(
        claiming_more.header("x-auth-org", "beta").body("payload"),
    ));
    let request = proxy.backend.last("/orgs/acme/workspaces/dev/jobs");
    assert_eq!((&*request.query, &*request.body), ("page=2", "payload"));
    let seen = [
        "x-auth-org",
        "x-auth-workspace",
        "x-auth-roles",
        "x-api-key",
    ]
    .map(|name| proxy.seen(name));
    assert_eq!(json!(seen), json!(["acme", "dev", null, null]));

    passes(&proxy.call("/orgs/beta/..%2Facme/workspaces/dev/a%3Fb%0A", &key));
    assert_eq!(
        proxy.backend.last(On::Any).path,
        "/orgs/acme/workspaces/dev/a%3Fb%0A"
    );

    let slow = service.api_key("--org acme --per-minute 1");
    passes(&proxy.call("/orgs/acme/jobs", &slow));
    let throttled = proxy.call("/orgs/acme/jobs", &slow);
    assert_eq!(
        (throttled.status, throttled.header("retry-after").is_empty()),
        (429, false)
    );
    service.process.terminate();
    assert_eq!(
        proxy.call("/orgs/acme/workspaces/dev/jobs", &key).status,
        503
    );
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
    tokens
        .iter()
        .for_each(|token| passes(&service.exchange(token, "acme")));
}
