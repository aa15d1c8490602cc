//! `setup`: a host rule, and the lines in a tool's own config that lead to our helper.
//!
//! Each tool's module turns text into text. This one decides what to write, and writes it.

mod cargo;
mod docker;
mod git;
mod journal;
mod json;
mod kubectl;
mod rules;
mod text_file;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use authd_proto::{Error, Reason, Result, printable, v1};

use super::errors::usage;
use super::output::{print, say};
use crate::{Client, programs};
use journal::Journal;
use text_file::TextFile;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Use your login for a git host, or for a path on it
    Git(git::Args),
    /// Use your login for a container registry
    Docker(docker::Args),
    /// Use your login for a kubeconfig context
    Kubectl(kubectl::Args),
    /// Use your login for a cargo registry
    Cargo(cargo::Args),
}

#[derive(Clone, Copy, clap::Args)]
struct Mode {
    /// Say what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Put back what was there before
    #[arg(long)]
    undo: bool,
}

#[derive(clap::Args)]
struct RuleArgs {
    /// The profile whose tokens the host gets [default: the default profile]
    #[arg(long, value_name = "NAME", value_parser = super::flags::parse_non_blank)]
    profile: Option<String>,
    /// The username to send beside the token [default: oauth2]
    #[arg(long)]
    username: Option<String>,
}

/// One tool's config, for one host, registry or context.
trait Tool {
    /// What is set up, such as `git https://git.example.com`.
    fn name(&self) -> String;

    /// What [`apply`](Self::apply) does, to follow "would".
    fn action(&self) -> String;

    /// Points the config at our helper. Also gives what that replaced, unless it pointed there already.
    fn apply(&self, text: &str) -> Result<(String, Option<Replaced>), String>;

    /// Takes our helper out, and puts back what it replaced. A value set by someone else since then stays.
    fn revert(&self, text: &str, replaced: &Replaced) -> Result<String, String>;
}

/// Earlier settings, by name, as they were written.
type Replaced = BTreeMap<String, String>;

struct Job {
    tool: Box<dyn Tool>,
    file: TextFile,
    rule: Option<v1::Host>,
}

pub(super) async fn run(command: Command, client: &Client) -> Result<()> {
    let (Command::Git(git::Args { mode, .. })
    | Command::Docker(docker::Args { mode, .. })
    | Command::Kubectl(kubectl::Args { mode, .. })
    | Command::Cargo(cargo::Args { mode, .. })) = command;
    // Its lock comes before the tool's file is read, or one set-up could overwrite another.
    let journal = Journal::open(mode.dry_run).await?;
    let job = match command {
        Command::Git(args) => git::job(args, client).await?,
        Command::Docker(args) => docker::job(args)?,
        Command::Kubectl(args) => kubectl::job(args)?,
        Command::Cargo(args) => cargo::job(args)?,
    };
    let steps = if mode.undo {
        undo(&job, journal, mode.dry_run, client).await?
    } else {
        set_up(&job, journal, mode.dry_run, client).await?
    };
    if steps.is_empty() {
        say(format!(
            "nothing to do: {} is {} set up",
            job.tool.name(),
            if mode.undo { "not" } else { "already" }
        ));
    }
    for step in steps {
        if mode.dry_run {
            print(&format!("would {}\n", printable(&step)))?;
        } else {
            say(format!("done: {step}"));
        }
    }
    Ok(())
}

/// Checks everything before it writes anything, and writes the journal first, so `--undo` always works.
async fn set_up(
    job: &Job,
    mut journal: Journal,
    dry_run: bool,
    client: &Client,
) -> Result<Vec<String>> {
    let (text, replaced) = job
        .tool
        .apply(job.file.text())
        .map_err(|cause| job.file.unusable(&cause))?;
    let rule = match &job.rule {
        Some(rule) => Some(rules::plan(rule, client).await?),
        None => None,
    };
    let mut steps = Vec::new();
    if text != job.file.text() {
        steps.push(format!(
            "{} in {}",
            job.tool.action(),
            job.file.path().display()
        ));
    }
    steps.extend(rule.as_ref().and_then(rules::Plan::step));
    if !dry_run {
        journal.record(job.key(), replaced, rule.as_ref(), &job.file);
        journal.save()?;
        job.file.save(&text)?;
        if let Some(rule) = rule {
            rule.carry_out(client).await?;
        }
    }
    Ok(steps)
}

async fn undo(
    job: &Job,
    mut journal: Journal,
    dry_run: bool,
    client: &Client,
) -> Result<Vec<String>> {
    let replaced = journal.forget(&job.key());
    let text = job
        .tool
        .revert(job.file.text(), &replaced)
        .map_err(|cause| job.file.unusable(&cause))?;
    let mut steps = Vec::new();
    if text != job.file.text() {
        steps.push(format!(
            "take {} out of {}",
            job.tool.name(),
            job.file.path().display()
        ));
        let is_ours_and_empty =
            matches!(text.trim(), "" | "{}") && journal.forget_file(&job.file.identity());
        if !dry_run {
            if is_ours_and_empty {
                job.file.remove()
            } else {
                job.file.save(&text)
            }?;
        }
    }
    for (url, earlier) in journal.take_unused_rules() {
        steps.extend(rules::restore(url, earlier, dry_run, client).await?);
    }
    if !dry_run {
        journal.save()?;
    }
    Ok(steps)
}

impl Job {
    /// Its name in the journal. Two files can hold the same name, as kubeconfigs do `default`.
    fn key(&self) -> String {
        format!("{} in {}", self.tool.name(), self.file.identity())
    }
}

impl RuleArgs {
    fn rule(self, url: String) -> v1::Host {
        v1::Host {
            url,
            profile: self.profile.unwrap_or_default(),
            username: self.username.unwrap_or_default(),
        }
    }
}

/// What to call a helper by: its name if `PATH` finds it, which outlasts an upgrade, else its full path.
fn helper_command(name: &str) -> Result<String> {
    if is_on_path(name) {
        return Ok(name.to_owned());
    }
    let beside_us = programs::beside_us(name).and_then(|path| path.to_str().map(str::to_owned));
    beside_us
        .filter(|path| !path.contains(char::is_control))
        .ok_or_else(|| {
            Error::new(Reason::Config, format!("cannot find {name}"))
                .with_remedy("install it in a directory on PATH")
        })
}

fn is_on_path(name: &str) -> bool {
    programs::on_path(name).is_some()
}

/// The path in a tool's own variable, else one under the home directory.
fn path_from(variable: &str, under_home: impl AsRef<Path>) -> Result<PathBuf> {
    match std::env::var_os(variable).filter(|path| !path.is_empty()) {
        Some(path) => Ok(path.into()),
        None => Ok(user_home()?.join(under_home)),
    }
}

fn user_home() -> Result<PathBuf> {
    authd_proto::platform::user_home()
        .ok_or_else(|| usage("cannot tell where your home directory is", "set HOME"))
}
