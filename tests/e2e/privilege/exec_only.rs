//! `exec --only`.

use std::path::PathBuf;

use authd_testkit::{Home, Process, Sandbox, claims, wait_until};

use super::lending;

/// A command that lives until its input ends, and the socket that it was lent.
fn borrower(home: &Home) -> (Process, PathBuf) {
    let mut command = home
        .client("exec --only prod -- sh -c")
        .arg("echo \"$AUTHD_SOCK\"; read -r _; exit 0")
        .spawn();
    let socket = PathBuf::from(command.stdout_line(""));
    assert!(socket.exists());
    (command, socket)
}

#[test]
fn the_command_gets_a_socket_for_one_profile_and_no_token() {
    let sandbox = Sandbox::start();
    let home = lending(&sandbox, "");
    let inside = |command: &str| {
        home.client("exec --only prod --")
            .words(command)
            .env("AUTHD_TOKEN", "outer-secret")
    };
    inside("env")
        .ok()
        .prints("AUTHD_SOCK=")
        .lacks("eyJ")
        .lacks("outer-secret");
    assert_eq!(
        claims(&inside("auth-client token").ok().line())["org_id"],
        "acme"
    );
    inside("auth-client token --profile payroll").fails(4, "restricted");
    inside("auth-client logout").fails(4, "restricted");
    home.client("exec --only missing -- true")
        .fails(2, "no profile `missing`");
}

#[test]
fn the_socket_goes_when_the_command_ends_or_the_client_is_killed() {
    let sandbox = Sandbox::start();
    let home = lending(&sandbox, "");
    let ((mut ends, first), (mut killed, second)) = (borrower(&home), borrower(&home));
    ends.close_stdin();
    ends.wait().ok();
    wait_until("the first socket to go", || !first.exists());
    assert!(second.exists());
    killed.kill();
    wait_until("the second socket to go", || !second.exists());
}
