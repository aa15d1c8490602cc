//! A command in `GOAUTH`, in the file that `go env -w` writes.

use std::path::PathBuf;

use authd_proto::{Result, env_var};

use super::options::{Mode, RuleArgs};
use super::places::{helper_command, path_in, user_config_dir};
use super::tool::{Applied, Edit, Job, Kind, Name, Refusal, Replaced, Tool};
use super::{lines, rules};
use crate::Client;
use crate::cli::errors::usage;
use crate::cli::output::warning;

const KEY: &str = "GOAUTH";
const SUBCOMMAND: &str = "go-auth";

/// What Go uses when the variable is not set.
const DEFAULT: &str = "netrc";

#[derive(clap::Args)]
pub(super) struct Args {
    /// The module proxy or import host, with a path if only part of it is meant
    url: String,
    #[command(flatten)]
    rule: RuleArgs,
    #[command(flatten)]
    pub(super) mode: Mode,
}

/// The command for one URL.
pub(super) struct Go {
    url: String,
    program: String,
}

pub(super) async fn job(args: Args, client: &Client) -> Result<Job> {
    let url = rules::find(&args.url, client).await?.url;
    if !url.starts_with("https://") {
        let message = "Go sends credentials over https alone";
        return Err(usage(message, "give an https URL"));
    }
    if env_var(KEY).is_some() && !args.mode.undo {
        warning(format!(
            "{KEY} is set in the environment, which hides Go's file; unset it"
        ));
    }

    let go = Go {
        url: url.clone(),
        program: helper_command("auth-client")?,
    };
    Ok(Job {
        edits: vec![Edit::new(go, config_path()?)],
        rule: Some(args.rule.rule(url)),
    })
}

impl Go {
    pub(super) fn named(url: &str) -> Self {
        Self {
            url: url.to_owned(),
            program: String::new(),
        }
    }

    /// Go splits a command at spaces, but for a word in quotes. It knows no escapes.
    fn command(&self) -> String {
        let Self { url, program } = self;
        if program.contains(' ') {
            return format!("\"{program}\" {SUBCOMMAND} {url}");
        }

        format!("{program} {SUBCOMMAND} {url}")
    }

    /// The program, if this is our command for this URL.
    fn program_in<'a>(&self, command: &'a str) -> Option<&'a str> {
        let arguments = format!(" {SUBCOMMAND} {}", self.url);
        Some(command.trim().strip_suffix(&arguments)?.trim_matches('"'))
    }

    /// The commands in the file, less ours for this URL.
    fn other_commands<'a>(&self, text: &'a str) -> Vec<&'a str> {
        let mut commands = commands(text);
        commands.retain(|command| self.program_in(command).is_none());
        commands
    }
}

impl Tool for Go {
    fn name(&self) -> Name {
        Name::new(Kind::Go, &self.url)
    }

    fn action(&self) -> String {
        format!("add `{}` to {KEY}", self.command())
    }

    fn lines(&self) -> String {
        format!("{KEY}={};{DEFAULT}\n", self.command())
    }

    fn apply(&self, text: &str) -> Result<Applied, Refusal> {
        let command = self.command();
        if commands(text).contains(&command.as_str()) {
            return Ok(Applied::unchanged(text));
        }

        let others = self.other_commands(text).join(";");
        if others.trim() == "off" {
            return Err(Refusal::Unsafe {
                cause: format!("{KEY} is off, which rules out every command"),
                remedy: format!("run `go env -u {KEY}`, and then this again"),
            });
        }

        let mut replaced = Replaced::new();
        if let Some(earlier) = lines::value(text, KEY) {
            replaced.insert(KEY.to_owned(), earlier.to_owned());
        }

        // The first command that answers for a URL wins.
        let line = format!("{KEY}={command};{others}");
        Ok(Applied {
            text: lines::replace(text, KEY, Some(&line)),
            replaced: self.helper(text).is_none().then_some(replaced),
        })
    }

    fn revert(&self, text: &str, replaced: &Replaced) -> Result<String, Refusal> {
        if self.helper(text).is_none() {
            return Ok(text.to_owned());
        }

        let others = self.other_commands(text).join(";");
        let is_implied = others == DEFAULT && replaced.get(KEY) != Some(&others);
        if is_implied || others.is_empty() {
            return Ok(lines::replace(text, KEY, None));
        }

        Ok(lines::replace(text, KEY, Some(&format!("{KEY}={others}"))))
    }

    fn helper(&self, text: &str) -> Option<Vec<String>> {
        let mut commands = commands(text).into_iter();
        let program = commands.find_map(|command| self.program_in(command))?;

        Some([program, SUBCOMMAND, &self.url].map(str::to_owned).into())
    }
}

fn commands(text: &str) -> Vec<&str> {
    let value = lines::value(text, KEY).filter(|value| !value.is_empty());
    value.unwrap_or(DEFAULT).split(';').collect()
}

fn config_path() -> Result<PathBuf> {
    match path_in("GOENV") {
        None => Ok(user_config_dir()?.join("go/env")),
        Some(path) if path.as_os_str() == "off" => Err(usage(
            "GOENV is off, so Go reads no file of settings",
            "unset GOENV",
        )),
        Some(path) => Ok(path),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::setup::tool::assert_round_trip;

    fn go(url: &str) -> Go {
        Go {
            url: url.to_owned(),
            program: "/my tools/auth-client".to_owned(),
        }
    }

    #[test]
    fn every_layout_comes_back_byte_for_byte() {
        for before in [
            "",
            "GOAUTH=netrc\n",
            "GOAUTH=git /src; netrc\nGOPRIVATE=a.test\n",
            "GOAUTH=auth-client go-auth https://go.test/beta;netrc\n",
        ] {
            assert_round_trip(&go("https://go.test"), before);
        }
    }

    #[test]
    fn the_default_stays_in_force_and_off_is_respected() {
        let go = go("https://go.test");
        assert_eq!(
            go.apply("").unwrap().text,
            "GOAUTH=\"/my tools/auth-client\" go-auth https://go.test;netrc\n"
        );
        assert!(go.apply("GOAUTH=off\n").is_err());
    }
}
