//! `config edit`. The person edits a draft, which replaces the file only once it is valid. A draft
//! that cannot be used is kept, so no work is lost.

use std::fs;
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use authd_files::{MAX_CONFIG_BYTES, follow_links, read_limited};
use authd_proto::platform::create_private_file;
use authd_proto::{Error, Reason, Result, env_var};
use secrecy::zeroize::Zeroizing;

use super::check;
use crate::cli::errors::{failed, usage};
use crate::cli::files;
use crate::cli::input::{self, Lines};
use crate::cli::output::{ask, report, say};
use crate::cli::programs::command_words;
use crate::{Client, platform};

/// A config may hold a proxy's password.
type Contents = Zeroizing<Vec<u8>>;

pub(super) async fn run(config: &Path, client: &Client) -> Result<()> {
    let editors = editors()?;
    check_daemon_can_check(client).await?;
    let original = read(config)?;
    let draft = Draft::create(config, &original)?;

    let outcome = async {
        edit_until_valid(&draft, &editors, &original, client).await?;
        save(&draft, config, &original)
    };

    match outcome.await {
        Err(error) if draft.differs_from(&original) => Err(draft.keep(&error, config)),
        outcome => {
            draft.discard();
            outcome
        }
    }
}

/// A copy beside the config, where its relative paths mean the same.
struct Draft {
    path: PathBuf,
}

impl Draft {
    fn create(config: &Path, contents: &[u8]) -> Result<Self> {
        let path = config.with_file_name(format!("config.draft-{}.toml", std::process::id()));

        let write = || -> io::Result<()> {
            config.parent().map_or(Ok(()), fs::create_dir_all)?;
            create_private_file(&path)?.write_all(contents)
        };
        write().map_err(failed(format!("cannot write {}", path.display())))?;
        Ok(Self { path })
    }

    fn differs_from(&self, original: &[u8]) -> bool {
        !read(&self.path).is_ok_and(|contents| **contents == *original)
    }

    /// Leaves the file there, and says so in the error that ended the edit.
    fn keep(self, error: &Error, config: &Path) -> Error {
        Error::new(error.reason(), error.with_remedy_inline()).with_remedy(format!(
            "{} is unchanged; your edit is kept in {}",
            config.display(),
            self.path.display()
        ))
    }

    fn discard(self) {
        let _ = fs::remove_file(self.path);
    }
}

/// A daemon that is locked, or too old, would refuse only once the person had done the work.
async fn check_daemon_can_check(client: &Client) -> Result<()> {
    match check(None, client).await {
        Err(error) if error.reason() != Reason::Config => Err(error),
        _ => Ok(()),
    }
}

/// Runs the editor, and at a terminal runs it again for as long as the draft has a mistake.
async fn edit_until_valid(
    draft: &Draft,
    editors: &[Vec<String>],
    original: &[u8],
    client: &Client,
) -> Result<()> {
    let mut lines = Lines::default();

    loop {
        run_editor(editors, &draft.path).await?;
        let Err(mistake) = check(Some(&draft.path), client).await else {
            return Ok(());
        };
        if mistake.reason() != Reason::Config || !input::is_interactive() {
            return Err(mistake);
        }

        report("", &Error::new(Reason::Config, mistake.to_string()));
        ask("edit it again? [Y/n]: ");
        let answer = lines.next().await;
        if answer.is_none_or(|answer| answer.to_lowercase().starts_with('n')) {
            let message = if draft.differs_from(original) {
                "the edit was not saved"
            } else {
                "the config still has its mistake"
            };
            return Err(Error::new(Reason::Config, message));
        }
    }
}

fn save(draft: &Draft, config: &Path, original: &[u8]) -> Result<()> {
    let edited = read(&draft.path)?;
    if **edited == *original {
        say("nothing was changed");
        return Ok(());
    }
    if **read(config)? != *original {
        let message = "another program changed the config while you were editing";
        return Err(Error::new(Reason::Other, message));
    }

    // A dotfile manager's link must stay a link.
    let write = || {
        let target = follow_links(config)?;
        files::replace(&target, &edited, target.metadata().ok().as_ref())
    };
    write().map_err(failed(format!("cannot write {}", config.display())))?;

    say(format!("saved {}", config.display()));
    Ok(())
}

/// The editor that the person has chosen, or else the usual ones, in the order to try.
fn editors() -> Result<Vec<Vec<String>>> {
    match env_var("VISUAL").or_else(|| env_var("EDITOR")) {
        Some(chosen) => Ok(vec![command_words(&chosen)]),
        None if input::is_interactive() => Ok(platform::EDITORS
            .iter()
            .map(|it| command_words(it))
            .collect()),
        None => Err(usage(
            "there is no terminal for an editor",
            "set EDITOR, or edit the file that `auth-client config path` prints",
        )),
    }
}

/// Runs the first of the editors that is installed.
async fn run_editor(editors: &[Vec<String>], file: &Path) -> Result<()> {
    for (program, arguments) in editors.iter().filter_map(|words| words.split_first()) {
        let mut command = platform::command(program.as_ref());
        command.args(arguments).arg(file);

        match platform::run_in_foreground(command).await {
            Ok(status) if status.success() => return Ok(()),
            Ok(status) => {
                let message = format!("the editor {program} failed ({status})");
                return Err(Error::new(Reason::Other, message));
            }
            Err(cause) if cause.kind() == ErrorKind::NotFound => {}
            Err(cause) => return Err(failed(format!("cannot run {program}"))(cause)),
        }
    }

    let remedy = "set VISUAL or EDITOR to one that is installed";
    Err(usage("the editor was not found", remedy))
}

/// A file's bytes. A missing one has none.
fn read(path: &Path) -> Result<Contents> {
    match read_limited(path, MAX_CONFIG_BYTES) {
        Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(Contents::default()),
        read => read.map_err(failed(format!("cannot read {}", path.display()))),
    }
}
