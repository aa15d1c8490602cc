//! Which `config.toml` the daemon reads.
//!
//! One daemon serves the desktop, SSH and cron, and only some of them set `XDG_CONFIG_HOME`. So that
//! it does not matter who starts it, the daemon keeps a note of the file that the variable last led
//! to, and prefers a file that exists to one that does not.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use authd_proto::Home;

const FILE_NAME: &str = "config.toml";
const DIR_NAME: &str = "authd";

/// The note's name in the state directory. It holds the path, and nothing else.
const NOTE_NAME: &str = "config-path";

pub(super) struct Location {
    at_start: PathBuf,
    /// The file that a caller led to, while there was none at `at_start`.
    found_later: OnceLock<PathBuf>,
    /// `None` where the place does not depend on `XDG_CONFIG_HOME`.
    note: Option<PathBuf>,
}

impl Location {
    pub(super) fn of(home: &Home) -> Self {
        let fallback = home.dir().join(FILE_NAME);
        let Some(dirs) = directories::BaseDirs::new().filter(|_| !home.is_custom()) else {
            return Self::fixed(fallback);
        };
        let starters = dirs.config_dir().join(DIR_NAME).join(FILE_NAME);
        if !cfg!(target_os = "linux") {
            return Self::fixed(starters);
        }

        let note = home.dir().join(NOTE_NAME);
        let usual = dirs
            .home_dir()
            .join(".config")
            .join(DIR_NAME)
            .join(FILE_NAME);
        let is_named =
            std::env::var_os("XDG_CONFIG_HOME").is_some_and(|dir| Path::new(&dir).is_absolute());
        let named = is_named.then_some(starters);
        let noted = fs::read_to_string(&note).ok().map(PathBuf::from);

        let chosen = choose(named.as_deref(), noted.as_deref(), &usual).to_owned();
        if named.as_ref() == Some(&chosen) && named != noted {
            write_note(&note, &chosen);
        }
        Self {
            note: Some(note),
            ..Self::fixed(chosen)
        }
    }

    pub(super) fn path(&self) -> &Path {
        self.found_later.get().unwrap_or(&self.at_start)
    }

    /// Whether a caller could still lead the daemon to another file.
    pub(super) fn may_move(&self) -> bool {
        self.note.is_some() && self.found_later.get().is_none() && !exists(&self.at_start)
    }

    /// Moves to the file under a caller's `XDG_CONFIG_HOME`, if there is one and the daemon has none.
    /// Returns the new path.
    pub(super) fn offer(&self, config_home: &Path) -> Option<&Path> {
        let note = self.note.as_ref()?;
        let offered = config_home.join(DIR_NAME).join(FILE_NAME);
        if !self.may_move() || !offered.is_absolute() || !exists(&offered) {
            return None;
        }

        let path = self.found_later.get_or_init(|| offered);
        tracing::info!(
            "reading {}, as a caller's XDG_CONFIG_HOME says",
            path.display()
        );
        write_note(note, path);
        Some(path)
    }

    fn fixed(path: PathBuf) -> Self {
        Self {
            at_start: path,
            found_later: OnceLock::new(),
            note: None,
        }
    }
}

/// The first of these files that exists, or else the one that the starter would expect.
fn choose<'a>(named: Option<&'a Path>, noted: Option<&'a Path>, usual: &'a Path) -> &'a Path {
    let mut candidates = [named, noted, Some(usual)].into_iter().flatten();
    let existing = candidates.find(|path| exists(path));
    existing.or(named).unwrap_or(usual)
}

/// A link counts even before its target is there, as a dotfile manager makes it.
fn exists(path: &Path) -> bool {
    path.symlink_metadata().is_ok()
}

fn write_note(note: &Path, config: &Path) {
    let written = authd_files::write_private(note, config.as_os_str().as_encoded_bytes());
    if let Err(cause) = written {
        tracing::warn!("cannot write {}: {cause}", note.display());
    }
}
