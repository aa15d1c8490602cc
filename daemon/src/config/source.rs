//! The config file as it is now.

use std::io;
use std::path::Path;
use std::sync::Arc;

use authd_files::{ConfigError, ConfigText, ConfigWatch};
use authd_proto::{Error, Home, Reason, Result};
use parking_lot::Mutex;
use tokio::sync::watch;
use toml_edit::DocumentMut;

use super::location::Location;
use super::{Config, edit, load};

/// Follows `config.toml`, at the cost of one `stat` for each look.
pub(crate) struct ConfigSource {
    location: Location,
    state: Mutex<State>,
    changes: watch::Sender<()>,
}

struct State {
    file: ConfigWatch,
    snapshot: Snapshot,
}

/// The last good config, and what is wrong with the file if it has been broken since.
#[derive(Clone, Default)]
pub(crate) struct Snapshot {
    good: Option<Arc<Config>>,
    pub problem: Option<ConfigError>,
}

/// A valid edit that is not yet saved.
pub(crate) struct Draft {
    text: ConfigText,
    pub config: Config,
    pub config_before: Config,
    pub is_changed: bool,
}

impl Snapshot {
    /// The config in force. It fails only if the file has been broken since the daemon started.
    pub(crate) fn config(&self) -> Result<Arc<Config>> {
        match (&self.good, &self.problem) {
            (None, Some(problem)) => Err(broken(problem)),
            (good, _) => Ok(good.clone().unwrap_or_default()),
        }
    }

    /// What to tell a caller who is served by an older config than the file's.
    pub(crate) fn warning(&self) -> Option<String> {
        let problem = self.problem.as_ref().filter(|_| self.good.is_some())?;
        let warning = format!("{problem} (the last good configuration stays in force)");
        Some(Error::new(Reason::Config, warning).to_string())
    }
}

impl ConfigSource {
    pub(crate) fn new(home: &Home) -> Self {
        let location = Location::of(home);
        let state = State {
            file: ConfigWatch::new(location.path()),
            snapshot: Snapshot::default(),
        };

        Self {
            location,
            state: Mutex::new(state),
            changes: watch::Sender::new(()),
        }
    }

    pub(crate) fn path(&self) -> &Path {
        self.location.path()
    }

    /// Whether there is no file, and a caller's environment could still lead to one.
    pub(crate) fn may_move(&self) -> bool {
        self.location.may_move()
    }

    /// Follows the file under a caller's `XDG_CONFIG_HOME`, if there is one and the daemon has none.
    pub(crate) fn offer_config_home(&self, dir: &Path) {
        let Some(path) = self.location.offer(dir) else {
            return;
        };
        self.state.lock().file = ConfigWatch::new(path);
        self.snapshot();
    }

    /// Fires when a look at the file finds a new config.
    pub(crate) fn changes(&self) -> watch::Receiver<()> {
        self.changes.subscribe()
    }

    /// Looks at the file.
    pub(crate) fn snapshot(&self) -> Snapshot {
        let mut state = self.state.lock();
        let has_changed = state.file.look();
        if has_changed {
            self.reload(&mut state);
        }
        state.snapshot.clone()
    }

    /// Looks at the file, and returns the config in force.
    pub(crate) fn current(&self) -> Result<Arc<Config>> {
        self.snapshot().config()
    }

    /// The config at the last look.
    pub(crate) fn last(&self) -> Arc<Config> {
        self.state.lock().snapshot.good.clone().unwrap_or_default()
    }

    /// The warning at the last look.
    pub(crate) fn last_warning(&self) -> Option<String> {
        self.state.lock().snapshot.warning()
    }

    /// Works out what the file would be after `change`, which sees the present config.
    pub(crate) fn draft(
        &self,
        change: impl FnOnce(&mut DocumentMut, &Config) -> Result<()>,
    ) -> Result<Draft> {
        let before = read_or_empty(self.path()).map_err(|problem| broken(&problem))?;
        let config_before = load(&before).map_err(|problem| broken(&problem))?;
        self.check_editable(&before)?;

        let unix_text = before.as_str().replace("\r\n", "\n");
        let mut document: DocumentMut =
            unix_text.parse().map_err(|cause: toml_edit::TomlError| {
                Error::new(Reason::Config, cause.message()).context(self.path().display())
            })?;
        edit::keep_opening_comment(&mut document, |document| change(document, &config_before))?;

        let mut text = document.to_string();
        let is_changed = text != unix_text;
        if before.as_str().contains("\r\n") {
            text = text.replace('\n', "\r\n");
        }

        let text = ConfigText::new(self.path(), text);
        let config = load(&text).map_err(|problem| {
            Error::new(Reason::Config, problem.cause)
                .with_remedy("nothing was changed; correct it and try again")
        })?;
        Ok(Draft {
            text,
            config,
            config_before,
            is_changed,
        })
    }

    /// Replaces the file with a draft. There must be no `await` between making a draft and this.
    pub(crate) fn save(&self, draft: &Draft) -> Result<()> {
        if !draft.is_changed {
            return Ok(());
        }

        // A dotfile manager's link must stay a link, even if its target does not exist yet.
        let path =
            authd_files::follow_links(self.path()).unwrap_or_else(|_| self.path().to_owned());
        replace_file(&path, draft.text.as_str()).map_err(|cause| {
            Error::new(
                Reason::Config,
                format!("cannot write {}: {cause}", path.display()),
            )
            .with_remedy("make the file writable, or edit it by hand")
        })?;

        self.snapshot();
        Ok(())
    }

    /// Drafts and saves.
    pub(crate) fn edit(
        &self,
        change: impl FnOnce(&mut DocumentMut, &Config) -> Result<()>,
    ) -> Result<()> {
        self.save(&self.draft(change)?)
    }

    fn reload(&self, state: &mut State) {
        match state
            .file
            .text()
            .and_then(|text| load(&or_empty(self.path(), text)))
        {
            Ok(config) => {
                tracing::debug!(path = %self.path().display(), "loaded the configuration");
                state.snapshot = Snapshot {
                    good: Some(Arc::new(config)),
                    problem: None,
                };
                self.changes.send_replace(());
            }
            Err(problem) => {
                tracing::warn!("{}", authd_proto::printable(&problem.to_string()));
                state.snapshot.problem = Some(problem);
            }
        }
    }

    fn check_editable(&self, text: &ConfigText) -> Result<()> {
        if !text.as_str().contains(char::REPLACEMENT_CHARACTER) {
            return Ok(());
        }

        let path = self.path().display();
        let message =
            format!("{path} has comments in a legacy code page, which an edit would damage");
        Err(Error::new(Reason::Config, message)
            .with_remedy("save the file as UTF-8, and try again"))
    }
}

/// Replaces a file atomically. It keeps its permissions, and a new one is private.
fn replace_file(path: &Path, text: &str) -> io::Result<()> {
    if let Some(dir) = path.parent() {
        std::fs::create_dir_all(dir)?;
    }

    let before = path.metadata();
    authd_files::write_private(path, text.as_bytes())?;
    match before {
        Ok(file) => std::fs::set_permissions(path, file.permissions()),
        Err(_) => Ok(()),
    }
}

pub(crate) fn read_or_empty(path: &Path) -> Result<ConfigText, ConfigError> {
    Ok(or_empty(path, ConfigText::read(path)?))
}

/// A missing file counts as an empty one.
fn or_empty(path: &Path, text: Option<ConfigText>) -> ConfigText {
    text.unwrap_or_else(|| ConfigText::new(path, String::new()))
}

fn broken(problem: &ConfigError) -> Error {
    Error::new(Reason::Config, problem.to_string())
        .with_remedy("correct it with `auth-client config edit`")
}
