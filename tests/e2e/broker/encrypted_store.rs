//! `backend = "encrypted-file"`.

use std::collections::BTreeMap;
use std::fs;

use authd_testkit::{Home, Idp, Keyring, Sandbox, Signal, wait_until};

use crate::common::{refresh_token, status};

const KEY: &str = "fixture-key-0123456789abcdef";
const FILE: &str = "authd/logins/corp.encrypted";
const ENCRYPTED: &str = "[storage]\nbackend = 'encrypted-file'\nkey_command = '~/key'\n";

/// Has the key command note each run, and then do this.
fn set_key_command(home: &Home, script: &str) {
    home.script("key", &format!("echo >>\"$HOME/runs\"\n{script}"));
}

fn give_right_key(home: &Home) {
    set_key_command(home, "printf '%s-%s\\n' fixture-key 0123456789abcdef");
}

fn runs(home: &Home) -> usize {
    fs::read(home.path("runs")).unwrap_or_default().len()
}

fn signed_in(sandbox: &Sandbox) -> Home {
    let home = Home::with_provider(sandbox, ENCRYPTED);
    give_right_key(&home);
    home.login(sandbox, "")
        .says("store: encrypted-file")
        .lacks("warning");
    home
}

fn stored_files(home: &Home) -> BTreeMap<String, Vec<u8>> {
    let files = fs::read_dir(home.dir().join("logins")).unwrap().flatten();
    files
        .map(|file| {
            (
                file.file_name().into_string().unwrap(),
                fs::read(file.path()).unwrap(),
            )
        })
        .collect()
}

/// Asserts that the login is in its encrypted file, and that a rotation reaches it at once.
#[track_caller]
fn assert_encrypted(home: &Home, sandbox: &Sandbox) {
    assert_eq!(status(home)["store"], "encrypted-file");
    home.token("--force-refresh");
    home.stop_daemon(Signal::KILL);
    assert!(sandbox.accepts(&home.token("")).is_some());
    assert_eq!(sandbox.reuses(), 0);

    for secret in sandbox.secrets().iter().map(String::as_str).chain([KEY]) {
        let holders = home.files_containing(secret);
        assert!(holders.is_empty(), "{holders:?}");
    }
}

#[test]
fn the_command_runs_once_for_each_daemon_and_never_for_a_rotation() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox);
    set_key_command(&home, "exit 1");
    home.token("--force-refresh");
    home.client("lock --passphrase-stdin")
        .stdin("passphrase")
        .ok();
    home.client("unlock --passphrase-stdin")
        .stdin("passphrase")
        .ok();
    home.token("--force-refresh");
    assert_eq!(runs(&home), 1);

    give_right_key(&home);
    home.stop_daemon(Signal::KILL);
    let callers: Vec<_> = (0..8).map(|_| home.client("token").spawn()).collect();
    for mut caller in callers {
        caller.wait().ok();
    }
    assert_eq!(runs(&home), 2);

    assert_encrypted(&home, &sandbox);
    home.client("logout").ok();
    assert_eq!(stored_files(&home), BTreeMap::new());
}

#[test]
fn a_key_that_is_changed_while_no_file_is_encrypted_is_the_one_used_next() {
    let sandbox = Sandbox::start();
    let change_key = |home: &Home| set_key_command(home, "echo another-key-that-is-long-enough");

    let moved = signed_in(&sandbox);
    let config = moved.config();
    moved.set_config(config.replace("'encrypted-file'", "'file'"));
    moved.token("--force-refresh");
    change_key(&moved);
    moved.set_config(config);
    moved.token("--force-refresh");

    let signed_out = signed_in(&sandbox);
    signed_out.client("logout").ok();
    signed_out.client("doctor").run().prints("encrypted-file");
    change_key(&signed_out);
    signed_out.login(&sandbox, "");

    for home in [moved, signed_out] {
        home.stop_daemon(Signal::TERM);
        home.token("");
        assert_eq!(status(&home)["store"], "encrypted-file");
    }
}

#[test]
fn a_failing_slow_or_wrong_key_is_exit_6_and_changes_nothing() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox);
    home.stop_daemon(Signal::TERM);
    let config = home.config() + &sandbox.provider_table("other");
    let before = stored_files(&home);

    for (script, timeout, cause) in [
        (
            &*format!("echo {KEY}; echo {KEY} >&2; exit 3"),
            60,
            "exit status: 3",
        ),
        ("true", 60, "fewer than 20 bytes"),
        ("yes", 60, "more than 16384 bytes"),
        ("exec sleep 60", 1, "within 1s"),
        ("echo another-key-that-is-long-enough", 60, "does not open"),
    ] {
        set_key_command(&home, script);
        home.set_config(
            config.replace("[storage]", &format!("[storage]\nkey_timeout = {timeout}")),
        );

        home.client("token --provider corp")
            .fails(6, cause)
            .lacks(KEY);
        assert_eq!(status(&home)["state"], "unavailable");
        home.client("login corp --no-browser").fails(6, cause);
        home.client("login other --api-key-stdin")
            .stdin("k")
            .fails(6, cause);
        assert_eq!(stored_files(&home), before);
    }

    give_right_key(&home);
    assert!(sandbox.accepts(&home.token("--provider corp")).is_some());
}

#[test]
fn a_caller_is_told_that_the_command_is_slow_and_then_served() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox);
    home.stop_daemon(Signal::TERM);
    set_key_command(
        &home,
        r#"until [ -e "$HOME/typed" ] || [ ! -d "$HOME" ]; do sleep 0.05; done; cat "$HOME/typed""#,
    );

    let mut caller = home.client("token").spawn();
    caller.stderr_line("waiting for `key_command`");
    home.write("typed", KEY);
    caller.wait().ok();
}

#[test]
fn a_lost_key_costs_the_login_only_by_the_hints_way() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox);
    home.stop_daemon(Signal::TERM);
    set_key_command(&home, "echo another-key-that-is-long-enough");
    home.client("token")
        .fails(6, "remove the file and sign in again")
        .says(FILE);

    fs::remove_file(home.path(FILE)).unwrap();
    home.login(&sandbox, "");
    assert_encrypted(&home, &sandbox);
}

#[test]
fn the_fallbacks_warning_names_the_cure_and_the_plain_files_go() {
    for restart in [false, true] {
        let sandbox = Sandbox::start();
        let home = Home::with_provider(&sandbox, "");
        home.login(&sandbox, "")
            .says("not encrypted")
            .says(r#"backend = "encrypted-file""#);
        let client = include_str!("../../../daemon/src/store/fixtures/v1-client.json");
        home.write("authd/logins/corp+client.json", client);

        give_right_key(&home);
        home.add_config(ENCRYPTED);
        if restart {
            home.stop_daemon(Signal::TERM);
            home.client("daemon start").ok();
        } else {
            home.client("status").ok().lacks("warning");
        }

        wait_until("the plain files to go", || {
            let has = |name: &str| home.dir().join("logins").join(name).exists();
            has("corp+client.encrypted") && !has("corp+client.json") && !has("corp.json")
        });
        assert_encrypted(&home, &sandbox);
    }
}

#[test]
fn a_login_that_cannot_move_in_is_neither_lost_nor_kept_quiet() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    set_key_command(&home, "exit 1");
    home.add_config(ENCRYPTED);

    home.token("--force-refresh");
    home.client("status")
        .ok()
        .says("corp.json, which is not encrypted");
    home.stop_daemon(Signal::KILL);
    home.client("token").fails(6, "key_command");

    give_right_key(&home);
    assert_encrypted(&home, &sandbox);
}

#[test]
fn a_plain_file_that_a_crash_left_behind_is_not_believed() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox);
    home.stop_daemon(Signal::TERM);
    let stale = include_str!("../../../daemon/src/store/fixtures/v1-refresh-token.json");
    let plain = home.write("authd/logins/corp.json", stale);

    assert_encrypted(&home, &sandbox);
    assert!(!plain.exists());
}

#[test]
fn a_login_moves_out_only_with_its_key_and_to_a_plain_file_only_if_asked() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox);
    let config = home.config();
    home.stop_daemon(Signal::TERM);

    home.set_config(sandbox.provider_table("corp"));
    home.client("token").fails(6, "put `key_command` back");

    home.set_config(config.replace("encrypted-file", "auto"));
    assert_encrypted(&home, &sandbox);

    home.set_config(config.replace("encrypted-file", "file"));
    assert_eq!(status(&home)["store"], "file");
    assert!(stored_files(&home).keys().eq(["corp.json"]));
}

#[test]
#[ignore = "needs gnome-keyring; run tests/run"]
fn a_login_moves_in_from_the_keyring_and_back() {
    let sandbox = Sandbox::start();
    let keyring = Keyring::start();
    let home = Home::with_provider(&sandbox, "");
    home.use_keyring(&keyring);
    home.login(&sandbox, "");

    give_right_key(&home);
    home.add_config(ENCRYPTED);
    assert_encrypted(&home, &sandbox);
    assert_eq!(keyring.items(), [""; 0]);

    home.set_config(home.config().replace("encrypted-file", "keyring"));
    assert_eq!(status(&home)["store"], "keyring");
    assert!(keyring.holds(&refresh_token(&sandbox)) && !home.path(FILE).exists());
}

#[test]
fn format_1_opens_a_newer_one_is_left_alone_and_a_damaged_one_is_set_aside() {
    let fixture = include_str!("../../../daemon/src/store/fixtures/v1-api-key.encrypted");
    let home = Home::new();
    let provider = "issuer = 'https://sso.example.com'\nclient_id = 'cli'";
    home.set_config(format!(
        "{ENCRYPTED}[provider.corp]\n{provider}\n[provider.other]\n{provider}"
    ));
    give_right_key(&home);

    home.write(FILE, r#"{"version":2}"#);
    home.client("token --provider corp")
        .fails(6, "upgrade authd");
    home.write(FILE, fixture);
    assert_eq!(home.token("--provider corp"), "fixture-secret");

    // It was sealed under the other name.
    home.write("authd/logins/other.encrypted", fixture);
    home.client("token --provider other").fails(3, "set aside");
    assert_eq!(
        stored_files(&home)["other.encrypted-corrupt"],
        fixture.as_bytes()
    );
}

#[test]
fn the_backend_needs_a_command() {
    let home = Home::with_provider(&Sandbox::start(), "[storage]\nbackend = 'encrypted-file'");
    home.client("token").fails(2, "needs a `key_command`");
}

/// The manual's commands for one tool, and the config that follows them.
fn recipe(tool: &str) -> (String, String) {
    let page = fs::read_to_string(authd_testkit::repository().join("docs/storage.md")).unwrap();
    let (_, section) = page.split_once(&format!("### With {tool}\n")).unwrap();
    let blocks: Vec<&str> = section.split("```").collect();

    let commands = blocks[1].strip_prefix("sh\n").unwrap();
    let config = blocks[3].strip_prefix("toml\n").unwrap();
    (commands.to_owned(), config.to_owned())
}

/// Follows a recipe, and shows that the login depends on `needed`, a file of the tool's.
fn follow_recipe(home: &Home, tool: &str, needed: &str) {
    let sandbox = Sandbox::start();
    let (commands, config) = recipe(tool);
    home.sh(&format!("set -e\n{commands}")).ok();
    home.set_config(sandbox.provider_table("corp") + &config);
    home.login(&sandbox, "");
    assert_encrypted(home, &sandbox);

    home.stop_daemon(Signal::TERM);
    fs::rename(home.path(needed), home.path("away")).unwrap();
    home.client("token").fails(6, "ended with");
    fs::rename(home.path("away"), home.path(needed)).unwrap();
    home.token("");
}

#[test]
#[ignore = "needs age; run tests/run"]
fn the_recipe_for_age_works() {
    follow_recipe(&Home::new(), "age", ".config/age/identity");
}

#[test]
#[ignore = "needs pass; run tests/run"]
fn the_recipe_for_pass_works() {
    let home = Home::new();
    // The agent that gpg starts also ends by itself when its directory goes.
    let new_key = "gpg --batch --passphrase '' --quick-generate-key me@example.com future-default";
    home.sh(&format!("{new_key} && pass init me@example.com"))
        .ok();

    follow_recipe(&home, "pass", ".password-store/authd/key.gpg");
    home.sh("gpgconf --kill gpg-agent").ok();
}
