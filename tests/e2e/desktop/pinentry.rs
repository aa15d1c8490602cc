//! No stray key says yes, in real pinentries.

use std::fs;

use authd_testkit::{Home, Process, Sandbox, Screen, wait_until};

use super::guarded;

const ALLOWED: Option<i32> = Some(0);

/// Asks for the guarded token, and presses keys until the dialog takes them.
fn answered(home: &Home, screen: &Screen, keys: &str) -> authd_testkit::Output {
    let mut caller = home.client("token --profile prod").spawn();
    wait_until("the dialog to take the keys", || {
        screen.press_in_dialog(keys);
        !caller.is_running()
    });
    caller.wait()
}

#[test]
#[ignore = "needs Xvfb and the GTK 2 and FLTK pinentries; run tests/run"]
fn return_and_escape_deny_in_graphical_pinentries_and_allow_still_works() {
    let sandbox = Sandbox::start();
    let screen = Screen::start();

    for (program, allow) in [
        ("pinentry-gtk-2", "Right space"),
        ("pinentry-fltk", "Left space"),
    ] {
        let display = format!("DISPLAY={}", screen.display());
        let home = guarded(
            &sandbox,
            &format!("pinentry = ['env', '{display}', '{program}']"),
        );

        for key in ["Return", "Escape"] {
            answered(&home, &screen, key).fails(4, "declined");
        }
        assert_eq!(answered(&home, &screen, allow).code(), ALLOWED, "{program}");
    }
}

#[test]
#[ignore = "needs pinentry-curses; run tests/run"]
fn return_denies_in_curses_and_allow_still_works() {
    let sandbox = Sandbox::start();

    for (keys, code) in [("\r", Some(4)), ("\t\t\r", Some(4)), ("\t\r", ALLOWED)] {
        let home = guarded(&sandbox, "");
        let mut terminal = curses_terminal(&home, "rows 24 cols 80");

        let mut caller = home.client("token --profile prod").spawn();
        wait_until("the dialog", || terminal.stdout().contains("Cancel"));
        terminal.send_line(keys);
        assert_eq!(caller.wait().code(), code, "{keys:?}");
    }
}

/// In curses, Allow is the button that pinentry reports as an error, so no other error may count.
#[test]
#[ignore = "needs pinentry-curses; run tests/run"]
fn a_curses_pinentry_that_cannot_show_the_question_allows_nothing() {
    let sandbox = Sandbox::start();
    for line in [
        "['pinentry-curses']",
        "['pinentry-curses', '--ttyname', '/nonexistent']",
    ] {
        let home = guarded(&sandbox, &format!("pinentry = {line}"));
        home.client("token --profile prod")
            .fails(4, "could not ask");
    }

    let home = guarded(&sandbox, "");
    let _tiny = curses_terminal(&home, "rows 2 cols 10");
    home.client("token --profile prod")
        .fails(4, "could not ask");
}

#[test]
fn not_confirmed_is_a_no_in_any_other_pinentry() {
    let sandbox = Sandbox::start();
    let home = guarded(&sandbox, "pinentry = '~/pinentry'");
    home.script(
        "pinentry",
        r#"echo OK
while read -r line; do
    echo "$line" >>"$HOME/requests"
    case $line in
    GETINFO*) echo "ERR 536871187 Unknown IPC command" ;;
    CONFIRM) echo "ERR 83886194 Not confirmed" ;;
    *) echo OK ;;
    esac
done"#,
    );

    home.client("token --profile prod").fails(4, "declined");
    let requests = fs::read_to_string(home.path("requests")).unwrap();
    assert!(
        requests.ends_with("SETOK Allow\nSETCANCEL Deny\nCONFIRM\n"),
        "{requests}"
    );
}

/// Opens a terminal of this size, and has the home's prompts shown on it.
fn curses_terminal(home: &Home, size: &str) -> Process {
    let shell = format!("stty {size}; tty; exec sleep 120");
    let mut terminal = home
        .command("script")
        .args(["-qfc", &shell, "/dev/null"])
        .spawn();

    let name = terminal.stdout_line("/dev/");
    home.add_config(&format!(
        "pinentry = ['pinentry-curses', '--ttyname', '{}', '--ttytype', 'xterm']",
        name.trim()
    ));
    terminal
}
