//! `setup pnpm` and `setup go`, with the real pnpm and go against registries on loopback.

use std::fs;
use std::io::Write;
use std::sync::Arc;

use authd_testkit::{Cmd, Filter, Home, Reply, Sandbox, ca_pem, repository};
use serde_json::json;

use super::gate::{Gate, Request};
use super::signed_in;

const PACK: &str = r#"
mkdir package && echo '{"name": "sauce", "version": "1.0.0"}' >package/package.json
tar czf sauce.tgz package
mkdir app && echo '{"dependencies": {"sauce": "1.0.0"}}' >app/package.json
mkdir other && echo '{"dependencies": {"sauce": "file:../sauce.tgz"}}' >other/package.json
"#;

/// Asserts that `doctor` passes the set-up, and that undoing it leaves no trace of it.
#[track_caller]
pub(crate) fn assert_checked_and_undone(home: &Home, set_up: &str) {
    let checks = home.client("doctor --json").run().json()["checks"].clone();
    let mut ours = checks.as_array().unwrap().clone();
    ours.retain(|check| check["name"] == format!("setup {set_up}"));
    assert!(!ours.is_empty(), "{checks}");
    assert!(ours.iter().all(|it| it["verdict"] == "ok"), "{checks}");

    home.client("setup").words(set_up).arg("--undo").ok();
    home.client("setup list --json")
        .ok()
        .lacks(set_up.split_once(' ').unwrap().1);
}

#[test]
#[ignore = "needs pnpm; run tests/run"]
fn pnpm_installs_from_a_private_registry() {
    let sandbox = Arc::new(Sandbox::start());
    let home = signed_in(&sandbox, "");
    home.sh(PACK).ok();
    let tarball = fs::read(home.path("sauce.tgz")).unwrap();
    let gate = Gate::start(&sandbox, move |request| serve_package(request, &tarball));
    gate.offer_bearer();

    let registry = format!("http://{}/acme", gate.host);
    let npmrc = format!("registry={registry}/\nupdate-notifier=false\nfetch-retries=0\n");
    home.write(".npmrc", &npmrc);
    assert!(!pnpm_install(&home, "app").run().status.success());

    let setup = || home.client(&format!("setup pnpm {registry} --profile acme"));
    setup().arg("--dry-run").ok().prints("tokenHelper");
    assert!(!home.path(".local/share/authd").exists());
    setup().ok();
    setup().ok().says("nothing to do");

    let token = home.token("--profile acme");
    pnpm_install(&home, "app").ok().lacks(&token);
    assert!(home.path("app/node_modules/sauce/package.json").exists());
    assert_eq!(gate.take_admitted(), ["Bearer"]);
    assert!(home.files_containing(&token).is_empty());

    // pnpm runs the helper for this install too, which needs no login.
    home.client("logout").ok();
    pnpm_install(&home, "other").ok();
    home.login(&*sandbox, "");

    assert_checked_and_undone(&home, &format!("pnpm {registry}"));
    assert_eq!(fs::read_to_string(home.path(".npmrc")).unwrap(), npmrc);
    assert!(home.files_containing("setup pnpm`").is_empty());
}

#[test]
#[ignore = "needs Go; run tests/run"]
fn go_gets_each_paths_token_from_a_private_proxy() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, "");
    let proxy = module_proxy();
    home.set_env("SSL_CERT_FILE", home.write("ca.pem", ca_pem()));
    let versions = |org: &str| list_versions(&home, &proxy.url(&format!("/{org}")));
    versions("acme").fails(1, "401");

    let setup = |org: &str| {
        let url = proxy.url(&format!("/{org}"));
        home.client(&format!("setup go {url} --profile {org}"))
    };
    setup("acme").arg("--dry-run").ok().prints("GOAUTH");
    versions("acme").fails(1, "401");

    setup("acme").ok();
    versions("acme").ok().prints("v1.2.3");
    versions("beta").fails(1, "401");
    setup("beta").ok();
    versions("beta").ok().prints("v1.2.3");

    assert_checked_and_undone(&home, &format!("go {}", proxy.url("/acme")));
    versions("acme").fails(1, "401");
    versions("beta").ok();

    home.client("setup --undo --all").ok();
    assert_eq!(home.command("go").words("env GOAUTH").ok().line(), "netrc");
    home.client("setup go http://127.0.0.1:1").fails(2, "https");
}

fn pnpm_install(home: &Home, project: &str) -> Cmd {
    home.command(repository().join("target/test-tools/pnpm/node_modules/.bin/pnpm"))
        .arg("install")
        .cwd(home.path(project))
}

fn serve_package(mut request: Request, tarball: &[u8]) {
    let url = format!("http://{}/acme/tarball", request.header("host").unwrap());
    let version = json!({"name": "sauce", "version": "1.0.0", "dist": {"tarball": url}});
    let listing = json!({"name": "sauce", "dist-tags": {}, "versions": {"1.0.0": version}});

    let body = match request.target.as_str() {
        "/acme/tarball" => tarball.to_vec(),
        _ => listing.to_string().into_bytes(),
    };
    let head = format!(
        "HTTP/1.1 200 OK\r\nContent-Length: {}\r\nConnection: close\r\n\r\n",
        body.len()
    );
    let reply = [head.into_bytes(), body].concat();
    request.stream.get_mut().write_all(&reply).unwrap();
}

/// A proxy under `/ORG`, for tokens of that org alone.
fn module_proxy() -> Sandbox {
    let proxy = Sandbox::start_tls();
    proxy.route(Filter::new(|_| true), |_, request| {
        let org = request.path.split('/').nth(1).unwrap();
        let claims = request.bearer().map(authd_testkit::claims);

        match request.path.rsplit('/').next() {
            _ if claims.is_none_or(|claims| claims["org_id"] != org) => Reply::status(401),
            Some("list") => Reply::text(200, "text/plain", "v1.2.3\n"),
            Some("v1.2.3.info") => Reply::json(200, json!({"Version": "v1.2.3"})),
            Some("v1.2.3.mod") => Reply::text(200, "text/plain", "module sauce.test/sauce\n"),
            _ => Reply::status(404),
        }
    });
    proxy
}

/// With these settings Go asks nothing but the proxy, and starts no telemetry.
fn list_versions(home: &Home, proxy: &str) -> Cmd {
    home.sh("go telemetry off && exec go list -m -versions sauce.test/sauce")
        .env("GOPROXY", proxy)
        .env("GOSUMDB", "off")
        .env("GOTOOLCHAIN", "local")
}
