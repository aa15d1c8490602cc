//! The config file as it is now.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use authd_files::{ConfigError, ConfigText, Stamp};
use authd_proto::{Error, Home, Reason, Result};
use parking_lot::Mutex;
use tokio::sync::watch;
use toml_edit::DocumentMut;

use super::{Config, load};

/// Follows `config.toml`, at the cost of one `stat` for each look.
pub(crate) struct ConfigSource {
    path: PathBuf,
    state: Mutex<State>,
    changes: watch::Sender<()>,
}

#[derive(Default)]
struct State {
    /// `None` while another edit could still share the file's stamp.
    stamp: Option<Stamp>,
    text: Option<Result<ConfigText, ConfigError>>,
    snapshot: Snapshot,
}

/// The last good config, and what is wrong with the file if it has been broken since.
#[derive(Clone, Default)]
pub(crate) struct Snapshot {
    good: Option<Arc<Config>>,
    pub problem: Option<ConfigError>,
}

impl Snapshot {
    /// Fails only if the file has been broken ever since the daemon started.
    pub(crate) fn config(&self) -> Result<Arc<Config>> {
        match (&self.good, &self.problem) {
            (None, Some(problem)) => Err(broken(problem)),
            (good, _) => Ok(good.clone().unwrap_or_default()),
        }
    }

    pub(crate) fn warning(&self) -> Option<String> {
        let warning = format!(
            "{} (the last good configuration stays in force)",
            self.problem.as_ref()?
        );
        Some(authd_proto::printable(&warning))
    }
}

impl ConfigSource {
    pub(crate) fn new(home: &Home) -> Self {
        let platform_dir = || Some(directories::BaseDirs::new()?.config_dir().join("authd"));
        let dir = if home.is_custom() {
            None
        } else {
            platform_dir()
        };
        let path = dir.as_deref().unwrap_or(home.dir()).join("config.toml");
        Self {
            path,
            state: Mutex::default(),
            changes: watch::Sender::new(()),
        }
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// Fires when a look at the file finds a new config.
    pub(crate) fn changes(&self) -> watch::Receiver<()> {
        self.changes.subscribe()
    }

    /// Looks at the file.
    pub(crate) fn snapshot(&self) -> Snapshot {
        let stamp = Stamp::of(&self.path);
        let mut state = self.state.lock();
        if state.stamp.as_ref() != Some(&stamp) {
            let is_settled = stamp.is_settled();
            let text = self.read();
            // Making a file readable again does not change its stamp.
            state.stamp = Some(stamp).filter(|_| is_settled && text.is_ok());
            if state.text.as_ref() != Some(&text) {
                self.adopt(
                    &mut state.snapshot,
                    text.clone().and_then(|text| load(&text)),
                );
                state.text = Some(text);
            }
        }
        state.snapshot.clone()
    }

    /// Looks at the file, for callers with no use for a warning.
    pub(crate) fn current(&self) -> Result<Arc<Config>> {
        self.snapshot().config()
    }

    /// The config at the last look.
    pub(crate) fn last(&self) -> Arc<Config> {
        self.state.lock().snapshot.good.clone().unwrap_or_default()
    }

    /// Works out what the file would be after `change`, and checks that. `change` sees the present config.
    pub(crate) fn draft(
        &self,
        change: impl FnOnce(&mut DocumentMut, &Config) -> Result<()>,
    ) -> Result<Draft> {
        let before = self.read().map_err(|problem| broken(&problem))?;
        let config = load(&before).map_err(|problem| broken(&problem))?;
        if before.as_str().contains(char::REPLACEMENT_CHARACTER) {
            let message = format!(
                "{} has comments in a legacy code page, which an edit would damage",
                self.path.display()
            );
            return Err(Error::new(Reason::Config, message)
                .with_remedy("save the file as UTF-8, and try again"));
        }
        let unix_text = before.as_str().replace("\r\n", "\n");
        let mut document: DocumentMut =
            unix_text.parse().map_err(|cause: toml_edit::TomlError| {
                Error::new(Reason::Config, cause.message()).context(self.path.display())
            })?;
        super::edit::keep_opening_comment(&mut document, |document| change(document, &config))?;
        let mut text = document.to_string();
        let is_changed = text != unix_text;
        if before.as_str().contains("\r\n") {
            text = text.replace('\n', "\r\n");
        }
        let text = ConfigText::new(&self.path, text);
        let config = load(&text).map_err(|problem| {
            Error::new(Reason::Config, problem.cause)
                .with_remedy("nothing was changed; correct it and try again")
        })?;
        Ok(Draft {
            text,
            config,
            is_changed,
        })
    }

    /// Replaces the file with a draft. There must be no `await` between making a draft and this.
    pub(crate) fn save(&self, draft: &Draft) -> Result<()> {
        if !draft.is_changed {
            return Ok(());
        }
        // A dotfile manager's link must stay a link, even if its target does not exist yet.
        let path = crate::platform::resolve_links(&self.path);
        let path = path
            .read_link()
            .map_or(path.clone(), |target| path.with_file_name("").join(target));
        let write = || -> std::io::Result<()> {
            path.parent().map_or(Ok(()), std::fs::create_dir_all)?;
            let permissions = path.metadata().map(|file| file.permissions());
            authd_files::write_private(&path, draft.text.as_str().as_bytes())?;
            permissions.map_or(Ok(()), |permissions| {
                std::fs::set_permissions(&path, permissions)
            })
        };
        write().map_err(|cause| {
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

    fn read(&self) -> Result<ConfigText, ConfigError> {
        Ok(ConfigText::read(&self.path)?
            .unwrap_or_else(|| ConfigText::new(&self.path, String::new())))
    }

    fn adopt(&self, snapshot: &mut Snapshot, loaded: Result<Config, ConfigError>) {
        match loaded {
            Ok(config) => {
                tracing::debug!(path = %self.path.display(), "loaded the configuration");
                *snapshot = Snapshot {
                    good: Some(Arc::new(config)),
                    problem: None,
                };
                self.changes.send_replace(());
            }
            Err(problem) => {
                tracing::warn!("{}", authd_proto::printable(&problem.to_string()));
                snapshot.problem = Some(problem);
            }
        }
    }
}

/// A valid edit that is not yet saved.
pub(crate) struct Draft {
    text: ConfigText,
    pub config: Config,
    pub is_changed: bool,
}

fn broken(problem: &ConfigError) -> Error {
    Error::new(Reason::Config, problem.to_string()).with_remedy("correct the file and try again")
}
