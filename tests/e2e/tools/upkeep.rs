//! `setup list`, `setup --undo --all`, read-only files, and `doctor`'s check of each set-up.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use authd_testkit::{Cmd, Home, Sandbox};
use serde_json::{Value, json};

use super::setup::TOOLS;
use super::signed_in;

#[test]
fn every_setup_is_listed_and_undone_at_once() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, "");
    let config = home.config();
    home.client("setup list").ok().says("nothing is set up");
    set_up_everything(&home);

    let listed = home.client("setup list --json").ok().json();
    let git = json!({
        "tool": "git",
        "target": "https://git.example.com",
        "file": home.path(".gitconfig"),
        "rule": "https://git.example.com",
        "provider": null,
        "profile": "acme",
    });
    assert_eq!(listed[2], git);
    assert!(
        listed
            .as_array()
            .unwrap()
            .iter()
            .all(|it| it["profile"] == "acme")
    );
    assert_eq!(home.client("setup list").ok().stdout.lines().count(), 5);

    let dry_run = home.client("setup --undo --all --dry-run").ok();
    assert_eq!(dry_run.stdout.lines().count(), 7);
    assert_eq!(home.client("setup list --json").ok().json(), listed);

    // The journal knows each file, whatever the variables say now.
    home.client("setup --undo --all")
        .env("DOCKER_CONFIG", "elsewhere")
        .ok();
    for (_, file, before) in TOOLS {
        assert_eq!(fs::read_to_string(home.path(file)).unwrap(), before);
    }
    assert_eq!(home.config(), config);
    assert_eq!(home.client("setup list --json").ok().json(), json!([]));

    for half in ["setup --undo", "setup --all", "setup --undo --all list"] {
        home.client(half).fails(2, "");
    }
}

#[test]
fn a_setup_that_cannot_be_undone_stops_no_other_and_is_kept() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, "");
    set_up_everything(&home);

    set_mode(&home.path(".docker/config.json"), 0o400);
    home.client("setup --undo --all")
        .fails(2, "1 of 4")
        .says("read-only");
    let left = home.client("setup list --json").ok().json();
    assert_eq!(
        (&left[0]["tool"], &left[1]),
        (&json!("docker"), &Value::Null)
    );

    set_mode(&home.path(".docker/config.json"), 0o600);
    home.client("setup --undo --all").ok();
    assert!(!home.config().contains("example.com"));
}

#[test]
fn a_read_only_file_is_left_alone_and_its_lines_are_printed() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, "");

    for (command, file, before) in TOOLS {
        let path = home.write(file, before);
        set_mode(&path, 0o444);

        home.client(command)
            .fails(2, "read-only")
            .says(file)
            .prints("authd");
        assert_eq!(fs::read_to_string(&path).unwrap(), before);
    }
}

#[test]
fn the_printed_lines_finish_the_setup() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, "");
    let setup = || home.client("setup git git.example.com --profile acme --min-ttl 1m");
    set_mode(&home.write(".gitconfig", ""), 0o444);
    set_mode(&home.config_path(), 0o444);

    let lines = setup().fails(2, "read-only").says("config.toml").stdout;
    let (gits, ours) = lines.split_at(lines.find("[host").unwrap());
    home.write(".gitconfig", gits);
    home.add_config(ours);

    setup().ok().says("already set up");
    assert_eq!(verdicts(home.client("doctor --json")), ["ok"]);
}

#[test]
fn doctor_follows_each_setup_to_its_token() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, "");
    set_up_everything(&home);
    let doctor = || home.client("doctor --json");
    assert_eq!(verdicts(doctor()), ["ok"; 4]);

    let without_helpers = || doctor().env("PATH", home.path("empty"));
    assert_eq!(verdicts(without_helpers()), ["failed"; 4]);
    without_helpers()
        .fails(1, "")
        .prints("docker-credential-authd is not on PATH");

    for (_, file, before) in TOOLS {
        home.write(file, before);
    }
    assert_eq!(verdicts(doctor()), ["failed"; 4]);
    doctor()
        .run()
        .prints("run `auth-client setup git https://git.example.com` again");
    for (command, ..) in TOOLS {
        home.client(command).ok();
    }

    home.set_config(home.config().replace("r.example.com", "other.example.com"));
    assert_eq!(verdicts(doctor()), ["ok", "failed", "ok", "ok"]);
    doctor()
        .run()
        .prints("there is no host rule for https://r.example.com");

    home.client("logout").ok();
    assert_eq!(verdicts(doctor()), ["failed"; 4]);
}

#[test]
fn doctor_raises_no_confirmation_prompt() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, "");
    home.client("profile add asks --org acme --confirm").ok();
    home.client("setup git git.example.com --profile asks").ok();

    // There is nothing here to ask with, so a try would fail.
    home.client("doctor").ok().prints("no token was tried");
}

fn set_up_everything(home: &Home) {
    for (command, file, before) in TOOLS {
        home.write(file, before);
        home.client(command).ok();
    }
}

/// The verdicts on the set-ups, which come in the order of the tools' names.
fn verdicts(doctor: Cmd) -> Vec<String> {
    let report = doctor.run().json();
    let checks = report["checks"].as_array().unwrap().iter();

    checks
        .filter(|check| check["name"].as_str().unwrap().starts_with("setup "))
        .map(|check| check["verdict"].as_str().unwrap().to_owned())
        .collect()
}

fn set_mode(path: &Path, mode: u32) {
    fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
}
