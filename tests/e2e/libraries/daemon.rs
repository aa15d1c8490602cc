//! Finding the daemon, checking whose it is, starting it and outliving it.

use std::fs;
use std::os::unix::net::UnixListener;

use authd_testkit::{Home, On, Sandbox, Signal, claims, program, wait_until};
use serde_json::{Value, json};

use super::driver::{Driver, for_each_library, token_call};
use super::signed_in;
use crate::common::as_root;

const UNREACHABLE: &str = "DAEMON_UNREACHABLE";

fn default_token() -> Value {
    token_call(json!({}))
}

fn org_of(token: &Value) -> Value {
    claims(token["secret"].as_str().unwrap())["org_id"].clone()
}

/// Asks for 40 tokens at once, which must all be the same, and returns that one.
#[track_caller]
fn token_of_a_crowd(driver: &mut Driver, options: &Value) -> String {
    let call = json!({"op": "tokens_at_once", "count": 40, "options": options});
    let mut secrets: Vec<String> = serde_json::from_value(driver.call(&call)).unwrap();
    assert_eq!(secrets.len(), 40);

    secrets.dedup();
    assert_eq!(secrets.len(), 1);
    secrets.remove(0)
}

#[test]
#[ignore = "needs the installed libraries; run tests/run"]
fn a_crowd_starts_the_daemon_in_the_default_home_and_shares_one_exchange() {
    for_each_library(|library| {
        let sandbox = Sandbox::start();
        let home = Home::with_provider(&sandbox, "");
        let config = if cfg!(target_os = "macos") {
            "Library/Application Support/authd/config.toml"
        } else {
            ".config/authd/config.toml"
        };
        home.write(config, home.config());
        home.unset_env("AUTHD_HOME");
        home.login(&sandbox, "");
        home.stop_daemon(Signal::TERM);

        let mut driver = library.start(&home);
        let token = token_of_a_crowd(&mut driver, &json!({"org": "acme"}));
        driver.finish();

        assert_eq!(token, home.token("--org acme"));
        assert_eq!(sandbox.count(On::Exchange), 1);
    });
}

#[test]
#[ignore = "needs the installed libraries; run tests/run"]
fn no_daemon_is_started_where_that_is_ruled_out() {
    for_each_library(|library| {
        let home = Home::new();
        let start = "auth-client daemon start";
        let forward = "start or forward";

        for (command, remedy) in [
            (library.command(&home).env("AUTHD_NO_AUTOSTART", "1"), start),
            (
                library.command_with(&home, json!({"autostart": false})),
                start,
            ),
            (
                library.command(&home).env("AUTHD_SOCK", home.socket()),
                forward,
            ),
            (
                library.command_with(&home, json!({"address": home.socket()})),
                forward,
            ),
        ] {
            Driver::start(command).fails(&default_token(), UNREACHABLE, remedy);
        }

        let too_long = library.command(&home).env("AUTHD_HOME", "d".repeat(120));
        Driver::start(too_long).fails(&default_token(), "CONFIG", "too long");
        assert_eq!(home.daemon_pid(), None);
    });
}

#[test]
#[ignore = "needs the installed libraries; run tests/run"]
fn a_daemon_that_cannot_start_is_explained() {
    for_each_library(|library| {
        let home = Home::new();
        home.sh(r#"mkdir bin && cp "$0" bin"#)
            .arg(program("auth-client"))
            .ok();
        let broken = "echo 'error: the disk is on fire' >&2; echo 'hint: put it out' >&2; exit 1";
        home.script("bin/authd", broken);

        // A relative entry is passed over: it would run a file of the current project.
        let mut driver = Driver::start(library.command(&home).env("PATH", "bin"));
        driver.fails(&default_token(), UNREACHABLE, "install authd");

        let mut driver = Driver::start(library.command(&home).env("PATH", home.path("bin")));
        let reply = driver.fails(&default_token(), UNREACHABLE, "the disk is on fire");
        assert_eq!(reply["error"]["remedy"], "put it out");
    });
}

#[test]
#[ignore = "needs the installed libraries; run tests/run"]
fn one_client_outlives_its_daemon_between_calls_and_during_one() {
    for_each_library(|library| {
        let sandbox = Sandbox::start();
        let home = signed_in(&sandbox, "");
        let mut driver = Driver::start(library.command(&home).env("AUTHD_HOME", "authd"));
        driver.token(json!({}));

        for signal in [Signal::TERM, Signal::KILL] {
            home.stop_daemon(signal);
            assert_eq!(org_of(&driver.token(json!({"org": "acme"}))), "acme");
        }

        let hold = sandbox.hold(On::Exchange.with("organization", "beta"));
        driver.send(&token_call(json!({"org": "beta"})));
        hold.wait_for_request();
        home.stop_daemon(Signal::KILL);
        hold.release();
        assert_eq!(org_of(&driver.result()), "beta");
        assert_eq!(driver.finish().stderr, "");
    });
}

#[test]
#[ignore = "needs the installed libraries; run tests/run"]
fn a_client_with_an_address_reads_no_variable() {
    for_each_library(|library| {
        let sandbox = Sandbox::start();
        let home = signed_in(&sandbox, "");
        let command = library
            .command_with(&home, json!({"address": home.socket()}))
            .env("AUTHD_SOCK", home.path("none.sock"))
            .env("AUTHD_TOKEN", "given")
            .env("AUTHD_ORG", "acme");

        let token = Driver::start(command).token(json!({}));
        assert_eq!(token["secret"], home.token(""));
    });
}

#[test]
#[ignore = "needs the installed libraries; run tests/run"]
fn a_restricted_socket_serves_a_crowd_its_profile_alone() {
    for_each_library(|library| {
        let sandbox = Sandbox::start();
        let lent = "[socket.box]\npath = '~/box/authd.sock'\nprofiles = ['acme']";
        let home = signed_in(&sandbox, lent);
        let socket = home.path("box/authd.sock");
        let mut driver = Driver::start(library.command(&home).env("AUTHD_SOCK", socket));

        let token = token_of_a_crowd(&mut driver, &json!({}));
        assert_eq!(token, home.token("--profile acme"));
        driver.fails(&token_call(json!({"org": "beta"})), "DENIED", "");
    });
}

#[test]
#[ignore = "needs the installed libraries, and root or sudo; run tests/run"]
fn another_users_daemon_is_refused() {
    const RUN_UNTIL_END_OF_INPUT: &str = r"
        ./authd-copy &
        until [ -S own/authd.sock ]; do sleep 0.02; done
        chmod 755 own && chmod 777 own/authd.sock && echo listening
        read -r _; kill $!; wait; rm -r own";

    let stranger = Home::new();
    stranger.script("run", RUN_UNTIL_END_OF_INPUT);
    stranger
        .sh(r#"cp "$0" authd-copy && chmod 777 ."#)
        .arg(program("authd"))
        .ok();
    let as_nobody = "setpriv --reuid 65534 --regid 65534 --clear-groups";
    let mut daemon = as_root(&format!(
        "exec {as_nobody} env -i AUTHD_HOME=own DBUS_SESSION_BUS_ADDRESS=unix:path=no-bus ./run"
    ))
    .cwd(stranger.root())
    .spawn();
    daemon.stdout_line("listening");

    for_each_library(|library| {
        let home = Home::new();
        std::os::unix::fs::symlink(stranger.path("own/authd.sock"), home.socket()).unwrap();
        let mut driver = library.start(&home);
        driver.fails(&default_token(), UNREACHABLE, "another user");
    });

    daemon.close_stdin();
    daemon.wait().ok();
}

#[test]
#[ignore = "needs the installed libraries; run tests/run"]
fn a_silent_daemon_is_given_up_on_and_one_that_waits_for_the_person_is_not() {
    for_each_library(|library| {
        let sandbox = Sandbox::start();
        let guarded = "[profile.guarded]\nconfirm = true\n[confirm]\naskpass = '~/ask'";
        let patient = signed_in(&sandbox, guarded);
        patient.script(
            "ask",
            r#"cd "$HOME"; touch asked; while [ -e asked ]; do sleep 0.2; done"#,
        );
        let mut waiting = library.start(&patient);
        waiting.send(&token_call(json!({"profile": "guarded"})));
        wait_until("the question", || patient.path("asked").exists());

        let home = Home::new();
        let _never_answers = UnixListener::bind(home.socket()).unwrap();
        let mut driver = library.start(&home);
        driver.fails(&default_token(), UNREACHABLE, "does not answer");

        fs::remove_file(patient.path("asked")).unwrap();
        assert_eq!(waiting.result()["profile"], "guarded");
    });
}
