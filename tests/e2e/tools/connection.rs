//! How a client copes with a daemon that is stuck, dies, or cannot start.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixListener;

use authd_testkit::{Home, Idp, On, Sandbox, Signal, claims, program};

use super::signed_in;

#[test]
fn a_silent_daemon_is_given_up_on_and_a_waiting_one_is_not() {
    let sandbox = Sandbox::start();
    let patient = Home::with_provider(&sandbox, "");
    let mut login = patient.client("login --no-browser").spawn();
    let url = login.login_url();

    let home = Home::new();
    let _never_answers = UnixListener::bind(home.socket()).unwrap();
    home.client("token").fails(7, "does not answer");

    sandbox.browser().visit(&url);
    login.wait().ok();
}

#[test]
fn a_token_request_outlives_its_daemon() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, "");
    let hold = sandbox.hold(On::Exchange);
    let mut request = home.client("token --org acme").spawn();
    hold.wait_for_request();
    home.stop_daemon(Signal::KILL);
    hold.release();
    assert_eq!(claims(&request.wait().ok().line())["org_id"], "acme");
}

#[test]
fn a_daemon_that_cannot_start_is_explained() {
    let home = Home::new();
    home.command("cp")
        .arg(program("auth-client"))
        .arg("auth-client")
        .ok();
    let token = || {
        home.command(home.path("auth-client"))
            .arg("token")
            .env("PATH", home.path("bin"))
    };
    token().fails(7, "install authd");

    home.script(
        "bin/authd",
        "echo starting >&2; echo 'error: the disk is on fire' >&2; exit 1",
    );
    token()
        .fails(7, "failed to start: the disk is on fire")
        .says("authd.log");
    assert_eq!(
        fs::metadata(home.dir().join("authd.log"))
            .unwrap()
            .permissions()
            .mode()
            & 0o777,
        0o600
    );
}

#[test]
fn a_started_daemon_gets_no_credential_descriptor_or_directory_of_its_callers() {
    let home = Home::new();
    home.command("cp")
        .arg(program("auth-client"))
        .arg("auth-client")
        .ok();
    let report = "{ env; pwd; (: >&9) 2>/dev/null && echo holds-descriptor; } >\"$HOME/inherited\"";
    home.script(
        "authd-wrapper/authd",
        &format!("{report}\nexec '{}'", program("authd").display()),
    );
    let start = home
        .sh("PATH=$HOME/authd-wrapper:$PATH AUTHD_HOME=authd ./auth-client daemon start 9>nine");
    ["AUTHD_TOKEN", "AUTHD_API_KEY", "AUTHD_ACCESS_TOKEN"]
        .iter()
        .fold(start, |start, name| start.env(name, "hunter2"))
        .ok();

    let inherited = fs::read_to_string(home.path("inherited")).unwrap();
    assert!(
        inherited.ends_with("\n/\n") && !inherited.contains("hunter2"),
        "{inherited}"
    );
    assert!(home.socket().exists());
}

#[test]
fn a_closed_pipe_is_no_failure() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, "");
    for words in [
        "token",
        "status",
        "audit --json",
        "completions bash",
        "--help",
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let status = home
            .client(words)
            .into_std()
            .stdout(writer.try_clone().unwrap())
            .stderr(writer)
            .status();
        assert_eq!(status.unwrap().code(), Some(0), "{words}");
    }
}

#[test]
fn a_closed_stdout_or_pipe_is_neither_a_crash_nor_a_way_for_the_token_to_stray() {
    let sandbox = authd_testkit::Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    home.sh("auth-client token <&- >&-").ok().lacks("eyJ");
    // The reader has gone by the time the client runs.
    let script = "{ until [ -e gone ]; do sleep 0.01; done; auth-client token; echo \"exit $?\" >&2; } | { exec <&-; touch gone; }";
    home.sh(script).ok().says("exit 0");
}
