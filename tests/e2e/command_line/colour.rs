//! Colour is for a terminal, and for nobody who has switched it off.

use authd_testkit::{Cmd, Home, Sandbox, Terminal};

const ESCAPE: &str = "\x1b";

/// A command, and a word that it colours.
const COLOURED: [(&str, &str); 4] = [
    ("token --profile none", "\x1b[31merror:\x1b[0m"),
    ("token --profile none", "\x1b[36mhint:\x1b[0m"),
    ("status", "\x1b[32msigned in\x1b[0m"),
    ("doctor", "\x1b[33mwarning \x1b[0m"),
];

fn shown(command: Cmd) -> String {
    let mut terminal = Terminal::run(command);
    terminal.wait();
    terminal.screen()
}

#[test]
fn errors_status_and_doctor_are_coloured_on_a_terminal_alone() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");

    for (words, coloured) in COLOURED {
        assert!(shown(home.client(words)).contains(coloured), "{words}");

        let plain = shown(home.client(words).env("NO_COLOR", "1"));
        assert!(!plain.is_empty() && !plain.contains(ESCAPE), "{plain}");
        home.client(words).run().lacks(ESCAPE);
    }
}

#[test]
fn a_pipe_gets_no_colour_though_the_other_stream_is_a_terminal() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "[storage]\nbackend = 'file'");
    let screen = shown(home.sh("auth-client status | cat; auth-client logout x 2>&1 | cat"));

    assert!(screen.contains("signed in") && screen.contains("error:"));
    assert!(!screen.contains(ESCAPE), "{screen}");
}

#[test]
fn tokens_and_json_are_never_coloured() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    for words in [
        "token",
        "token --format json",
        "status --json",
        "doctor --json",
    ] {
        let forced = home.client(words).env("CLICOLOR_FORCE", "1").run();
        assert!(!forced.stdout.is_empty() && !forced.stdout.contains(ESCAPE));
    }
}

#[test]
fn the_help_is_wrapped_to_the_window() {
    let home = Home::new();
    for words in ["--help", "login --help", "provider add --help"] {
        let command = home.client(words).env("NO_COLOR", "1");
        let mut terminal = Terminal::with_width(command, 60);
        assert!(terminal.wait().success());

        let screen = terminal.screen();
        assert!(screen.lines().all(|line| line.len() <= 60), "{screen}");
    }
}
