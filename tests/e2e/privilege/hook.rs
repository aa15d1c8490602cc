//! The command that runs when a login needs the person again.

use authd_testkit::{Fault, Home, On, Sandbox, wait_until};

fn hooked(sandbox: &Sandbox) -> Home {
    let home = Home::signed_in(sandbox, "[hooks]\nlogin_required = ['~/hook', '$HOME; *']");
    home.script(
        "hook",
        r#"echo "$1|$AUTHD_PROVIDER|$AUTHD_MESSAGE" >>"$HOME/calls""#,
    );
    home
}

/// Waits until the hook has been called with `text`, and returns all its calls.
fn calls_until(home: &Home, text: &str) -> Vec<String> {
    let calls = || std::fs::read_to_string(home.path("calls")).unwrap_or_default();
    wait_until("the hook", || calls().contains(text));
    calls().lines().map(str::to_owned).collect()
}

#[test]
fn it_runs_without_a_shell_once_for_each_lapse() {
    let sandbox = Sandbox::start();
    let home = hooked(&sandbox);
    sandbox.always(On::Refresh, Fault::status(400));
    wait_until("several refused refreshes", || {
        home.client("token --force-refresh").fails(3, "login");
        sandbox.count(On::Refresh) >= 2
    });
    sandbox.heal();
    wait_until("the provider to relent", || {
        home.client("token --force-refresh").run().code() == Some(0)
    });

    sandbox.end_logins();
    for _ in 0..3 {
        home.client("token --force-refresh").fails(3, "login");
    }
    let calls = calls_until(&home, "invalid_grant");
    assert_eq!(calls.len(), 2, "{calls:?}");
    assert!(
        calls[1].starts_with("$HOME; *|corp|")
            && calls[1].ends_with("run `auth-client login corp`"),
        "{calls:?}"
    );
}

#[test]
fn neither_a_logout_nor_an_outage_is_a_lapse() {
    let sandbox = Sandbox::start();
    let home = hooked(&sandbox);
    sandbox.once(On::Refresh, Fault::status(500));
    home.client("token --force-refresh").fails(5, "500");
    home.client("logout").ok();
    home.client("token").fails(3, "login");

    home.login(&sandbox, "");
    sandbox.end_logins();
    home.client("token --force-refresh").fails(3, "login");
    assert_eq!(calls_until(&home, "invalid_grant").len(), 1);
}
