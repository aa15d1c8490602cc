//! Where the login is kept.

use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use authd_testkit::{Home, Keyring, Sandbox, Signal, wait_until};

use super::{ON_DEMAND, refresh_token, status};

#[test]
fn the_file_is_private_versioned_and_holds_only_the_newest_refresh_token() {
    let sandbox = Sandbox::start();
    let home = Home::with_provider(&sandbox, &backend("file"));
    home.sh("umask 0 && auth-client daemon start").ok();
    home.login(&sandbox, "");
    home.token("--force-refresh");
    home.token("--org acme");

    assert_eq!(secrets_on_disk(&home, &sandbox), [refresh_token(&sandbox)]);
    let [file] = &home.files_containing(&refresh_token(&sandbox))[..] else {
        panic!("expected one file")
    };
    assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    let record: serde_json::Value = serde_json::from_slice(&std::fs::read(file).unwrap()).unwrap();
    assert!(record["version"].is_u64(), "{record}");
    assert_survives_kill(&home, &sandbox);
}

#[test]
fn memory_writes_nothing_and_ends_with_the_daemon() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, &backend("memory"));
    home.token("--force-refresh");
    assert_eq!(status(&home)["store"], "memory");
    assert_eq!(secrets_on_disk(&home, &sandbox), [""; 0]);
    home.stop_daemon(Signal::TERM);
    home.client("token").fails(3, "auth-client login");
}

#[test]
#[cfg(target_os = "linux")]
fn with_no_keyring_auto_uses_a_file_and_says_so() {
    let sandbox = Sandbox::start();
    let home = Home::with_provider(&sandbox, "");
    home.login(&sandbox, "").says("no keyring");
    home.client("status").ok().says("no keyring");
    assert_eq!(status(&home)["store"], "file");
}

#[test]
#[cfg(target_os = "linux")]
fn with_no_keyring_the_keyring_backend_fails_before_the_browser() {
    let sandbox = Sandbox::start();
    let home = Home::with_provider(&sandbox, &backend("keyring"));
    home.client("login --no-browser")
        .fails(6, "keyring")
        .lacks("/authorize");
}

#[test]
fn tokens_of_16_kib_work_in_a_file_and_in_memory() {
    let sandbox = large_tokens();
    let home = Home::signed_in(&sandbox, &backend("file"));
    assert_survives_kill(&home, &sandbox);

    let home = Home::signed_in(&sandbox, &backend("memory"));
    for flags in ["--force-refresh", "--org acme"] {
        let token = home.token(flags);
        assert!(token.len() > 16 * 1024 && sandbox.accepts(&token).is_some());
    }
}

#[test]
#[ignore = "needs gnome-keyring; run tests/run"]
fn tokens_of_16_kib_work_in_the_keyring() {
    let (sandbox, keyring) = (large_tokens(), Keyring::start());
    let home = on_keyring(&sandbox, &keyring, "keyring");
    assert_survives_kill(&home, &sandbox);
    assert!(keyring.holds(&refresh_token(&sandbox)));
}

#[test]
#[ignore = "needs gnome-keyring; run tests/run"]
fn a_keyring_login_survives_kill_9_with_no_token_on_disk() {
    let (sandbox, keyring) = (Sandbox::start(), Keyring::start());
    let home = on_keyring(&sandbox, &keyring, "auto");
    assert_survives_kill(&home, &sandbox);
    home.token("--org acme");

    assert_eq!(status(&home)["store"], "keyring");
    assert_eq!(secrets_on_disk(&home, &sandbox), [""; 0]);
    let [item] = &keyring.items()[..] else {
        panic!("expected one item")
    };
    let kept: Vec<String> = sandbox
        .secrets()
        .into_iter()
        .filter(|secret| item.contains(secret))
        .collect();
    assert_eq!(kept, [refresh_token(&sandbox)]);

    home.client("logout").ok();
    assert_eq!(keyring.items(), [""; 0]);
}

#[test]
#[ignore = "needs gnome-keyring; run tests/run"]
fn a_locked_keyring_is_exit_6_until_it_is_unlocked() {
    let (sandbox, keyring) = (Sandbox::start(), Keyring::start());
    let home = on_keyring(&sandbox, &keyring, "auto");
    home.stop_daemon(Signal::TERM);
    keyring.lock();

    home.client("token").fails(6, "locked");
    assert_eq!(status(&home)["state"], "unavailable");
    home.client("login --no-browser").fails(6, "locked");
    assert_eq!(secrets_on_disk(&home, &sandbox), [""; 0]);

    let daemon = home.daemon_pid();
    keyring.unlock();
    assert!(sandbox.accepts(&home.token("")).is_some());
    assert_eq!(home.daemon_pid(), daemon);
}

#[test]
#[ignore = "needs gnome-keyring; run tests/run"]
fn a_locked_keyring_is_no_reason_to_use_the_file_for_a_first_login() {
    let (sandbox, keyring) = (Sandbox::start(), Keyring::start());
    keyring.lock();
    let home = Home::with_provider(&sandbox, "");
    home.use_keyring(&keyring);
    home.client("login --no-browser").fails(6, "locked");
}

#[test]
#[ignore = "needs gnome-keyring; run tests/run"]
fn a_keyring_that_has_gone_is_not_a_logout() {
    let (sandbox, mut keyring) = (Sandbox::start(), Keyring::start());
    let home = on_keyring(&sandbox, &keyring, "auto");
    home.stop_daemon(Signal::TERM);
    keyring.stop_service();
    home.client("token").fails(6, "keyring");
    keyring.start_service();
    assert!(sandbox.accepts(&home.token("")).is_some());
}

#[test]
#[ignore = "needs gnome-keyring; run tests/run"]
fn a_cached_token_is_served_while_the_keyring_hangs() {
    let (sandbox, mut keyring) = (Sandbox::start(), Keyring::start());
    let home = on_keyring(&sandbox, &keyring, "auto");
    let token = home.token("--org acme");
    keyring.hang();
    let _refreshing = home.client("token --force-refresh").spawn();
    wait_until("a rotation to store", || {
        sandbox.refresh_tokens().len() == 2
    });
    assert_eq!(home.token("--org acme"), token);
}

#[test]
#[ignore = "needs gnome-keyring; run tests/run"]
fn a_file_login_moves_into_a_keyring_that_appears() {
    for restart_daemon in [false, true] {
        let (sandbox, mut keyring) = (Sandbox::start(), Keyring::bus_only());
        let home = on_keyring(&sandbox, &keyring, "auto");
        assert_eq!(status(&home)["store"], "file");
        keyring.start_service();
        if restart_daemon {
            home.stop_daemon(Signal::TERM);
        } else {
            home.token("--force-refresh");
        }

        wait_until("the move", || status(&home)["store"] == "keyring");
        assert!(keyring.holds(&refresh_token(&sandbox)));
        assert_eq!(
            home.files_containing(&refresh_token(&sandbox)),
            Vec::<PathBuf>::new()
        );
        assert_survives_kill(&home, &sandbox);
    }
}

#[test]
#[ignore = "needs gnome-keyring; run tests/run"]
fn the_file_backend_leaves_a_keyring_alone() {
    let (sandbox, keyring) = (Sandbox::start(), Keyring::start());
    let home = on_keyring(&sandbox, &keyring, "file");
    assert_survives_kill(&home, &sandbox);
    assert_eq!(keyring.items(), [""; 0]);
}

#[test]
#[ignore = "needs gnome-keyring; run tests/run"]
fn each_home_has_keyring_entries_of_its_own() {
    let (sandbox, keyring) = (Sandbox::start(), Keyring::start());
    let [first, second] = [(); 2].map(|()| on_keyring(&sandbox, &keyring, "auto"));
    assert_eq!(keyring.items().len(), 2);
    second.client("logout").ok();
    assert_survives_kill(&first, &sandbox);
}

fn backend(name: &str) -> String {
    format!("{ON_DEMAND}[storage]\nbackend = \"{name}\"")
}

fn on_keyring(sandbox: &Sandbox, keyring: &Keyring, backend_name: &str) -> Home {
    let home = Home::with_provider(sandbox, &backend(backend_name));
    home.use_keyring(keyring);
    home.login(sandbox, "");
    home
}

fn large_tokens() -> Sandbox {
    Sandbox::with(|settings| {
        (settings.opaque_access_tokens, settings.token_padding) = (true, 16 * 1024);
    })
}

fn secrets_on_disk(home: &Home, sandbox: &Sandbox) -> Vec<String> {
    sandbox
        .secrets()
        .into_iter()
        .filter(|secret| !home.files_containing(secret).is_empty())
        .collect()
}

/// Kills the daemon straight after a rotation, which must have reached the store by then.
#[track_caller]
fn assert_survives_kill(home: &Home, sandbox: &Sandbox) {
    home.token("--force-refresh");
    home.stop_daemon(Signal::KILL);
    assert!(sandbox.accepts(&home.token("")).is_some());
    assert_eq!(sandbox.reuses(), 0);
}

#[test]
fn memory_names_the_plain_file_that_it_leaves_and_the_hint_removes_it() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, &backend("file"));
    home.stop_daemon(Signal::TERM);
    home.set_config(home.config().replace("\"file\"", "\"memory\""));

    let warning = "logins/corp.json, which is not encrypted";
    home.client("status")
        .run()
        .says(warning)
        .says("`auth-client logout corp`");
    home.client("doctor").run().prints(warning);

    home.client("logout corp").ok();
    assert_eq!(secrets_on_disk(&home, &sandbox), [""; 0]);
    home.client("status").run().lacks("corp.json");
}
