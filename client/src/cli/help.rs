//! What the help adds to the commands: groups, examples and exit codes.

mod examples;

use std::fmt::Write;

use anstyle::Style;
use clap::{Command, CommandFactory};

use super::args::Cli;
use examples::{EXAMPLES, Example, FIRST_STEPS};

/// Each group's heading, and its first command. A group runs up to the next one's first.
const GROUPS: [(&str, &str); 5] = [
    ("Signing in", "login"),
    ("Tokens", "token"),
    ("Other tools", "setup"),
    ("Settings", "provider"),
    ("The daemon", "doctor"),
];

const EXIT_CODES: &str = "  \
  0  done
  1  anything else
  2  usage or configuration
  3  login required
  4  denied, or an invalid token
  5  provider unreachable or failing; try again
  6  daemon locked, or keyring locked or unavailable
  7  daemon unreachable";

/// The whole command line with its help, also for man pages and completions.
pub fn command() -> Command {
    let mut command = Cli::command();
    command.build();
    let heading = *command.get_styles().get_header();

    add_examples(&mut command, "", heading);
    let ending = format!(
        "{}\n\n{heading}Exit codes:{heading:#}\n{EXIT_CODES}",
        examples_text(FIRST_STEPS.iter(), heading)
    );

    let template = format!(
        "{{about}}\n\n{{usage-heading}} {{usage}}\n{}\n{heading}Options:{heading:#}\n{{options}}{{after-help}}",
        grouped_commands(&command, heading)
    );
    command.after_help(ending).help_template(template)
}

/// Gives each command under `parent` its examples. `path` is the words that lead to `parent`.
fn add_examples(parent: &mut Command, path: &str, heading: Style) {
    for command in parent.get_subcommands_mut() {
        let path = format!("{path}{} ", command.get_name());
        add_examples(command, &path, heading);

        let mut examples = examples_under(&path).peekable();
        if examples.peek().is_some() {
            *command = std::mem::take(command).after_help(examples_text(examples, heading));
        }
    }
}

fn examples_under(path: &str) -> impl Iterator<Item = &'static Example> {
    let is_under = move |(_, line): &&Example| format!("{line} ").starts_with(path);
    EXAMPLES.iter().filter(is_under)
}

fn examples_text<'a>(examples: impl Iterator<Item = &'a Example>, heading: Style) -> String {
    let dim = Style::new().dimmed();
    let entries: Vec<String> = examples
        .map(|(purpose, line)| format!("  {dim}# {purpose}{dim:#}\n  auth-client {line}"))
        .collect();

    format!("{heading}Examples:{heading:#}\n{}", entries.join("\n\n"))
}

/// The list of commands as clap lays it out and wraps it, with a heading before each group.
fn grouped_commands(command: &Command, heading: Style) -> String {
    let list = command.clone().help_template("{subcommands}").render_help();
    let (plain, styled) = (list.to_string(), list.ansi().to_string());

    let mut text = String::new();
    for (plain, styled) in plain.lines().zip(styled.lines()) {
        let starts_here = |(_, first): &&(&str, &str)| plain.starts_with(&format!("  {first} "));
        if let Some((title, _)) = GROUPS.iter().find(starts_here) {
            let _ = writeln!(text, "\n{heading}{title}:{heading:#}");
        }
        let _ = writeln!(text, "{styled}");
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_command_line_is_consistent() {
        command().debug_assert();
    }

    #[test]
    fn every_example_parses_and_fits_a_narrow_terminal() {
        for (_, line) in FIRST_STEPS.iter().chain(EXAMPLES) {
            let line = format!("  auth-client {line}");
            let parsed = command().try_get_matches_from(line.split_whitespace());
            assert!(parsed.is_ok() && line.len() <= 80, "{line}: {parsed:?}");
        }
    }

    #[test]
    fn every_command_has_an_example() {
        for command in Cli::command().get_subcommands() {
            let path = format!("{} ", command.get_name());
            assert!(examples_under(&path).next().is_some(), "{path}");
        }
    }
}
