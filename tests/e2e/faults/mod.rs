//! Faults, against a provider with strict rotation and reuse detection. None may cost the login, hang a
//! caller, or yield an expired or wrong token.

#[cfg(target_os = "linux")]
mod disk;
mod framing;
mod interruptions;
mod limits;
mod locked_store;
#[cfg(target_os = "linux")]
mod machine;
mod network;
mod replies;
mod storage;
mod targets;

use authd_testkit::{Hold, Home, On, Process, Sandbox, Signal, wait_for};

/// A caller whose refresh the provider has carried out, and has not yet answered.
fn mid_refresh(home: &Home, sandbox: &Sandbox) -> (Process, Hold) {
    let rotated = sandbox.hold_after(On::Refresh);
    let caller = home.client("token --force-refresh").spawn();
    rotated.wait_for_request();
    (caller, rotated)
}

/// Waits out any back-off, and returns a token.
fn recovered(home: &Home, flags: &str) -> String {
    wait_for("a token", || {
        let output = home.client("token").words(flags).run();
        assert_ne!(output.code(), Some(3), "the login is lost: {output:?}");
        output.status.success().then(|| output.line())
    })
}

/// Asserts that the login works, and that what is stored works after a `kill -9`.
#[track_caller]
fn assert_login_is_whole(home: &Home, sandbox: &Sandbox) {
    assert!(
        sandbox
            .accepts(&recovered(home, "--force-refresh"))
            .is_some()
    );
    home.stop_daemon(Signal::KILL);
    assert!(sandbox.accepts(&home.token("")).is_some());
    assert_eq!(sandbox.reuses(), 0);
}
