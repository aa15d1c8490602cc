//! Starting, finding and stopping the daemon.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::path::Path;

use authd_testkit::{Home, On, Sandbox, Signal, wait_until};

use super::ON_DEMAND;

#[test]
fn the_socket_is_private_even_under_an_open_umask() {
    let home = Home::new();
    fs::set_permissions(home.dir(), fs::Permissions::from_mode(0o755)).unwrap();
    home.sh("umask 0 && auth-client daemon start").ok();
    assert_eq!(mode(&home.dir()), 0o700);
    assert_eq!(mode(&home.socket()), 0o600);
}

#[test]
fn a_desktop_ssh_and_cron_reach_the_same_daemon() {
    let sandbox = Sandbox::start();
    let home = home_without_authd_home(&sandbox);
    let run = home.write("run/.keep", "").with_file_name("");
    home.set_env("XDG_RUNTIME_DIR", &run);
    home.set_env("TMPDIR", &run);
    home.login(&sandbox, "");
    let token = home.token("");

    home.set_env("AUTHD_NO_AUTOSTART", "1");
    home.unset_env("TMPDIR");
    home.set_env("XDG_RUNTIME_DIR", home.path("elsewhere"));
    assert_eq!(home.token(""), token);
    home.unset_env("XDG_RUNTIME_DIR");
    assert_eq!(home.token(""), token);
}

#[test]
#[cfg(target_os = "linux")]
#[ignore = "needs user namespaces; run tests/run"]
fn without_home_the_user_database_leads_to_the_same_daemon() {
    let sandbox = Sandbox::start();
    let home = home_without_authd_home(&sandbox);
    home.login(&sandbox, "");
    // In a private mount namespace, so that the answer is this home and not the real one.
    home.write(
        "passwd",
        format!("root:x:0:0::{}:/bin/sh\n", home.root().display()),
    );
    let script =
        "mount --bind passwd /etc/passwd && AUTHD_NO_AUTOSTART=1 env -u HOME auth-client token";
    let output = home
        .command("unshare")
        .words("--map-root-user --mount sh -c")
        .arg(script)
        .ok();
    assert_eq!(output.line(), home.token(""));
}

#[test]
fn a_path_too_long_for_a_socket_is_explained() {
    let home = Home::new();
    home.set_env("AUTHD_HOME", home.path("x".repeat(120)));
    home.client("status")
        .fails(2, "too long")
        .says("AUTHD_HOME");
    home.program("authd", "")
        .fails(2, "too long")
        .says("AUTHD_HOME");
}

#[test]
fn a_second_daemon_leaves_the_first_alone() {
    let home = Home::new();
    let first = home.daemon();
    home.program("authd", "")
        .fails(authd_proto::EXIT_ALREADY_RUNNING.into(), "already running");
    assert_eq!(home.daemon_pid(), Some(first.pid()));
    assert_eq!(
        home.client("daemon status --json").ok().json()["pid"],
        first.pid()
    );
}

#[test]
fn a_stale_socket_is_cleared() {
    let home = Home::new();
    home.daemon().kill();
    assert!(home.socket().exists());
    home.client("daemon start").ok();
    UnixStream::connect(home.socket()).unwrap();
}

#[test]
fn stop_ends_the_daemon_and_removes_its_socket() {
    let home = Home::new();
    let mut daemon = home.daemon();
    home.client("daemon stop").ok();
    daemon.wait().ok();
    assert!(!home.socket().exists());
    assert_eq!(home.client("daemon status").run().code(), Some(7));
    assert_eq!(home.daemon_pid(), None);
}

#[test]
fn sigterm_lets_a_refresh_in_flight_finish() {
    let sandbox = Sandbox::start();
    let home = Home::with_provider(&sandbox, ON_DEMAND);
    let mut daemon = home.daemon();
    home.login(&sandbox, "");
    let hold = sandbox.hold_after(On::Refresh);
    let _caller = home.client("token --force-refresh").spawn();
    hold.wait_for_request();

    daemon.signal(Signal::TERM);
    wait_until("the daemon to stop listening", || {
        UnixStream::connect(home.socket()).is_err()
    });
    hold.release();
    daemon.wait().ok();

    home.token("--force-refresh");
    assert_eq!(sandbox.reuses(), 0);
}

#[test]
fn fifty_clients_at_once_start_one_daemon() {
    let home = Home::new();
    let mut clients: Vec<_> = (0..50)
        .map(|_| home.client("daemon start").spawn())
        .collect();
    let mut daemons = BTreeSet::new();
    for client in &mut clients {
        client.wait().ok();
        daemons.insert(home.daemon_pid().expect("a daemon is running"));
    }
    assert_eq!(daemons.len(), 1);
    assert_eq!(
        home.daemon_log().matches("listening").count(),
        1,
        "{}",
        home.daemon_log()
    );
}

#[test]
fn command_substitution_returns_though_the_daemon_lives_on() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    home.stop_daemon(Signal::TERM);
    // Descriptor 3 stands for any other pipe that a shell or `make` leaves open.
    let output = home
        .sh(r#"token=$(auth-client token 3>&1) && echo "$token""#)
        .ok();
    assert!(sandbox.accepts(&output.line()).is_some());
    assert!(home.daemon_pid().is_some());
}

#[test]
fn no_daemon_is_started_when_that_is_ruled_out() {
    let home = Home::new();
    home.client("token")
        .env("AUTHD_NO_AUTOSTART", "1")
        .fails(7, "daemon");
    home.client("token")
        .env("AUTHD_SOCK", home.socket())
        .fails(7, "AUTHD_SOCK");
    assert_eq!(home.daemon_pid(), None);
}

#[test]
fn authd_sock_chooses_the_daemon() {
    let sandbox = Sandbox::start();
    let (here, there) = (Home::new(), Home::signed_in(&sandbox, ""));
    assert_eq!(
        here.client("token")
            .env("AUTHD_SOCK", there.socket())
            .ok()
            .line(),
        there.token("")
    );
    assert_eq!(here.daemon_pid(), None);
}

fn home_without_authd_home(sandbox: &Sandbox) -> Home {
    let home = Home::with_provider(sandbox, "[storage]\nbackend = \"file\"");
    let config_dir = if cfg!(target_os = "macos") {
        "Library/Application Support"
    } else {
        ".config"
    };
    home.write(format!("{config_dir}/authd/config.toml"), home.config());
    home.unset_env("AUTHD_HOME");
    fs::remove_dir_all(home.dir()).unwrap();
    home
}

fn mode(path: &Path) -> u32 {
    fs::metadata(path).unwrap().permissions().mode() & 0o777
}
