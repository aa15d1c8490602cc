//! `lock` and `unlock`.

use std::time::{Duration, Instant};

use authd_testkit::{Cmd, Home, On, Sandbox, Signal, wait_until};

use super::{boxed, git_request, lending};

fn lock(home: &Home) -> Cmd {
    home.client("lock --passphrase-stdin")
        .stdin("open sesame\n")
}

fn unlock(home: &Home, passphrase: &str) -> Cmd {
    home.client("unlock --passphrase-stdin").stdin(passphrase)
}

#[test]
fn a_locked_agent_answers_exit_6_and_has_dropped_its_tokens() {
    let sandbox = Sandbox::start();
    let home = lending(&sandbox, "");
    let before = home.token("--profile prod");
    let mut watch = home.client("watch --profile prod --file token").spawn();
    wait_until("the watch to write", || home.path("token").exists());
    lock(&home).ok();

    for command in [
        "token",
        "token --profile prod",
        "info",
        "orgs",
        "login --no-browser",
        "logout",
        "exec -- true",
        "audit",
    ] {
        home.client(command).fails(6, "auth-client unlock");
    }
    lock(&home).fails(6, "locked");
    boxed(&home, "auth-client", "token").fails(6, "locked");
    let _ = home
        .program("git-credential-authd", "get")
        .stdin(git_request("git.example.com"))
        .run()
        .lacks("eyJ");
    assert_eq!(home.client("status --json").run().json()["locked"], true);
    wait_until("the watch to remove its file", || {
        !home.path("token").exists()
    });
    watch.kill();

    unlock(&home, "open sesame").ok();
    unlock(&home, "open sesame").fails(2, "not locked");
    assert_ne!(home.token("--profile prod"), before);
    assert_eq!(sandbox.count(On::Refresh), 1);
}

#[test]
fn a_restart_does_not_lift_it() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    lock(&home).ok();
    home.stop_daemon(Signal::KILL);
    home.client("token").fails(6, "locked");
    assert!(home.files_containing("sesame").is_empty());
    unlock(&home, "open sesame\r\n").ok();
    home.stop_daemon(Signal::KILL);
    home.token("");
}

#[test]
fn a_lock_file_of_format_1_opens_and_a_damaged_one_stays_locked() {
    let home = Home::new();
    home.write("authd/locked.json", include_str!("locked-v1.json"));
    unlock(&home, "open sesame").ok();
    home.stop_daemon(Signal::KILL);
    home.write("authd/locked.json", "{");
    unlock(&home, "open sesame").fails(6, "locked.json");
}

#[test]
fn wrong_guesses_get_slower_and_cannot_be_made_side_by_side() {
    let home = Home::new();
    home.client("lock --passphrase-stdin")
        .stdin("\n")
        .fails(2, "empty");
    lock(&home).ok();
    let start = Instant::now();
    let mut guesses = ["a", "b", " open sesame"].map(|guess| unlock(&home, guess).spawn());
    for guess in &mut guesses {
        guess.wait().fails(4, "wrong passphrase");
    }
    assert!(start.elapsed() >= Duration::from_millis(500 + 1000 + 2000));
    unlock(&home, "open sesame").ok();
}

#[test]
fn it_costs_no_login_even_mid_refresh_or_with_no_store() {
    for backend in ["file", "memory"] {
        let sandbox = Sandbox::start();
        let home = Home::signed_in(&sandbox, &format!("[storage]\nbackend = '{backend}'"));
        let rotated = sandbox.hold_after(On::Refresh);
        let mut caller = home.client("token --force-refresh").spawn();
        rotated.wait_for_request();
        let mut locking = lock(&home).spawn();
        wait_until("the lock", || home.client("token").run().code() == Some(6));
        rotated.release();
        locking.wait().ok();
        caller.wait().fails(6, "locked");
        unlock(&home, "open sesame").ok();
        assert!(
            sandbox.accepts(&home.token("")).is_some() && sandbox.reuses() == 0,
            "{backend}"
        );
    }
}

#[test]
#[cfg(target_os = "linux")]
#[ignore = "needs root, to read the daemon's memory, and gnome-keyring; run tests/run"]
fn no_token_is_left_anywhere_in_a_locked_daemons_memory() {
    for backend in ["keyring", "file", "memory"] {
        let (sandbox, keyring) = (Sandbox::start_tls(), authd_testkit::Keyring::start());
        let home = Home::with_provider(&sandbox, &format!("[storage]\nbackend = '{backend}'"));
        home.use_keyring(&keyring);
        home.login(&sandbox, "");
        let tokens = ["--force-refresh", "--org acme", "--id-token"].map(|flags| home.token(flags));
        let found = || {
            let memory = writable_memory(home.daemon_pid().unwrap());
            // The end of a token is its signature, or its random part.
            let is_there =
                |secret: &&String| memory.contains(&secret[secret.len().saturating_sub(20)..]);
            sandbox
                .refresh_tokens()
                .iter()
                .chain(&tokens)
                .filter(is_there)
                .count()
        };
        assert!(
            found() >= 4,
            "the search finds nothing even before the lock"
        );
        lock(&home).ok();
        wait_until("the tokens to be gone", || found() == 0);
    }
}

#[cfg(target_os = "linux")]
fn writable_memory(pid: u32) -> String {
    let dump = r"grep ' rw' /proc/$0/maps | while IFS='- ' read -r start end _; do
        dd if=/proc/$0/mem bs=4096 skip=$((0x$start / 4096)) count=$(((0x$end - 0x$start) / 4096)) status=none
    done | tr -d '\0'";
    crate::common::as_root(dump)
        .arg(pid.to_string())
        .ok()
        .stdout
}
