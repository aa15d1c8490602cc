//! The examples of docs/libraries.md, as written but for the URL.

use std::fs;

use authd_testkit::{Home, Sandbox, repository};
use serde_json::Value;

use super::driver::installed;
use super::signed_in;

/// The page's first block in a language, aimed at the sandbox's API for `acme`.
fn example(language: &str, sandbox: &Sandbox) -> String {
    let page = fs::read_to_string(repository().join("docs/libraries.md")).unwrap();
    let (_, rest) = page.split_once(&format!("```{language}\n")).unwrap();
    let (code, _) = rest.split_once("```").unwrap();
    code.replace("https://api.example.com", sandbox.issuer())
        .replace("/orders", "/api/orgs/acme")
}

#[track_caller]
fn assert_called_the_api(home: &Home, stdout: &str) {
    let (reply, rest) = stdout.split_once('\n').unwrap();
    let claims: Value = serde_json::from_str(reply).unwrap();
    assert_eq!(claims["org_id"], "acme");
    assert!(rest.ends_with(" [redacted]\n"), "{rest}");
    assert!(!rest.contains(&home.token("--audience billing")));
}

#[test]
#[ignore = "needs the installed libraries; run tests/run"]
fn the_python_example_calls_an_api() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, "");
    let python = home.command(installed("python/bin/python"));
    let output = python.stdin(example("python", &sandbox)).ok();
    assert_called_the_api(&home, &output.stdout);
}

#[test]
#[ignore = "needs the installed libraries; run tests/run"]
fn the_node_example_calls_an_api() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, "");
    let node = home.command("node").cwd(installed("node"));
    let output = node
        .arg("--input-type=module")
        .stdin(example("js", &sandbox))
        .ok();
    assert_called_the_api(&home, &output.stdout);
}
