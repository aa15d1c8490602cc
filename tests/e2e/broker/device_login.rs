//! The device flow.

use std::time::Duration;

use authd_testkit::{Browser, Home, On, Sandbox, Signal, wait_until};
use serde_json::json;

use super::{assert_nothing_saved, status};

#[test]
fn it_is_the_default_with_no_display_and_polls_at_the_interval() {
    let sandbox = Sandbox::start();
    let home = Home::with_provider(&sandbox, "");
    let mut login = home.client("login").spawn();
    let code = login.user_code();
    wait_until("two polls", || sandbox.count(On::DevicePoll) >= 2);
    sandbox.approve(&code);
    assert_eq!(login.wait().ok().says(&sandbox.url("/activate")).stdout, "");

    assert_eq!(status(&home)["method"], "device");
    assert!(sandbox.accepts(&home.token("--force-refresh")).is_some());
    let polls = sandbox.requests(On::DevicePoll);
    assert!(polls[1].at - polls[0].at > Duration::from_millis(900));
}

#[test]
fn a_provider_without_it_gets_a_browser_login() {
    let sandbox = Sandbox::start();
    sandbox.edit(On::Discovery, |metadata| {
        metadata["device_authorization_endpoint"] = json!(null);
    });
    let home = Home::with_provider(&sandbox, "");
    home.client("login --device").fails(2, "device");

    let mut login = home.client("login").spawn();
    Browser::new().visit(&login.login_url());
    login.wait().ok();
    assert_eq!(status(&home)["method"], "browser");
}

#[test]
fn a_denial_saves_nothing() {
    let sandbox = Sandbox::start();
    let home = Home::with_provider(&sandbox, "");
    let mut login = home.client("login --device").spawn();
    sandbox.deny(&login.user_code());
    login.wait().fails(4, "the user said no");
    assert_nothing_saved(&home, &sandbox);
}

#[test]
fn an_expired_code_ends_the_wait() {
    let sandbox = Sandbox::with(|settings| settings.device_ttl = 2);
    Home::with_provider(&sandbox, "")
        .client("login --device")
        .fails(3, "auth-client login");
}

#[test]
fn a_second_login_shows_the_same_code() {
    let sandbox = Sandbox::start();
    let home = Home::with_provider(&sandbox, "");
    let mut logins = [(); 2].map(|()| home.client("login --device").spawn());
    let [first, second] = logins.each_mut().map(|login| login.user_code());
    assert_eq!(first, second);
    sandbox.approve(&first);
    for login in &mut logins {
        login.wait().ok();
    }
    assert_eq!(sandbox.count(On::DeviceStart), 1);
}

#[test]
fn ctrl_c_cancels_it_in_the_daemon_too() {
    let sandbox = Sandbox::start();
    let home = Home::with_provider(&sandbox, "");
    let mut login = home.client("login --device").spawn();
    let code = login.user_code();
    login.signal(Signal::INT);
    assert_eq!(login.wait().code(), Some(130));

    // A login that was still pending would be joined, and show the same code.
    wait_until("a new code", || {
        home.client("login --device").spawn().user_code() != code
    });
    sandbox.approve(&code);
    assert_nothing_saved(&home, &sandbox);
}

#[test]
#[cfg(target_os = "linux")]
#[ignore = "needs script; run tests/run"]
fn a_terminal_shows_the_time_left_counting_down() {
    let sandbox = Sandbox::start();
    let home = Home::with_provider(&sandbox, "");
    let script = [
        "--quiet",
        "--return",
        "--command",
        "auth-client login --device",
        "/dev/null",
    ];
    let mut terminal = home
        .command("script")
        .args(script)
        .env("TERM", "xterm")
        .spawn();
    wait_until("two different times left", || {
        (0..60)
            .filter(|seconds| terminal.stdout().contains(&format!("9:{seconds:02}")))
            .count()
            >= 2
    });
    terminal.send_line("\u{3}");
    assert_eq!(terminal.wait().code(), Some(130));
}

#[test]
fn a_device_login_replaces_a_waiting_browser_login() {
    let sandbox = Sandbox::start();
    let home = Home::with_provider(&sandbox, "");
    let mut browser = home.client("login --no-browser").spawn();
    browser.login_url();

    home.device_login(&sandbox, "");
    browser.wait().fails(3, "cancelled");
}
