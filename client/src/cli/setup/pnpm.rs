//! A `tokenHelper` in the user's `.npmrc`, and the script that it names.
//!
//! pnpm gives a helper no arguments and no URL, so each registry has a script of its own.

use std::path::{Path, PathBuf};

use authd_proto::Result;

use super::journal::Journal;
use super::options::{Mode, RuleArgs, Writes};
use super::places::{helper_command, path_from, path_in};
use super::tool::{Applied, Edit, Job, Kind, Name, Refusal, Replaced, Tool};
use super::{apply, lines, rules};
use crate::cli::errors::{failed, usage};
use crate::cli::output::shell_quote;
use crate::{Client, platform};

const SCRIPT_PREFIX: &str = "pnpm-token-";

/// pnpm runs every helper for every install, and stops if one fails. Hence the last line.
const SCRIPT_START: &str = "#!/bin/sh\n# Written by `auth-client setup pnpm`.\ntoken=$(";
const SCRIPT_END: &str = ") && printf 'Bearer %s\\n' \"$token\"\nexit 0\n";

/// The journal's name for the line that the set-up replaced.
const EARLIER_LINE: &str = "line";

#[derive(clap::Args)]
pub(super) struct Args {
    /// The registry, such as npm.example.com or https://example.com/npm/
    url: String,
    #[command(flatten)]
    rule: RuleArgs,
    #[command(flatten)]
    pub(super) mode: Mode,
}

/// The line in `.npmrc`.
struct Setting {
    url: String,
    script: String,
}

/// The helper.
struct Script {
    url: String,
    program: String,
}

pub(super) async fn job(args: Args, client: &Client) -> Result<Job> {
    if cfg!(windows) {
        return Err(usage(
            "pnpm's helper is a shell script, which Windows cannot run",
            "run pnpm with `auth-client exec`, and use ${AUTHD_ACCESS_TOKEN} in .npmrc",
        ));
    }

    let url = rules::find(&args.url, client).await?.url;
    let script_path = script_path(&url)?;
    let setting = Setting {
        url: url.clone(),
        script: script_path.clone(),
    };
    let script = Script {
        url: url.clone(),
        program: helper_command("auth-client")?,
    };

    Ok(Job {
        edits: vec![
            Edit::new(setting, config_path()?),
            Edit::new(script, script_path),
        ],
        rule: Some(args.rule.rule(url)),
    })
}

/// Carries out the job, and lets its script be run.
pub(super) async fn set_up(args: Args, journal: &mut Journal, client: &Client) -> Result<()> {
    let writes = args.mode.writes();
    let job = job(args, client).await?;
    let outcome = apply::run(&job, journal, writes, client).await;

    // The script is written even if `.npmrc` is left to the person.
    for edit in &job.edits {
        if writes == Writes::ForReal && is_script(&edit.path) && edit.path.exists() {
            platform::make_executable(&edit.path)
                .map_err(failed(format!("cannot let {} run", edit.path.display())))?;
        }
    }
    outcome
}

/// The edit that a set-up made to this file.
pub(super) fn recorded(url: &str, path: &Path) -> Edit {
    let url = url.to_owned();
    if is_script(path) {
        let program = String::new();
        return Edit::new(Script { url, program }, path);
    }

    let script = String::new();
    Edit::new(Setting { url, script }, path)
}

impl Setting {
    fn key(&self) -> String {
        format!("//{}/:tokenHelper", without_scheme(&self.url))
    }

    fn line(&self) -> String {
        format!("{}={}", self.key(), self.script)
    }
}

impl Tool for Setting {
    fn name(&self) -> Name {
        Name::new(Kind::Pnpm, &self.url)
    }

    fn action(&self) -> String {
        format!("set {} to {}", self.key(), self.script)
    }

    fn lines(&self) -> String {
        self.line() + "\n"
    }

    fn apply(&self, text: &str) -> Result<Applied, Refusal> {
        let mut replaced = Replaced::new();
        if let Some(earlier) = lines::find(text, &self.key()) {
            replaced.insert(EARLIER_LINE.to_owned(), earlier.to_owned());
        }

        Ok(Applied {
            text: lines::replace(text, &self.key(), Some(&self.line())),
            replaced: self.helper(text).is_none().then_some(replaced),
        })
    }

    fn revert(&self, text: &str, replaced: &Replaced) -> Result<String, Refusal> {
        if self.helper(text).is_none() {
            return Ok(text.to_owned());
        }

        let earlier = replaced.get(EARLIER_LINE).map(String::as_str);
        Ok(lines::replace(text, &self.key(), earlier))
    }

    fn helper(&self, text: &str) -> Option<Vec<String>> {
        let script = lines::value(text, &self.key())?;
        is_script(Path::new(script)).then(|| vec![script.to_owned()])
    }
}

impl Tool for Script {
    fn name(&self) -> Name {
        Name::new(Kind::Pnpm, &self.url)
    }

    fn action(&self) -> String {
        "write a script that prints the token".to_owned()
    }

    fn lines(&self) -> String {
        let program = shell_quote(&self.program);
        let url = shell_quote(&self.url);

        format!("{SCRIPT_START}{program} token --url {url}{SCRIPT_END}")
    }

    fn apply(&self, text: &str) -> Result<Applied, Refusal> {
        if !text.is_empty() && self.helper(text).is_none() {
            return Err(Refusal::Unsafe {
                cause: "it is not the script that setup writes".to_owned(),
                remedy: "remove it, and run this again".to_owned(),
            });
        }

        Ok(Applied {
            text: self.lines(),
            replaced: text.is_empty().then(Replaced::new),
        })
    }

    fn revert(&self, text: &str, _: &Replaced) -> Result<String, Refusal> {
        match self.helper(text) {
            Some(_) => Ok(String::new()),
            None => Ok(text.to_owned()),
        }
    }

    fn helper(&self, text: &str) -> Option<Vec<String>> {
        shlex::split(text.strip_prefix(SCRIPT_START)?.strip_suffix(SCRIPT_END)?)
    }
}

fn config_path() -> Result<PathBuf> {
    match path_in("npm_config_userconfig") {
        Some(path) => Ok(path),
        None => path_from("NPM_CONFIG_USERCONFIG", ".npmrc"),
    }
}

/// Where the registry's script goes. pnpm hands this to a shell unquoted, so it must be plain.
fn script_path(url: &str) -> Result<String> {
    let dir = path_from("XDG_DATA_HOME", ".local/share")?.join("authd");
    let is_plain = |it: char| it.is_alphanumeric() || "/._-+@".contains(it);

    match dir.to_str() {
        Some(dir) if dir.starts_with('/') && dir.chars().all(is_plain) => {
            Ok(format!("{dir}/{}", script_name(url)))
        }
        _ => Err(usage(
            format!("pnpm cannot run a helper in {}", dir.display()),
            "set XDG_DATA_HOME to an absolute path with no spaces or special characters",
        )),
    }
}

/// A file name that no other URL has.
fn script_name(url: &str) -> String {
    let spell = |byte: u8| match byte {
        b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b'9' | b'.' | b'-' => char::from(byte).to_string(),
        other => format!("_{other:02x}"),
    };

    let name: String = without_scheme(url).bytes().map(spell).collect();
    format!("{SCRIPT_PREFIX}{name}")
}

fn is_script(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default();
    name.to_string_lossy().starts_with(SCRIPT_PREFIX)
}

fn without_scheme(url: &str) -> &str {
    url.split_once("://").map_or(url, |(_, rest)| rest)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::setup::tool::assert_round_trip;

    const URL: &str = "https://npm.test:8443/it's";

    #[test]
    fn every_layout_comes_back_byte_for_byte() {
        let setting = Setting {
            url: URL.to_owned(),
            script: format!("/bin/{}", script_name(URL)),
        };
        for before in [
            "",
            "; mine\nregistry=https://npm.test/\n",
            "//npm.test:8443/it's/:tokenHelper = /bin/mine\nfund=false\n",
        ] {
            assert_round_trip(&setting, before);
        }
    }

    #[test]
    fn the_script_quotes_its_url_and_replaces_no_other_file() {
        let script = Script {
            url: URL.to_owned(),
            program: "auth-client".to_owned(),
        };

        let words = script.helper(&assert_round_trip(&script, "")).unwrap();
        assert_eq!(words, ["auth-client", "token", "--url", URL]);
        assert_eq!(script_name(URL), "pnpm-token-npm.test_3a8443_2fit_27s");
        assert!(script.apply("echo mine\n").is_err());
    }
}
