//! What several groups of tests need.

use std::path::{Path, PathBuf};
use std::process::Command;

use authd_testkit::{Home, Reply, Sandbox, repository};
use http_body_util::{BodyExt, Full};
use hyper::HeaderMap;
use hyper::body::Bytes;
use hyper_util::rt::{TokioExecutor, TokioIo};
use serde_json::{Value, json};
use tokio::runtime::Runtime;

/// The id behind the slug `acme` at [`stardag`].
pub(crate) const ACME_ID: &str = "7c9e6679-7425-40de-944b-e07fc1f90ae7";
const BETA_ID: &str = "16fd2706-8baf-433b-82eb-8c7fada847da";

/// What `status --json` says of the provider `corp`.
pub(crate) fn status(home: &Home) -> Value {
    let status = home.client("status --json").run().json();
    let logins = status["logins"]
        .as_array()
        .unwrap_or_else(|| panic!("no logins in {status}"));
    logins
        .iter()
        .find(|login| login["provider"] == "corp")
        .expect("corp is listed")
        .clone()
}

/// The refresh token that the daemon should hold now.
pub(crate) fn refresh_token(sandbox: &Sandbox) -> String {
    sandbox
        .refresh_tokens()
        .pop()
        .expect("no refresh token was issued")
}

/// Calls a method with an empty message over bare HTTP/2, and returns its headers and trailers, and its body.
pub(crate) fn call(socket: &Path, method: &str) -> (HeaderMap, Bytes) {
    runtime().block_on(async {
        let stream = TokioIo::new(tokio::net::UnixStream::connect(socket).await.unwrap());
        let handshake = hyper::client::conn::http2::handshake(TokioExecutor::new(), stream);
        let (mut sender, connection) = handshake.await.unwrap();
        tokio::spawn(connection);
        let request = hyper::Request::post(format!("http://localhost/{method}"))
            .header("content-type", "application/grpc")
            .body(Full::new(Bytes::from_static(&[0; 5])));
        let (head, body) = sender
            .send_request(request.unwrap())
            .await
            .unwrap()
            .into_parts();
        let (mut metadata, body) = (head.headers, body.collect().await.unwrap());
        metadata.extend(body.trailers().cloned().unwrap_or_default());
        (metadata, body.to_bytes())
    })
}

/// A shell command line, run by root.
pub(crate) fn as_root(script: &str) -> authd_testkit::Cmd {
    let sudo = if authd_testkit::is_root() {
        ""
    } else {
        "sudo --non-interactive"
    };
    authd_testkit::Cmd::new("env")
        .words(sudo)
        .args(["sh", "-c", script])
}

/// The first shell block under a heading of docs/recipes.md.
pub(crate) fn recipe(heading: &str) -> String {
    let page = std::fs::read_to_string(repository().join("docs/recipes.md")).unwrap();
    let section = page.split_once(&format!("## {heading}\n")).unwrap().1;
    section
        .split_once("```sh\n")
        .unwrap()
        .1
        .split_once("```")
        .unwrap()
        .0
        .to_owned()
}

/// The program of a Cargo example. `cargo test` builds them, but `cargo test --test e2e` does not.
pub(crate) fn example(name: &str) -> PathBuf {
    let profile_dir = std::env::current_exe()
        .unwrap()
        .ancestors()
        .nth(2)
        .unwrap()
        .to_owned();
    let path = profile_dir.join("examples").join(name);
    if !path.exists() {
        let mut build = Command::new(env!("CARGO"));
        build
            .args(["build", "--example", name])
            .args(profile_dir.ends_with("release").then_some("--release"));
        // Build scripts watch these, and would run again.
        for (name, _) in std::env::vars().filter(|(name, _)| {
            name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_")
        }) {
            build.env_remove(name);
        }
        assert!(build.current_dir(repository()).status().unwrap().success());
    }
    path
}

pub(crate) fn runtime() -> Runtime {
    tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .unwrap()
}

/// Replays Stardag's API under `/stardag` on the sandbox, and returns its URL.
pub(crate) fn stardag(sandbox: &Sandbox) -> String {
    sandbox.set(|settings| settings.orgs = vec![ACME_ID.into(), BETA_ID.into()]);
    sandbox.route("/stardag/api/v1/auth/config", |provider, _| {
        Reply::json(
            200,
            json!({"oidc_issuer": provider.issuer(), "oidc_client_id": "cli"}),
        )
    });
    sandbox.route("/stardag/api/v1/auth/exchange", |provider, request| {
        provider.org_token(request, "workspace_id")
    });
    let workspaces = json!([
        {"id": ACME_ID, "name": "Acme", "slug": "acme", "role": "owner"},
        {"id": BETA_ID, "name": "Beta", "slug": "beta", "role": "member"},
    ]);
    for (path, workspace, body) in [
        (
            "me".to_owned(),
            Value::Null,
            json!({"user": {"id": "1"}, "workspaces": workspaces}),
        ),
        (
            format!("workspaces/{ACME_ID}/environments"),
            json!(ACME_ID),
            json!([{"id": "2", "slug": "production"}]),
        ),
    ] {
        sandbox.route(
            &*format!("/stardag/api/v1/ui/{path}"),
            move |provider, request| match request
                .bearer()
                .and_then(|token| provider.accepts(token))
            {
                Some(claims) if claims["workspace_id"] == workspace => {
                    Reply::json(200, body.clone())
                }
                _ => Reply::json(401, json!({"detail": "wrong token"})),
            },
        );
    }
    sandbox.url("/stardag")
}

/// The commands that a help text lists, under whatever headings.
pub(crate) fn subcommands(help: &str) -> Vec<&str> {
    const OTHER_HEADINGS: [&str; 5] = [
        "Arguments:",
        "Environment:",
        "Examples:",
        "Exit codes:",
        "Usage:",
    ];

    let mut names = Vec::new();
    let mut is_list = false;
    for line in help.lines().filter(|line| !line.is_empty()) {
        match line.strip_prefix("  ") {
            None => is_list = !OTHER_HEADINGS.iter().any(|it| line.starts_with(it)),
            Some(entry) if is_list && entry.starts_with(char::is_lowercase) => {
                names.extend(entry.split(' ').next().filter(|name| *name != "help"));
            }
            Some(_) => {}
        }
    }
    names
}
