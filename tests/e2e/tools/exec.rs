//! `exec`, and `token --format env`.

use std::os::unix::process::ExitStatusExt;

use authd_testkit::{Cmd, Home, Sandbox, Signal, claims};

use super::signed_in;

/// With a token the command replaces `auth-client`, and with `--only` it is its child.
const MODES: [&str; 2] = ["--profile acme", "--only acme"];

#[test]
fn the_command_gets_the_token_org_workspace_and_provider() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, "");
    let token = home.token("--profile acme");
    let show = "echo $AUTHD_ACCESS_TOKEN,$MINE,$AUTHD_ORG,$AUTHD_WORKSPACE,$AUTHD_PROVIDER";
    assert_eq!(
        exec(&home, "--profile acme", show).ok().line(),
        format!("{token},,acme,production,corp")
    );
    assert_eq!(
        exec(&home, "--profile acme --env-var MINE", show)
            .ok()
            .line(),
        format!(",{token},acme,production,corp")
    );
}

#[test]
fn a_nested_request_does_not_get_the_outer_token() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, "[host.\"git.example.com\"]\nprofile = \"beta\"");
    let nested = "auth-client token --audience inner";
    for name in ["AUTHD_ACCESS_TOKEN", "AUTHD_TOKEN", "AUTHD_API_KEY"] {
        let flags = format!("--org acme --audience outer --env-var {name}");
        let by_eval = home.sh(&format!(
            "eval \"$(auth-client token --format env {flags})\" && {nested}"
        ));
        for command in [exec(&home, &flags, nested), by_eval] {
            let claims = claims(&command.ok().line());
            assert_eq!(
                (claims["aud"].as_str(), claims["org_id"].as_str()),
                (Some("inner"), Some("acme"))
            );
        }
        let helper = "echo git.example.com | docker-credential-authd get";
        assert_eq!(
            exec(&home, &flags, helper).ok().json()["Secret"],
            home.token("--profile beta")
        );
    }
}

#[test]
fn a_token_that_the_person_set_still_stands_in_for_the_daemon() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, "");
    let set_inside = exec(
        &home,
        "--env-var AUTHD_TOKEN",
        "AUTHD_TOKEN=mine auth-client token",
    );
    let set_outside =
        exec(&home, "--env-var AUTHD_TOKEN", "auth-client token").env("AUTHD_TOKEN", "mine");
    assert_eq!(
        [set_inside.ok().line(), set_outside.ok().line()],
        ["mine", "mine"]
    );
}

#[test]
fn input_and_exit_codes_pass_through() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, "");
    home.write("plain-file", "");
    for mode in MODES {
        assert_eq!(
            exec(&home, mode, "cat; exit 42")
                .stdin("typed")
                .fails(42, "")
                .stdout,
            "typed"
        );
        assert_eq!(
            exec(&home, mode, "kill -TERM $$").run().status.signal(),
            Some(Signal::TERM.as_raw())
        );
        home.client(&format!("exec {mode} -- no-such-program"))
            .fails(127, "no-such-program");
        home.client(&format!("exec {mode} -- ./plain-file"))
            .fails(126, "plain-file");
    }
}

#[test]
fn signals_reach_the_command() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, "");
    for mode in MODES {
        for (signal, name) in [(Signal::TERM, "TERM"), (Signal::USR1, "USR1")] {
            let mut command = exec(
                &home,
                mode,
                &format!("trap 'exit 9' {name}; echo ready; while sleep 0.05; do :; done"),
            )
            .spawn();
            command.stdout_line("ready");
            command.signal(signal);
            command.wait().fails(9, "");
        }
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_daemon_started_on_the_way_is_not_the_commands_child() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, "");
    home.stop_daemon(Signal::TERM);
    let mut command = exec(&home, "--profile acme", "echo $$; cat; exit 42").spawn();
    let command_pid = command.stdout_line("");
    let daemon =
        std::fs::read_to_string(format!("/proc/{}/status", home.daemon_pid().unwrap())).unwrap();
    assert_ne!(
        daemon
            .lines()
            .find_map(|line| line.strip_prefix("PPid:\t"))
            .unwrap(),
        command_pid
    );
    command.close_stdin();
    command.wait().fails(42, "");
}

#[test]
fn without_a_token_the_command_does_not_run() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, "");
    exec(&home, "--org gamma", "echo started")
        .fails(4, "gamma")
        .lacks("started");
    exec(&home, "--only acme --org beta", "echo started").fails(2, "cannot be used with");
    home.client("exec --org")
        .args(["", "--", "true"])
        .fails(2, "--org");
}

#[test]
fn only_leaves_no_token_or_selection_in_the_environment() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, "");
    let inherited = [
        "AUTHD_TOKEN",
        "AUTHD_API_KEY",
        "AUTHD_ACCESS_TOKEN",
        "AUTHD_ORG",
        "AUTHD_PROFILE",
    ];
    let command = inherited
        .iter()
        .fold(exec(&home, "--only acme", "env"), |command, name| {
            command.env(name, "inherited")
        });
    command.ok().prints("AUTHD_SOCK=").lacks("inherited");
}

fn exec(home: &Home, flags: &str, script: &str) -> Cmd {
    home.client("exec")
        .words(flags)
        .args(["--", "sh", "-c", script])
}
