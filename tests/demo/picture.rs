//! The README's picture: the real programs on a pseudo-terminal, and what they showed as SVG.

use authd_testkit::Terminal;

use super::tour::Demo;

/// A longer line is cut to this.
const COLUMNS: usize = 100;

/// Erases the line so far, as a spinner does.
const ERASE_LINE: &str = "\x1b[2K";

pub(super) fn draw(demo: &Demo) -> String {
    let first_answers = [
        ("URL: ", demo.api()),
        ("Enter to skip]: ", "1"),
        ("Enter to skip]: ", "1"),
    ];
    let call = "curl -H @<(auth-client token --format header) $API/orgs/acme/workspaces";

    let steps = [
        run(demo, "auth-client login corp", &first_answers),
        run(demo, call, &[]),
    ];
    anstyle_svg::Term::new().render_svg(steps.join("\n").trim_end())
}

/// Runs a command line, answers its questions, and gives it with what it showed.
fn run(demo: &Demo, line: &str, answers: &[(&str, &str)]) -> String {
    let mut terminal = Terminal::run(demo.command("bash").args(["-c", line]));
    for (question, answer) in answers {
        terminal.expect(question);
        terminal.send(&format!("{answer}\n"));
    }
    assert!(terminal.wait().success());

    let shown: String = terminal.screen().lines().map(as_it_stays).collect();
    format!("\x1b[1;92m$\x1b[0m \x1b[1m{line}\x1b[0m\n{shown}")
}

fn as_it_stays(line: &str) -> String {
    let line = line.rsplit(ERASE_LINE).next().unwrap().trim_end();

    // The one line that is too long is the URL to sign in at, and it has no colours to cut through.
    if line.starts_with("http") && line.len() > COLUMNS {
        return format!("{}…\n", &line[..COLUMNS - 1]);
    }
    format!("{line}\n")
}
