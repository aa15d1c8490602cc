//! `watch --file`.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use authd_testkit::{Home, Process, Sandbox, Signal, claims, wait_for};

use super::signed_in;

#[test]
fn the_file_is_private_whole_and_renewed() {
    let sandbox = Sandbox::with(|settings| settings.exchanged_ttl = 4);
    let home = signed_in(&sandbox, "");
    fs::set_permissions(
        home.write("token", "stale"),
        fs::Permissions::from_mode(0o644),
    )
    .unwrap();
    let _watch = watch(&home);
    let opened_early = fs::File::open(home.path("token")).unwrap();

    let first = read(&home);
    let third = next_token(&home, &next_token(&home, &first));
    assert_eq!(claims(&third)["org_id"], "acme");
    assert_eq!(
        fs::metadata(home.path("token"))
            .unwrap()
            .permissions()
            .mode()
            & 0o777,
        0o600
    );
    assert_ne!(
        std::io::read_to_string(opened_early).unwrap(),
        third,
        "the file was rewritten in place"
    );
}

#[test]
fn it_survives_a_daemon_that_stops_or_is_killed() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, "");
    let _watch = watch(&home);
    for signal in [Signal::TERM, Signal::KILL] {
        let before = read(&home);
        home.stop_daemon(signal);
        assert!(sandbox.accepts(&next_token(&home, &before)).is_some());
    }
}

#[test]
fn it_waits_for_a_daemon_that_it_may_not_start() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, "");
    home.set_env("AUTHD_NO_AUTOSTART", "1");
    let _watch = watch(&home);
    let before = read(&home);
    home.client("daemon stop").ok();
    home.client("daemon status").fails(7, "no daemon");
    home.client("daemon start").ok().says("started");
    next_token(&home, &before);
}

#[test]
fn the_file_goes_at_exit_lock_and_logout() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, "");
    let assert_ends = |code: i32, end: &dyn Fn(&mut Process)| {
        let mut watch = watch(&home);
        end(&mut watch);
        watch.wait().fails(code, "");
        assert!(!home.path("token").exists());
    };
    assert_ends(130, &|watch| watch.signal(Signal::INT));
    assert_ends(143, &|watch| watch.signal(Signal::TERM));
    assert_ends(6, &|_| {
        drop(home.client("lock --passphrase-stdin").stdin("words").ok());
    });
    home.client("unlock --passphrase-stdin").stdin("words").ok();
    assert_ends(3, &|_| drop(home.client("logout").ok()));
}

#[test]
fn a_watch_that_cannot_start_leaves_the_path_alone() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, "");
    std::os::unix::fs::symlink(home.write("token", "mine"), home.path("link")).unwrap();
    home.client("watch --org gamma --file token")
        .fails(4, "gamma");
    home.client("watch --file link")
        .fails(2, "not a regular file");
    home.client("watch --file missing/token")
        .fails(1, "cannot write missing/token");
    assert_eq!(read(&home), "mine");
}

fn watch(home: &Home) -> Process {
    let mut watch = home.client("watch --profile acme --file token").spawn();
    watch.stderr_line("keeping a valid token");
    watch
}

fn read(home: &Home) -> String {
    fs::read_to_string(home.path("token")).unwrap()
}

/// Every read on the way must find one whole token, with no newline.
fn next_token(home: &Home, before: &str) -> String {
    wait_for("a new token in the file", || {
        let token = read(home);
        assert!(
            token.len() == token.trim().len() && token.split('.').count() == 3,
            "{token:?}"
        );
        (token != before).then_some(token)
    })
}
