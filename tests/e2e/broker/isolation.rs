//! What other users and debuggers can get from the daemon.
#![cfg(target_os = "linux")]

use std::fs;
use std::os::unix::fs::{MetadataExt, chown};
use std::os::unix::net::UnixStream;

use authd_testkit::{Cmd, Home, Sandbox, is_root, program};

const NOBODY: u32 = 65534;

#[test]
#[ignore = "needs curl, and root or sudo; run tests/run"]
fn another_user_is_refused_even_through_open_permissions() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    let token = home.token("");
    home.sh("chmod 755 . authd && chmod 777 authd/authd.sock")
        .ok();
    // curl, since our own client would refuse before the daemon could. Five zeros are an empty request.
    let get_token = |curl: Cmd| {
        curl.words(
            "--disable --silent --http2-prior-knowledge --data-binary @- --output - --unix-socket",
        )
        .arg(home.socket())
        .args([
            "--header",
            "content-type: application/grpc",
            "http://localhost/authd.v1.Authd/GetToken",
        ])
        .stdin([0; 5])
        .run()
    };

    get_token(home.command("curl")).prints(&token);
    let refused = get_token(as_nobody(&home).arg("curl")).lacks(&token);
    assert!(!refused.status.success(), "{refused:?}");
    authd_testkit::wait_until("the refusal to be logged", || {
        home.daemon_log().contains(&NOBODY.to_string())
    });
}

#[test]
#[ignore = "needs root or sudo; run tests/run"]
fn the_client_refuses_another_users_socket() {
    let home = Home::new();
    let _daemon = home.daemon();
    home.sh(r#"cp "$0" . && chmod 755 . authd auth-client && chmod 777 authd/authd.sock"#)
        .arg(program("auth-client"))
        .ok();
    as_nobody(&home)
        .arg(format!("AUTHD_SOCK={}", home.socket().display()))
        .words("./auth-client token")
        .fails(7, "another user");
}

#[test]
fn the_daemon_dumps_no_core_and_cannot_be_traced() {
    let home = Home::new();
    let mut command = home.sh(r#"ulimit -c "$(ulimit -Hc)" && exec ./authd-copy"#);
    home.command("cp")
        .arg(program("authd"))
        .arg("authd-copy")
        .ok();
    // Root may trace anything, so it takes an ordinary user to see the difference.
    if is_root() {
        chown(home.root(), Some(NOBODY), None).unwrap();
        chown(home.dir(), Some(NOBODY), None).unwrap();
        command = command.uid(NOBODY);
    }
    let mut daemon = command.spawn();
    daemon.wait_until_ready(|| UnixStream::connect(home.socket()).is_ok());

    let limits = fs::read_to_string(format!("/proc/{}/limits", daemon.pid())).unwrap();
    let core = limits
        .lines()
        .find_map(|line| line.strip_prefix("Max core file size"))
        .unwrap();
    assert_eq!(core.split_whitespace().next(), Some("0"));
    // The kernel gives root the memory file of a process that its own user may not trace.
    assert_eq!(
        fs::metadata(format!("/proc/{}/mem", daemon.pid()))
            .unwrap()
            .uid(),
        0
    );
}

/// `env`, run as another user.
fn as_nobody(home: &Home) -> Cmd {
    if is_root() {
        return home.command("env").uid(NOBODY);
    }
    home.command("sudo")
        .words(&format!("--non-interactive --user #{NOBODY} env"))
}
