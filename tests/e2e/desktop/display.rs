//! Confirmation in a daemon that started before the display.

use std::fs;

use authd_testkit::{Cmd, Home, Sandbox, Screen, Signal, wait_until};

use super::guarded;

/// Says yes, and notes where it would have asked.
const ASKPASS: &str = r#"echo "$DISPLAY|$WAYLAND_DISPLAY|$XAUTHORITY|$OTHER" >"$HOME/shown""#;

fn noting_displays(sandbox: &Sandbox) -> Home {
    let home = guarded(sandbox, "askpass = '~/askpass'");
    home.script("askpass", ASKPASS);
    home
}

#[track_caller]
fn shown_on(home: &Home, caller: Cmd) -> String {
    caller.ok();
    fs::read_to_string(home.path("shown"))
        .unwrap()
        .trim()
        .to_owned()
}

fn boxed(home: &Home) -> Cmd {
    home.client("token")
        .env("AUTHD_SOCK", home.path("box/authd.sock"))
}

#[test]
#[ignore = "needs Xvfb and pinentry-gtk2; run tests/run"]
fn a_real_pinentry_appears_on_the_display_of_a_later_caller() {
    let sandbox = Sandbox::start();
    let home = guarded(&sandbox, "pinentry = 'pinentry-gtk-2'");
    home.client("token --profile prod").fails(4, "no display");

    let screen = Screen::start();
    let mut caller = home
        .client("token --profile prod")
        .env("DISPLAY", screen.display())
        .spawn();
    wait_until("the dialog to take the keys", || {
        screen.press_in_dialog("Right space");
        !caller.is_running()
    });
    assert!(sandbox.accepts(&caller.wait().ok().line()).is_some());
}

#[test]
fn only_the_display_is_taken_from_the_caller_and_the_latest_counts() {
    let sandbox = Sandbox::start();
    let home = noting_displays(&sandbox);
    let caller = || home.client("token --profile prod").env("OTHER", "x");

    let x11 = caller().env("DISPLAY", ":71").env("XAUTHORITY", "/cookie");
    assert_eq!(shown_on(&home, x11), ":71||/cookie|");
    assert_eq!(
        shown_on(&home, caller().env("WAYLAND_DISPLAY", "w")),
        "|w||"
    );
    assert_eq!(shown_on(&home, caller()), "|w||");
}

#[test]
fn a_restricted_caller_never_chooses_where_the_person_is_asked() {
    let sandbox = Sandbox::start();
    let home = noting_displays(&sandbox);
    assert_eq!(shown_on(&home, boxed(&home).env("DISPLAY", ":66")), "|||");

    home.client("status").env("DISPLAY", ":71").ok();
    assert_eq!(
        shown_on(&home, boxed(&home).env("DISPLAY", ":66")),
        ":71|||"
    );
}

#[test]
fn a_daemon_that_has_a_display_keeps_it() {
    let sandbox = Sandbox::start();
    let home = noting_displays(&sandbox);
    home.stop_daemon(Signal::TERM);
    home.client("daemon start").env("DISPLAY", ":71").ok();

    let caller = home.client("token --profile prod").env("DISPLAY", ":72");
    assert_eq!(shown_on(&home, caller), ":71|||");
}
