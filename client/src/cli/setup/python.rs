//! `keyring-provider` in pip's or uv's own config, which leads to the Python library's backend.
//!
//! The one setting serves every index. So comments above it say which indexes need it and what it
//! replaced, and it goes with the last of them.

use std::path::PathBuf;
use std::process::Stdio;
use std::time::Duration;

use authd_proto::{Error, Reason, Result};
use tokio::process::Command;

use super::options::{Mode, RuleArgs};
use super::places::{path_from, path_in, user_config_dir};
use super::tool::{Applied, Edit, Job, Kind, Name, Refusal, Replaced, Tool};
use super::{lines, rules, toml};
use crate::cli::output::warning;
use crate::{Client, programs};

const KEY: &str = "keyring-provider";
const VALUE: &str = "subprocess";
const PROGRAM: &str = "keyring";
const BACKEND: &str = "authd.keyring.AuthdKeyring";
const PIP_SECTION: &str = "[global]";

const NEEDED_FOR: &str = "# authd: needed for ";
const REPLACED: &str = "# authd: replaced ";
const ADDED_SECTION: &str = "# authd: added this section";

/// How long `keyring` may take to list its backends.
const LISTING_TIME: Duration = Duration::from_secs(30);

#[derive(clap::Args)]
pub(super) struct Args {
    /// The index's host, with a path if only part of it is meant, such as pypi.example.com
    url: String,
    #[command(flatten)]
    rule: RuleArgs,
    #[command(flatten)]
    pub(super) mode: Mode,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Installer {
    Pip,
    Uv,
}

/// One index's share in the setting.
pub(super) struct Index {
    installer: Installer,
    url: String,
}

pub(super) async fn job(installer: Installer, args: Args, client: &Client) -> Result<Job> {
    let url = rules::find(&args.url, client).await?.url;
    if !args.mode.undo {
        let checked = check_backend().await;
        if let Err(error) = checked {
            warning(error.with_remedy_inline());
        }
    }

    let index = Index::new(installer, &url);
    Ok(Job {
        edits: vec![Edit::new(index, installer.config_path()?)],
        rule: Some(args.rule.rule(url)),
    })
}

/// Fails unless the `keyring` on `PATH` has our backend.
pub(super) async fn check_backend() -> Result<()> {
    let lacking = |cause: String| {
        Error::new(Reason::Config, cause).with_remedy(
            "run `uv tool install keyring --with ./client/python` in a checkout of authd",
        )
    };
    let Some(program) = programs::on_path(PROGRAM) else {
        return Err(lacking(format!("{PROGRAM} is not on PATH")));
    };

    let mut command = Command::new(&program);
    command
        .arg("--list-backends")
        .stdin(Stdio::null())
        .kill_on_drop(true);
    match tokio::time::timeout(LISTING_TIME, command.output()).await {
        Ok(Ok(output)) if String::from_utf8_lossy(&output.stdout).contains(BACKEND) => Ok(()),
        _ => Err(lacking(format!(
            "{} does not list authd's backend",
            program.display()
        ))),
    }
}

impl Installer {
    fn config_path(self) -> Result<PathBuf> {
        let (variable, file) = match self {
            Self::Pip if cfg!(windows) => ("PIP_CONFIG_FILE", "pip/pip.ini"),
            Self::Pip => ("PIP_CONFIG_FILE", "pip/pip.conf"),
            Self::Uv => ("UV_CONFIG_FILE", "uv/uv.toml"),
        };
        if let Some(path) = path_in(variable) {
            return Ok(path);
        }

        // On macOS uv keeps to `~/.config`, and so does pip unless it has a directory there.
        let native = user_config_dir()?;
        if cfg!(target_os = "macos") && (self == Self::Uv || !native.join("pip").is_dir()) {
            return Ok(path_from("XDG_CONFIG_HOME", ".config")?.join(file));
        }
        Ok(native.join(file))
    }

    fn setting(self) -> String {
        match self {
            Self::Pip => format!("{KEY} = {VALUE}"),
            Self::Uv => format!("{KEY} = \"{VALUE}\""),
        }
    }

    /// The number of the first line of the part that holds the setting, if the file has that part.
    fn section_start(self, lines: &[String]) -> Option<usize> {
        match self {
            Self::Pip => Some(lines.iter().position(|line| line.trim() == PIP_SECTION)? + 1),
            Self::Uv => Some(0),
        }
    }

    /// The number of the line that has the setting, whatever its value.
    fn find_setting(self, lines: &[String]) -> Option<usize> {
        let start = self.section_start(lines)?;
        let mut section = lines[start..].iter().take_while(|line| !is_header(line));

        Some(start + section.position(|line| key_of(line) == KEY)?)
    }

    /// The number of the line that has the setting, if its value is ours.
    fn find_ours(self, lines: &[String]) -> Option<usize> {
        let place = self.find_setting(lines)?;
        (lines[place].trim() == self.setting()).then_some(place)
    }

    /// Writes the setting, with a note of the line that it replaces.
    fn put_setting(self, lines: &mut Vec<String>) {
        lines.retain(|line| !line.starts_with(REPLACED));

        if let Some(place) = self.find_setting(lines) {
            let earlier = lines[place].clone();
            lines[place] = format!("{}{}", indent_of(&earlier), self.setting());
            lines.insert(place, format!("{REPLACED}{earlier}"));
            return;
        }

        // To pip, a next line that is indented further would continue the value.
        let start = self.section_start(lines);
        let next = first_content(&lines[start.unwrap_or(0)..]);
        let setting = format!("{}{}", indent_of(next), self.setting());
        match start {
            Some(start) => lines.insert(start, setting),
            None => {
                lines.splice(..0, [PIP_SECTION.into(), ADDED_SECTION.into(), setting]);
            }
        }
    }

    /// Puts back what [`put_setting`](Self::put_setting) found. Another value stays.
    fn take_setting_out(self, lines: &mut Vec<String>) {
        let earlier = lines.iter().find_map(|line| line.strip_prefix(REPLACED));
        let earlier = earlier.map(str::to_owned);
        if let Some(place) = self.find_ours(lines) {
            lines.splice(place..=place, earlier);
        }
        lines.retain(|line| !line.starts_with(REPLACED));

        let Some(note) = lines.iter().position(|line| line == ADDED_SECTION) else {
            return;
        };
        lines.remove(note);

        if let Some(start) = self.section_start(lines) {
            let next = first_content(&lines[start..]);
            if next.is_empty() || is_header(next) {
                lines.remove(start - 1);
            }
        }
    }
}

impl Index {
    pub(super) fn new(installer: Installer, url: &str) -> Self {
        Self {
            installer,
            url: url.to_owned(),
        }
    }

    fn note(&self) -> String {
        format!("{NEEDED_FOR}{}", self.url)
    }
}

impl Tool for Index {
    fn name(&self) -> Name {
        let kind = match self.installer {
            Installer::Pip => Kind::Pip,
            Installer::Uv => Kind::Uv,
        };
        Name::new(kind, &self.url)
    }

    fn action(&self) -> String {
        format!("set {KEY} to {VALUE}")
    }

    fn lines(&self) -> String {
        self.apply("")
            .map(|applied| applied.text)
            .unwrap_or_default()
    }

    fn apply(&self, text: &str) -> Result<Applied, Refusal> {
        if self.installer == Installer::Uv {
            toml::parse(text)?;
        }
        if self.helper(text).is_some() {
            return Ok(Applied::unchanged(text));
        }

        let mut lines = lines_of(text);
        let is_shared = is_needed(&lines) && self.installer.find_ours(&lines).is_some();
        if !is_shared {
            self.installer.put_setting(&mut lines);
        }

        lines.retain(|line| *line != self.note());
        let place = self.installer.find_setting(&lines).unwrap_or_default();
        lines.insert(place, self.note());

        Ok(Applied {
            text: lines::join(&lines),
            replaced: Some(Replaced::new()),
        })
    }

    fn revert(&self, text: &str, _: &Replaced) -> Result<String, Refusal> {
        let mut lines = lines_of(text);
        if !lines.contains(&self.note()) {
            return Ok(text.to_owned());
        }

        lines.retain(|line| *line != self.note());
        if !is_needed(&lines) {
            self.installer.take_setting_out(&mut lines);
        }
        Ok(lines::join(&lines))
    }

    fn helper(&self, text: &str) -> Option<Vec<String>> {
        if self.installer == Installer::Uv {
            toml::parse(text).ok()?;
        }

        let lines = lines_of(text);
        self.installer.find_ours(&lines)?;
        lines
            .contains(&self.note())
            .then(|| vec![PROGRAM.to_owned()])
    }
}

fn lines_of(text: &str) -> Vec<String> {
    text.lines().map(str::to_owned).collect()
}

fn is_needed(lines: &[String]) -> bool {
    lines.iter().any(|line| line.starts_with(NEEDED_FOR))
}

fn is_header(line: &str) -> bool {
    line.trim_start().starts_with('[')
}

/// A line's key in normal form. pip takes `:` for `=`, `_` for `-`, and either case.
fn key_of(line: &str) -> String {
    let key = line.split(['=', ':']).next().unwrap_or_default().trim();
    key.trim_matches(['"', '\''])
        .to_lowercase()
        .replace('_', "-")
}

/// The first line that is neither blank nor a comment, or else an empty one.
fn first_content(lines: &[String]) -> &str {
    let has_content =
        |line: &&String| !line.trim().is_empty() && !line.trim_start().starts_with(['#', ';']);
    lines.iter().find(has_content).map_or("", String::as_str)
}

fn indent_of(line: &str) -> &str {
    &line[..line.len() - line.trim_start().len()]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::setup::tool::assert_round_trip;

    const LAYOUTS: [(Installer, &str); 9] = [
        (Installer::Pip, ""),
        (
            Installer::Pip,
            "# mine\n[install]\nkeyring-provider = auto\n",
        ),
        (Installer::Pip, "[global]\n  timeout = 5\n"),
        (Installer::Pip, "[global]\nKeyring_Provider: import\n"),
        (Installer::Pip, "[global]\nkeyring-provider = subprocess\n"),
        (Installer::Uv, ""),
        (Installer::Uv, "offline = true # mine\n"),
        (Installer::Uv, "'keyring-provider' = 'disabled' # why\n"),
        (Installer::Uv, "[pip]\nkeyring-provider = 'disabled'\n"),
    ];

    #[test]
    fn the_setting_stays_until_its_last_index_goes_in_either_order() {
        for (installer, before) in LAYOUTS {
            let first = Index::new(installer, "https://a.test");
            let second = Index::new(installer, "https://a.test/b");
            let one = assert_round_trip(&first, before);
            let both = assert_round_trip(&second, &one);

            let rest = first.revert(&both, &Replaced::new()).unwrap();
            assert!(first.helper(&rest).is_none() && second.helper(&rest).is_some());
            assert_eq!(second.revert(&rest, &Replaced::new()).unwrap(), before);
        }
    }

    #[test]
    fn the_setting_is_indented_like_the_line_after_it() {
        let index = Index::new(Installer::Pip, "https://a.test");
        let text = index.apply("[global]\n  timeout = 5\n").unwrap().text;
        assert!(text.ends_with("\n  keyring-provider = subprocess\n  timeout = 5\n"));
    }

    #[test]
    fn what_the_person_has_set_since_stays() {
        let index = Index::new(Installer::Pip, "https://a.test");
        let changed = index.apply("").unwrap().text.replace(VALUE, "import");

        assert_eq!(index.helper(&changed), None);
        assert_eq!(
            index.revert(&changed, &Replaced::new()).unwrap(),
            "[global]\nkeyring-provider = import\n"
        );
    }
}
