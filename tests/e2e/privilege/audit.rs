//! The audit log.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use authd_testkit::{Fault, Home, On, Reply, Sandbox, Signal, claims, program, wait_until};
use serde_json::{Value, json};

use super::{boxed, lending};

fn lines(home: &Home, flags: &str) -> Vec<Value> {
    home.client("audit --json")
        .words(flags)
        .ok()
        .stdout
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

#[test]
fn each_event_has_a_line_that_says_who_got_what_and_never_a_token() {
    let sandbox = Sandbox::start();
    let home = lending(&sandbox, "");
    home.token("--force-refresh");
    let mut caller = boxed(&home, "auth-client", "token").spawn();
    let token = caller.wait().ok().line();
    boxed(&home, "auth-client", "token --org beta").fails(4, "restricted");
    boxed(&home, "auth-client", "logout").fails(4, "restricted");
    home.client("token --org gamma").fails(4, "gamma");
    home.client("logout").ok();

    let lines = lines(&home, "");
    let summary = |line: &Value| {
        ["event", "socket", "outcome"]
            .map(|key| line[key].as_str().unwrap())
            .join(" ")
    };
    let expected = [
        "login main ok",
        "refresh main ok",
        "token main ok",
        "exchange box ok",
        "token box ok",
        "token box denied",
        "call box denied",
        "exchange main denied",
        "token main denied",
        "logout main ok",
    ];
    assert_eq!(lines.iter().map(summary).collect::<Vec<_>>(), expected);
    let handed_out = json!({
        "time": lines[4]["time"], "event": "token", "outcome": "ok", "socket": "box", "pid": caller.pid(),
        "program": program("auth-client").canonicalize().unwrap(), "provider": "corp", "profile": "prod",
        "issuer": sandbox.issuer(), "subject": "alice", "org": "acme", "audience": "api", "jti": claims(&token)["jti"],
    });
    assert_eq!(lines[4], handed_out);
    assert_eq!(
        [&lines[0]["subject"], &lines[5]["org"], &lines[9]["subject"]],
        ["alice", "beta", "alice"]
    );

    let file = home.dir().join("audit.log");
    assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert!(
        sandbox
            .secrets()
            .iter()
            .all(|secret| home.files_containing(secret).is_empty())
    );
    home.client("audit")
        .ok()
        .prints("acme")
        .prints("auth-client")
        .prints("denied");
}

#[test]
fn since_skips_older_lines_and_follow_shows_new_ones() {
    let sandbox = Sandbox::start();
    let home = Home::with_provider(&sandbox, "");
    let old = r#"{"time":"2020-01-01T00:00:00.000Z","event":"login","outcome":"ok"}"#;
    home.write(
        "authd/audit.log",
        format!("{old}\n{{\"time\":\"cut short by a cr"),
    );
    home.login(&sandbox, "");
    assert_eq!(
        [
            lines(&home, "").len(),
            lines(&home, "--since 1h").len(),
            lines(&home, "--since 2019-12-31T00:00:00Z").len()
        ],
        [2, 1, 2]
    );

    let mut follower = home.client("audit --follow --since 1h").spawn();
    follower.stdout_line("login");
    home.token("--org beta");
    follower.stdout_line("beta");
}

#[test]
fn control_characters_reach_no_terminal_and_split_no_line() {
    const NASTY: &str = "x\u{1b}[2J\n\u{9b}\u{202e}y";
    let sandbox = Sandbox::start();
    sandbox.edit_id_claims(|claims| claims["sub"] = json!(NASTY));
    sandbox.edit_access_claims(|claims| claims["jti"] = json!(NASTY));
    let home = Home::signed_in(&sandbox, "");
    let renamed = home.path(format!("client{NASTY}"));
    home.command("cp")
        .args([&program("auth-client"), &renamed])
        .ok();
    home.command(&renamed).arg("token").ok();
    sandbox.once(On::Exchange, Fault::Reply(Reply::error(403, NASTY, NASTY)));
    let refusals = [
        home.client("token --org acme").fails(4, "acme"),
        home.client("token --org").arg(NASTY).run(),
    ];

    let shown = [
        home.client("audit").ok(),
        home.client("audit --json").ok(),
        home.client("status").ok(),
    ];
    let file = fs::read_to_string(home.dir().join("audit.log")).unwrap();
    assert_eq!((file.lines().count(), lines(&home, "").len()), (5, 5));
    for text in shown
        .iter()
        .chain(&refusals)
        .flat_map(|it| [&it.stdout, &it.stderr])
        .chain([&file])
    {
        assert!(
            !text.contains(['\u{1b}', '\u{9b}', '\u{202e}']) && !text.contains("\\u001b"),
            "{text:?}"
        );
    }
}

#[test]
fn rotation_bounds_it_and_keeps_the_newest_lines_in_order() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "[audit]\nmax_bytes = 4096");
    (0..60).for_each(|n| drop(home.token(&format!("--audience a{n}"))));
    let lines = lines(&home, "");
    assert!(lines.len() < 120 && lines.last().unwrap()["audience"] == "a59");
    assert!(lines.is_sorted_by_key(|line| line["time"].as_str()));
    let files = fs::read_dir(home.dir())
        .unwrap()
        .flatten()
        .filter(|it| it.file_name().to_string_lossy().starts_with("audit"));
    let sizes: Vec<u64> = files.map(|file| file.metadata().unwrap().len()).collect();
    assert!(
        sizes.len() == 4 && sizes.iter().all(|size| *size <= 4096),
        "{sizes:?}"
    );
}

#[test]
fn a_log_that_cannot_be_written_stops_no_caller_and_its_losses_are_counted() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    home.stop_daemon(Signal::TERM);
    let file = home.dir().join("audit.log");
    fs::remove_file(&file)
        .and_then(|()| fs::create_dir(&file))
        .unwrap();
    home.token("");
    home.token("");
    wait_until("the warning", || {
        home.client("status")
            .ok()
            .stderr
            .contains("3 audit lines were dropped")
    });

    fs::remove_dir(&file).unwrap();
    home.token("");
    let last = lines(&home, "").pop().unwrap();
    assert_eq!(
        (&last["event"], &last["count"]),
        (&json!("dropped"), &json!(3))
    );
}
