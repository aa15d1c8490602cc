//! `doctor`.

use authd_testkit::{Home, Keyring, Sandbox, free_port};

use super::{home_with, plain_server};

/// Asserts that `name` is the one check that fails, and that its remedy has `remedy` in it.
#[track_caller]
fn assert_finds(home: &Home, name: &str, remedy: &str) {
    let output = home.client("doctor --json").run();
    let report = output.json();
    let failed: Vec<_> = report["checks"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|it| it["verdict"] == "failed")
        .collect();
    assert!(
        output.code() == Some(1) && failed.len() == 1 && failed[0]["name"] == name,
        "{output:?}"
    );
    assert!(
        failed[0]["remedy"].as_str().unwrap().contains(remedy),
        "{output:?}"
    );
}

#[test]
fn a_healthy_set_up_passes_every_check() {
    let sandbox = Sandbox::start_tls();
    let report = Home::signed_in(&sandbox, "[storage]\nbackend = 'file'")
        .client("doctor --json")
        .ok()
        .json();
    let checks = report["checks"].as_array().unwrap();
    assert!(
        checks.iter().all(|check| check["verdict"] == "ok"),
        "{report}"
    );
    for name in [
        "config",
        "socket",
        "version",
        "keyring",
        "proxy",
        "TLS trust",
        "discovery",
        "clock skew",
        "login",
    ] {
        assert!(
            checks
                .iter()
                .any(|check| check["name"].as_str().unwrap().ends_with(name)),
            "{name} in {report}"
        );
    }
}

#[test]
fn each_fault_is_named_with_its_remedy() {
    let broken = Home::new();
    broken.set_config("oops");
    assert_finds(&broken, "config", "auth-client config edit");

    let stopped = Home::new();
    stopped.set_env("AUTHD_NO_AUTOSTART", "1");
    assert_finds(&stopped, "socket", "");

    let tls = Sandbox::start_tls();
    assert_finds(
        &home_with(tls.issuer(), "client_id = 'cli'"),
        "corp: TLS trust",
        "ca_file",
    );
    let dead_proxy = format!("proxy = 'http://127.0.0.1:{}'", free_port());
    assert_finds(
        &Home::with_provider(&tls, &dead_proxy),
        "corp: proxy",
        "HTTPS_PROXY",
    );

    let plain = plain_server();
    assert_finds(
        &Home::with_provider(&plain, ""),
        "corp: discovery",
        "provider set corp issuer=URL",
    );

    let late = Sandbox::with(|settings| settings.clock_offset = -400);
    assert_finds(
        &Home::with_provider(&late, ""),
        "corp: clock skew",
        "network time",
    );
}

#[test]
fn a_login_that_the_provider_has_ended_is_found() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    sandbox.end_logins();
    home.client("daemon stop").ok();
    assert_finds(&home, "corp: login", "auth-client login corp");
}

#[test]
#[ignore = "needs gnome-keyring; run tests/run"]
fn a_locked_keyring_is_found() {
    let (keyring, home) = (Keyring::start(), Home::new());
    home.use_keyring(&keyring);
    keyring.lock();
    assert_finds(&home, "keyring", "unlock");
}
