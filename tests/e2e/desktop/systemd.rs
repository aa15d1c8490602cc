//! The units under a real `systemd --user`, with their restrictions in force.

use authd_testkit::{Idp, On, Sandbox, UserSystemd};

const SOCKET: &str = "~/.local/state/authd/authd.sock";
const BOXED_TOKEN: &str = "AUTHD_SOCK=~/box/authd.sock auth-client token";
const LENDING: &str = "
[profile.prod]
org = 'acme'

[socket.box]
path = '~/box/authd.sock'
profiles = ['prod']
";

/// A user who has run `daemon install` and signed in, with `more` at the end of their config.
fn installed(sandbox: &Sandbox, more: &str) -> UserSystemd {
    let user = UserSystemd::start();
    // A keyring that this machine has would be started by the bus, and ask for a password.
    let config = format!(
        "storage.backend = 'file'\n{}{LENDING}{more}",
        sandbox.provider_table("corp")
    );
    let save = "mkdir -p .config/authd && cat >.config/authd/config.toml";
    user.session(save).stdin(config).ok();
    user.session("auth-client daemon install").ok();

    let mut login = user.session("auth-client login --no-browser").spawn();
    sandbox.browser().visit(&login.login_url());
    login.wait().ok();
    user
}

/// Asserts that a token can be had, and that the daemon that gives it is the unit's.
#[track_caller]
fn assert_served_by_the_unit(user: &UserSystemd) {
    user.session("auth-client token --force-refresh").ok();

    let status = user.session("auth-client daemon status --json").ok().json();
    let main_pid = user.session("systemctl --user show --value --property MainPID authd.service");
    assert_eq!(status["pid"].to_string(), main_pid.ok().line());
    user.session("systemctl --user is-active authd.socket").ok();
}

#[test]
#[ignore = "needs systemd, cgroup v2, and root or sudo; run tests/run"]
fn restricted_sockets_are_there_after_login_and_gone_after_uninstall() {
    let sandbox = Sandbox::start();
    let mut user = installed(&sandbox, "");
    assert_served_by_the_unit(&user);

    user.log_out();
    user.log_in();
    assert!(
        sandbox
            .accepts(&user.cron(BOXED_TOKEN).ok().line())
            .is_some()
    );

    user.session("auth-client daemon stop").ok();
    assert_served_by_the_unit(&user);

    user.session("auth-client daemon uninstall")
        .ok()
        .lacks("warning");
    user.log_out();
    user.log_in();
    user.cron(BOXED_TOKEN).fails(7, "no daemon");
    assert_eq!(sandbox.reuses(), 0);
}

#[test]
#[ignore = "needs systemd, cgroup v2, and root or sudo; run tests/run"]
fn a_removed_socket_file_heals_whatever_happens_next() {
    let sandbox = Sandbox::start();
    let user = installed(&sandbox, "");

    for next in [
        "true",
        "auth-client daemon stop",
        "systemctl --user restart authd.service",
        "systemctl --user kill --signal KILL authd.service",
    ] {
        // systemd allows a unit only so many starts in a row.
        user.session(
            "systemctl --user reset-failed && systemctl --user restart authd.socket authd.service",
        )
        .ok();
        user.session(&format!("rm {SOCKET}")).ok();
        assert_served_by_the_unit(&user);

        user.session(next).ok();
        assert_served_by_the_unit(&user);
    }
}

#[test]
#[ignore = "needs systemd, cgroup v2, and root or sudo; run tests/run"]
fn a_daemon_that_cron_started_finishes_its_refresh_and_yields_at_login() {
    let sandbox = Sandbox::start();
    let mut user = installed(&sandbox, "");
    user.log_out();
    user.cron("auth-client token").ok();

    let rotated = sandbox.hold_after(On::Refresh);
    let mut job = user.cron("auth-client token --force-refresh").spawn();
    rotated.wait_for_request();
    std::thread::scope(|scope| {
        let log =
            user.cron("until grep -q stopping ~/.local/state/authd/authd.log; do sleep 0.05; done");
        scope.spawn(|| {
            log.ok();
            rotated.release();
        });
        user.log_in();
    });

    job.wait().ok();
    assert_served_by_the_unit(&user);
    user.cron(BOXED_TOKEN).ok();
    assert_eq!(sandbox.reuses(), 0);
}

#[test]
#[ignore = "needs systemd, cgroup v2, and root or sudo; run tests/run"]
fn a_prompt_goes_to_the_display_that_the_desktop_told_systemd_of() {
    let sandbox = Sandbox::start();
    let confirm = r#"confirm = true
[confirm]
remember = 0
askpass = ['sh', '-c', 'echo "$DISPLAY $XAUTHORITY" >~/shown']"#;
    let user = installed(&sandbox, confirm);

    for display in [":71", ":72"] {
        let import =
            format!("systemctl --user set-environment DISPLAY={display} 'XAUTHORITY=/my cookie'");
        user.session(&import).ok();

        user.cron(BOXED_TOKEN).ok();
        assert_eq!(
            user.cron("cat shown").ok().line(),
            format!("{display} /my cookie")
        );
    }
}
