//! Running the service: its config, metadata, audit trail and shutdown.

use std::fs;

use authd_testkit::{Home, On, Sandbox, Signal, claims, wait_until};
use serde_json::{Value, json};

use super::service::*;

#[test]
fn the_manuals_configs_are_valid_however_they_are_saved() {
    let home = Home::new();
    let check = |config: &[u8]| {
        home.write(CONFIG, config);
        home.program("auth-exchange", "check").ok()
    };
    let example = documented("exchange.md", "toml").remove(0);
    let plain =
        check(example.as_bytes()).prints("org acme: workspaces dev,production; member entries: 2");
    let from_windows = format!("\u{feff}{}", example.replace('\n', "\r\n"));
    let utf16: Vec<u8> = from_windows
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    assert_eq!(
        [check(from_windows.as_bytes()).stdout, check(&utf16).stdout],
        [&*plain.stdout; 2]
    );
    for table in documented("verify.md", "toml") {
        check(format!("issuer = 'https://auth.example.com'\naudience = 'api'\n{table}").as_bytes())
            .prints("trust corp");
    }
    assert!(!home.path("keys").exists(), "`check` changes nothing");
}

#[test]
fn it_does_not_start_on_a_bad_config_or_a_taken_port() {
    let service = Service::start(&Sandbox::start());
    service.run("serve").fails(1, "change `listen`");
    service
        .run("serve --config absent.toml")
        .fails(2, "absent.toml: the file does not exist");
    service.edit("audience = 'api'", "audience = 'api'\ntoken_lifetime = 901");
    service
        .run("serve")
        .fails(2, "line 4: `token_lifetime` must be from 1 to 900 seconds");
}

#[test]
fn a_broken_edit_keeps_the_last_good_config_and_says_so_once() {
    let sandbox = Sandbox::start();
    let mut service = Service::start(&sandbox);
    let good = service.config();
    service.edit("workspaces = [\"main\"]", "workspace = [\"main\"]");
    passes(&service.exchange(&alice(&sandbox), "beta"));
    assert_eq!(service.public("/healthz").json()["status"], "degraded");
    fs::remove_file(service.home.path(CONFIG)).unwrap();
    passes(&service.exchange(&alice(&sandbox), "beta"));
    service.home.write(CONFIG, good);
    assert_eq!(service.public("/healthz").json()["status"], "ok");
    let log = service.process.terminate().stderr;
    assert_eq!(
        log.matches("unknown key `workspace`; did you mean `workspaces`?")
            .count(),
        1,
        "{log}"
    );
}

#[test]
fn an_unreachable_provider_is_a_503_that_names_no_host() {
    let sandbox = Sandbox::start();
    sandbox.go_offline();
    let mut service = Service::start(&sandbox);
    let page = service.exchange(&alice(&sandbox), "acme");
    refused(&page, 503, "keys_unavailable");
    assert!(!page.body.contains("127.0.0.1"));
    assert_eq!(service.audit()["outcome"], "failed");
    service.process.stderr_line("connection refused");
    sandbox.go_online();
    wait_until("the provider to be tried again", || {
        service.exchange(&alice(&sandbox), "acme").status == 200
    });
}

#[test]
fn metadata_leads_to_the_keys_and_sets_up_a_client() {
    let sandbox = Sandbox::start();
    let other = trust_table("other", "https://other.example", "x");
    let service = Service::with(
        &sandbox,
        &format!("{other}[client]\ntrust = 'corp'\nclient_id = 'cli'\nresource = 'urn:x'"),
    );
    for name in ["openid-configuration", "oauth-authorization-server"] {
        let metadata = service.public(&format!("/.well-known/{name}")).json();
        assert_eq!(metadata["issuer"], service.url);
        assert_eq!(
            metadata["jwks_uri"],
            format!("{}/.well-known/jwks.json", service.url)
        );
    }
    let url = format!("{}/auth/exchange", service.url);
    let expected = json!({
        "resource": service.url, "authorization_servers": [sandbox.issuer()], "authd_client_id": "cli",
        "scopes_supported": ["openid", "offline_access"], "bearer_methods_supported": ["header"],
        "authd_exchange": {"kind": "org-endpoint", "url": url, "subject": "resource", "resource": "urn:x"},
    });
    assert_eq!(
        service
            .public("/.well-known/oauth-protected-resource")
            .json(),
        expected
    );
}

#[test]
fn each_decision_is_one_audit_line_with_no_secret() {
    let sandbox = Sandbox::start();
    let mut service = Service::start(&sandbox);
    let providers = sandbox.mint(json!({"jti": "p1"}));
    let token = service.org_token(&providers, "acme");
    service.exchange(&providers, &providers);
    service.check("org=beta&workspace=main", &token);
    service.get("/me/orgs", &sandbox.mint(json!({"exp": 1})));

    let output = service.process.terminate().lacks(&providers).lacks(&token);
    let lines = output.stdout.lines().map(|line| {
        let mut line: Value = serde_json::from_str(line).unwrap();
        let fields = line.as_object_mut().unwrap();
        assert!(
            fields
                .remove("time")
                .unwrap()
                .as_str()
                .unwrap()
                .ends_with('Z')
        );
        assert_eq!(fields.remove("peer").unwrap(), "127.0.0.1");
        line
    });
    let issuer = sandbox.issuer();
    let jti = claims(&token)["jti"].take();
    let expected = json!([
        {"action": "exchange", "outcome": "allowed", "status": 200,
         "issuer": issuer, "subject": "alice", "org": "acme", "jti": jti, "provider_jti": "p1"},
        {"action": "exchange", "outcome": "denied", "status": 403, "reason": "not_a_member",
         "issuer": issuer, "subject": "alice", "provider_jti": "p1"},
        {"action": "check", "outcome": "denied", "status": 403, "reason": "wrong_org",
         "issuer": issuer, "subject": "alice", "org": "beta", "workspace": "main", "jti": jti},
        {"action": "orgs", "outcome": "denied", "status": 401, "reason": "expired"},
    ]);
    assert_eq!(lines.collect::<Value>(), expected);
}

#[test]
#[cfg(target_os = "linux")]
fn nothing_is_granted_that_cannot_be_written_down() {
    let sandbox = Sandbox::start();
    let mut service = Service::start(&sandbox);
    service.process.terminate();
    service.process = service
        .home
        .sh("exec auth-exchange serve >/dev/full")
        .spawn();
    service.process.stderr_line("listening on");
    refused(
        &service.exchange(&alice(&sandbox), "acme"),
        503,
        "service_fault",
    );
    service.process.stderr_line("cannot write the audit line");

    service
        .home
        .sh("auth-exchange key create --org acme >/dev/full")
        .fails(1, "the key was revoked");
    assert_eq!(
        service.run("key list --json").ok().json()[0]["status"],
        "revoked"
    );
}

#[test]
fn stopping_finishes_the_request_under_way() {
    let sandbox = Sandbox::start();
    let mut service = Service::start(&sandbox);
    let hold = sandbox.hold(On::Jwks);
    std::thread::scope(|scope| {
        let pending = scope.spawn(|| exchange(&service.url, &alice(&sandbox), "acme"));
        hold.wait_for_request();
        service.process.signal(Signal::TERM);
        service.process.stderr_line("stopping");
        hold.release();
        passes(&pending.join().unwrap());
    });
    service.process.wait().ok();
}

#[test]
fn an_issuer_with_a_path_has_its_metadata_where_the_rfcs_put_it() {
    let service = Service::start(&Sandbox::start());
    service.edit(
        &format!("issuer = '{}'", service.url),
        "issuer = 'https://example.com/team/'",
    );
    let resource = service
        .public("/.well-known/oauth-protected-resource/team")
        .json();
    assert_eq!(
        resource["authd_exchange"]["url"],
        "https://example.com/team/auth/exchange"
    );
    let issuer = service
        .public("/.well-known/oauth-authorization-server/team")
        .json();
    assert_eq!(issuer["issuer"], "https://example.com/team/");
}

#[test]
#[cfg(target_os = "linux")]
fn a_machine_with_no_system_roots_needs_only_ca_file() {
    let sandbox = Sandbox::start_tls();
    let mut service = Service::start(&sandbox);
    service.process.terminate();
    service
        .home
        .set_env("SSL_CERT_FILE", service.home.write("no-roots.pem", ""));
    service.process = serve(&service.home, CONFIG).0;
    refused(
        &service.exchange(&alice(&sandbox), "acme"),
        503,
        "keys_unavailable",
    );
    service
        .process
        .stderr_line("no CA certificates; install them or set `ca_file`");

    service.home.write("ca.pem", authd_testkit::ca_pem());
    service.edit("[trust.corp]", "[trust.corp]\nca_file = 'ca.pem'");
    passes(&service.exchange(&alice(&sandbox), "acme"));
}
