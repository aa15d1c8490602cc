//! A store that fails between a rotation and its write, and records that are damaged.

use std::fs;

use authd_testkit::{Home, Idp, Keyring, Sandbox, Signal, wait_until};

use super::{assert_login_is_whole, mid_refresh};
use crate::common::{refresh_token, status};

fn on_keyring(sandbox: &Sandbox, keyring: &Keyring) -> Home {
    let home = Home::with_provider(sandbox, "");
    home.use_keyring(keyring);
    home.login(sandbox, "");
    home
}

/// Lets `fault` strike after the provider has rotated. The caller must get its token all the same.
pub(super) fn rotate_into(home: &Home, sandbox: &Sandbox, fault: impl FnOnce()) {
    let (mut caller, rotated) = mid_refresh(home, sandbox);
    fault();
    rotated.release();
    assert!(sandbox.accepts(&caller.wait().ok().line()).is_some());
}

pub(super) fn assert_kept_in_memory(home: &Home) {
    assert!(
        status(home)["warnings"]
            .to_string()
            .contains("not stored yet")
    );
    home.token("--force-refresh");
}

#[test]
#[ignore = "needs gnome-keyring; run tests/run"]
fn a_keyring_that_locks_hangs_or_dies_gets_the_token_when_it_is_back() {
    type Step = fn(&mut Keyring);
    let faults: [(Step, Step); 3] = [
        (|keyring| keyring.lock(), |keyring| keyring.unlock()),
        (Keyring::hang, Keyring::resume),
        (Keyring::stop_service, Keyring::start_service),
    ];
    for (strike, repair) in faults {
        let (sandbox, mut keyring) = (Sandbox::start(), Keyring::start());
        let home = on_keyring(&sandbox, &keyring);
        rotate_into(&home, &sandbox, || strike(&mut keyring));
        assert_kept_in_memory(&home);
        repair(&mut keyring);
        wait_until("the retry, with nobody asking", || {
            keyring.holds(&refresh_token(&sandbox))
        });
        assert!(
            sandbox
                .secrets()
                .iter()
                .all(|secret| home.files_containing(secret).is_empty())
        );
        home.stop_daemon(Signal::KILL);
        assert_login_is_whole(&home, &sandbox);
    }
}

#[test]
#[ignore = "needs gnome-keyring; run tests/run"]
fn a_keyring_that_restarts_gets_the_token_at_the_first_try() {
    let (sandbox, mut keyring) = (Sandbox::start(), Keyring::start());
    let home = on_keyring(&sandbox, &keyring);
    rotate_into(&home, &sandbox, || keyring.restart_service());
    home.stop_daemon(Signal::KILL);
    assert_login_is_whole(&home, &sandbox);
}

#[test]
#[ignore = "needs gnome-keyring; run tests/run"]
fn a_daemon_that_is_told_to_stop_first_stores_what_it_could_not() {
    let (sandbox, keyring) = (Sandbox::start(), Keyring::start());
    let home = on_keyring(&sandbox, &keyring);
    rotate_into(&home, &sandbox, || keyring.lock());
    keyring.unlock();
    home.stop_daemon(Signal::TERM);
    assert_login_is_whole(&home, &sandbox);
}

#[test]
fn a_corrupt_file_is_set_aside_and_other_logins_stay_whole() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, &sandbox.provider_table("other"));
    home.login(&sandbox, "other");
    let record = fs::read(home.dir().join("logins/corp.json")).unwrap();
    for damaged in [
        &record[..record.len() / 2],
        b"",
        b"\xff\0\0",
        br#"{"version":1,"record":7}"#,
    ] {
        home.stop_daemon(Signal::KILL);
        home.write("authd/logins/corp.json", damaged);
        home.client("token --provider corp")
            .fails(3, "set aside")
            .says("corp.corrupt");
        assert_eq!(
            fs::read(home.dir().join("logins/corp.corrupt")).unwrap(),
            damaged
        );
        assert!(status(&home)["warnings"].to_string().contains("corrupt"));
        assert!(sandbox.accepts(&home.token("--provider other")).is_some());
    }
    home.login(&sandbox, "corp");
    home.token("--provider corp --force-refresh");
}

#[test]
#[ignore = "needs gnome-keyring; run tests/run"]
fn a_corrupt_keyring_entry_is_set_aside() {
    let (sandbox, keyring) = (Sandbox::start(), Keyring::start());
    let home = on_keyring(&sandbox, &keyring);
    home.stop_daemon(Signal::KILL);
    let found = home
        .command("secret-tool")
        .words("search service authd")
        .ok();
    let entry = found
        .stderr
        .lines()
        .chain(found.stdout.lines())
        .find_map(|line| line.strip_prefix("attribute.username = "));
    home.command("secret-tool")
        .words("store --label x service authd username")
        .arg(entry.unwrap())
        .stdin("damaged")
        .ok();
    home.client("token")
        .fails(3, "set aside as the keyring entry corp+corrupt@");
    assert_eq!(keyring.items(), ["damaged"]);
    home.client("logout").ok();
    assert!(keyring.items().is_empty());
}

#[test]
fn a_record_from_a_later_release_is_left_alone() {
    let home = Home::with_provider(&Sandbox::start(), "");
    let record = home.write("authd/logins/corp.json", r#"{"version":2,"anything":true}"#);
    home.client("token").fails(6, "upgrade authd");
    assert!(record.exists());
}

#[test]
fn a_login_file_of_format_1_is_found_and_served() {
    let home = Home::new();
    home.set_config("[provider.Corp]\nissuer = 'https://sso.example.com'\nclient_id = 'cli'");
    home.write(
        "authd/logins/^corp.json",
        include_str!("../../../daemon/src/store/fixtures/v1-api-key.json"),
    );
    assert_eq!(home.token("--format header"), "X-API-Key: fixture-secret");
}

#[test]
#[ignore = "needs gnome-keyring; run tests/run"]
fn a_new_login_that_cannot_be_stored_does_not_bring_the_old_one_back() {
    let (sandbox, keyring) = (Sandbox::start(), Keyring::start());
    let home = on_keyring(&sandbox, &keyring);
    sandbox.set(|settings| settings.user = "bob".into());
    let mut login = home.client("login --no-browser").spawn();
    let url = login.login_url();
    keyring.lock();
    sandbox.browser().visit(&url);
    login.wait().ok().says("not stored yet");
    home.stop_daemon(Signal::KILL);
    keyring.unlock();
    home.client("token").fails(3, "not signed in");
}

#[test]
#[ignore = "needs gnome-keyring; run tests/run"]
fn a_config_that_is_broken_at_start_moves_no_login() {
    let (sandbox, keyring) = (Sandbox::start(), Keyring::start());
    let home = Home::signed_in(&sandbox, "[storage]\nbackend = 'file'");
    home.stop_daemon(Signal::TERM);
    home.use_keyring(&keyring);
    home.add_config("oops");
    home.client("token").fails(2, "line");
    home.stop_daemon(Signal::TERM);
    assert!(keyring.items().is_empty() && home.dir().join("logins/corp.json").exists());
}

#[test]
fn a_login_in_memory_moves_to_a_store_that_is_configured_later() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "[storage]\nbackend = 'memory'");
    home.set_config(home.config().replace("memory", "file"));
    assert_eq!(status(&home)["store"], "file");
    home.stop_daemon(Signal::KILL);
    assert_login_is_whole(&home, &sandbox);
}
