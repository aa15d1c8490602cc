//! After a broken edit of `config.toml`, every command and helper says so, once.

use authd_testkit::{Cmd, Home, Sandbox};
use serde_json::json;

use super::signed_in;

const RULE: &str = "[host.\"example.com\"]\nprofile = \"acme\"\n";

#[test]
fn every_command_warns_once() {
    let sandbox = Sandbox::start();
    let home = with_broken_edit(&sandbox);

    for command in [
        "token",
        "token --format json",
        "token --org gamma",
        "exec -- true",
        "exec --only acme -- true",
        "status",
        "info",
        "orgs",
        "provider list",
        "profile list",
        "audit",
        "doctor",
        "daemon status",
    ] {
        assert_warns_once(home.client(command));
    }
    assert_warns_once(home.client("verify").stdin(home.token("")));
    assert_warns_once(home.client("logout"));
}

#[test]
fn every_helper_warns_once() {
    let sandbox = Sandbox::start();
    let home = with_broken_edit(&sandbox);
    let git = "protocol=https\nhost=example.com\nusername=oauth2\n";
    let cargo = json!({"v": 1, "kind": "get", "registry": {"index-url": "https://example.com"}});

    for (name, words, input) in [
        ("git-credential-authd", "get", git),
        ("git-credential-authd", "erase", git),
        (
            "git-credential-authd",
            "get",
            "protocol=https\nhost=no-rule.test\n",
        ),
        ("docker-credential-authd", "get", "example.com"),
        ("docker-credential-authd", "list", ""),
        ("kubectl-credential-authd", "", ""),
        (
            "cargo-credential-authd",
            "--cargo-plugin",
            &format!("{cargo}\n{cargo}\n"),
        ),
    ] {
        assert_warns_once(home.program(name, words).stdin(input));
    }
}

fn with_broken_edit(sandbox: &Sandbox) -> Home {
    let issuer = sandbox.issuer();
    let trust = format!("[trust.corp]\nissuer = \"{issuer}\"\naudiences = [\"api\"]");
    let home = signed_in(sandbox, &format!("{RULE}{trust}"));

    home.add_config("'admin_grüp' = 'ops'");
    home
}

#[track_caller]
fn assert_warns_once(command: Cmd) {
    let output = command.run();
    let warnings = output
        .stderr
        .lines()
        .filter(|line| line.contains("warning: "));

    let count = warnings.filter(|line| line.contains("admin_grüp")).count();
    assert_eq!(count, 1, "{output:?}");
}
