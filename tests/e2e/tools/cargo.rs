//! The cargo helper, alone and under cargo.

use std::path::Path;

use authd_testkit::{Cmd, Filter, Home, Reply, Sandbox};
use serde_json::{Value, json};

use super::signed_in;

#[test]
fn cargo_resolves_a_crate_from_a_registry_that_requires_a_token() {
    let sandbox = Sandbox::start();
    serve_index(&sandbox);
    let home = signed_in(&sandbox, "");
    let manifest = "[package]\nname = \"app\"\nedition = \"2021\"\n[dependencies]\nwidget = { version = \"1\", registry = \"corp\" }\n";
    home.write("app/Cargo.toml", manifest);
    home.write("app/src/lib.rs", "");

    home.client(&format!(
        "setup cargo corp --index sparse+{} --profile beta",
        sandbox.url("/index/")
    ))
    .ok();
    cargo(&home, "generate-lockfile").fails(101, "rejected");

    home.client("setup cargo corp --profile acme").ok();
    cargo(&home, "generate-lockfile").ok();
    assert!(
        std::fs::read_to_string(home.path("app/Cargo.lock"))
            .unwrap()
            .contains("1.2.3")
    );
    assert_eq!(
        sandbox.last("/index/wi/dg/widget").bearer().unwrap(),
        home.token("--profile acme")
    );

    cargo(&home, "login --registry corp")
        .stdin("hunter2\n")
        .fails(101, "not supported");
    home.client("logout").ok();
    cargo(&home, "generate-lockfile").fails(101, "auth-client login");
}

#[test]
fn each_request_line_gets_one_reply() {
    let sandbox = Sandbox::start();
    let home = signed_in(
        &sandbox,
        "[host.\"crates.example.com\"]\nprofile = \"acme\"",
    );
    let token = home.token("--profile acme");
    let line = |kind: &str, host: &str, args: &[&str]| {
        let registry = json!({"index-url": format!("sparse+https://{host}/index/")});
        format!(
            "{}\n",
            json!({"v": 1, "kind": kind, "operation": "read", "registry": registry, "args": args})
        )
    };
    let input = [
        line("get", "crates.example.com", &[]),
        line("get", "crates.example.com", &["--raw"]),
        line("logout", "crates.example.com", &[]),
        line("login", "other.example.com", &[]),
        "{\n".to_owned(),
    ];
    let output = home
        .program("cargo-credential-authd", "--cargo-plugin")
        .stdin(input.concat())
        .ok();
    let replies: Vec<Value> = output
        .stdout
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    let [hello, bearer, raw, refusals @ ..] = replies.as_slice() else {
        panic!("{output:?}")
    };

    assert_eq!(*hello, json!({"v": [1]}));
    assert_eq!(
        (&bearer["Ok"]["token"], &raw["Ok"]["token"]),
        (&json!(format!("Bearer {token}")), &json!(token))
    );
    assert_eq!(bearer["Ok"]["cache"], "expires");
    assert!(bearer["Ok"]["expiration"].as_i64().unwrap() > authd_testkit::unix_now());
    let kinds: Vec<&Value> = refusals.iter().map(|reply| &reply["Err"]["kind"]).collect();
    assert_eq!(
        kinds,
        ["operation-not-supported", "url-not-supported", "other"]
    );
}

/// The toolchain's own programs, since rustup's proxies would look for it in the temporary home.
fn cargo(home: &Home, words: &str) -> Cmd {
    let cargo = Path::new(env!("CARGO"));
    home.command(cargo)
        .words(words)
        .env("RUSTC", cargo.with_file_name("rustc"))
        .cwd(home.path("app"))
}

fn serve_index(sandbox: &Sandbox) {
    sandbox.route(Filter::new(|request| request.path.starts_with("/index/")), |provider, request| {
        let claims = request.bearer().and_then(|token| provider.accepts(token));
        if claims.is_none_or(|claims| claims["org_id"] != "acme") {
            return Reply::status(401);
        }
        let entry =
            json!({"name": "widget", "vers": "1.2.3", "deps": [], "features": {}, "cksum": "0".repeat(64)});
        match request.path.as_str() {
            "/index/config.json" => Reply::json(
                200,
                json!({"dl": provider.url("/dl"), "api": provider.issuer(), "auth-required": true}),
            ),
            "/index/wi/dg/widget" => Reply::json(200, entry),
            _ => Reply::status(404),
        }
    });
}
