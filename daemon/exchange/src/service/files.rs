//! The config and the signing keys, as they are on disk now.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use authd_files::{ConfigError, ConfigText, Stamp};
use authd_verify::Verifier;

use super::lock;
use crate::config::Config;
use crate::error::Error;
use crate::signing_keys::{Listing, SigningKey, SigningKeys};

/// How often an unusable file is tried again: mending its owner or mode does not show as an edit.
const RETRY_PAUSE: Duration = Duration::from_secs(1);

/// The files as one request sees them.
#[derive(Clone)]
pub(super) struct Snapshot {
    pub config: Arc<Config>,
    pub verifier: Arc<Verifier>,
    pub keys: Arc<SigningKeys>,
    /// Whether something on disk is unusable, so that what is in force differs from it.
    pub is_degraded: bool,
}

pub(super) struct Files(Mutex<State>);

impl Files {
    /// Reads the files, and makes the first signing key if there is none.
    pub(super) fn open(path: &Path) -> Result<Self, Error> {
        let text = Config::read(path)?;
        let config = Config::parse(&text)?;
        let keys = SigningKeys::read(&config.keys)?;
        if keys.signer(SystemTime::now()).is_none() {
            if let Some(problem) = keys.problems.first() {
                return Err(Error::Failed(format!(
                    "no signing key is usable: {problem}"
                )));
            }
            let key = SigningKey::generate(&config.keys, Duration::ZERO)?;
            tracing::info!("made the first signing key, {}", key.path.display());
        }
        let current = Snapshot {
            verifier: Arc::new(Verifier::new(config.trust.clone())),
            config: Arc::new(config),
            keys: Arc::default(),
            is_degraded: false,
        };
        Ok(Self(Mutex::new(State {
            path: path.to_owned(),
            current,
            stamp: None,
            text,
            config_problem: None,
            listing: Listing::default(),
            warnings: Vec::new(),
            retried_at: Instant::now(),
        })))
    }

    /// Takes in any edit. A broken one leaves the last good state in force, and is logged once.
    pub(super) fn snapshot(&self) -> Snapshot {
        let mut state = lock(&self.0);
        let is_retry = state.current.is_degraded && state.retried_at.elapsed() > RETRY_PAUSE;
        if is_retry {
            state.retried_at = Instant::now();
        }
        state.refresh_config(is_retry);
        let listing_problem = state
            .refresh_keys(is_retry)
            .err()
            .map(|problem| problem.to_string());
        let warnings: Vec<String> = state
            .config_problem
            .iter()
            .chain(&listing_problem)
            .chain(&state.current.keys.problems)
            .cloned()
            .collect();
        for warning in warnings
            .iter()
            .filter(|warning| !state.warnings.contains(warning))
        {
            tracing::warn!("{warning}");
        }
        state.current.is_degraded = !warnings.is_empty();
        state.warnings = warnings;
        state.current.clone()
    }
}

struct State {
    path: PathBuf,
    current: Snapshot,
    /// The config file when it was last read, if a later edit is sure to change that.
    stamp: Option<Stamp>,
    /// The text of the config in force.
    text: ConfigText,
    config_problem: Option<String>,
    listing: Listing,
    warnings: Vec<String>,
    retried_at: Instant,
}

impl State {
    fn refresh_config(&mut self, is_retry: bool) {
        let stamp = Stamp::of(&self.path);
        if self.stamp.as_ref() == Some(&stamp) && !is_retry {
            return;
        }
        self.stamp = Some(stamp).filter(Stamp::is_settled);
        let outcome = self.load_config();
        self.config_problem = outcome
            .err()
            .map(|e| format!("{e} (the last good config stays in force)"));
    }

    fn load_config(&mut self) -> Result<(), ConfigError> {
        let text = Config::read(&self.path)?;
        if text == self.text {
            return Ok(());
        }
        let config = Config::parse(&text)?;
        tracing::info!("reloaded {}", self.path.display());
        if config.listen != self.current.config.listen {
            tracing::warn!("`listen` has changed; restart auth-exchange to apply it");
        }
        self.current.verifier = Arc::new(self.current.verifier.reconfigured(config.trust.clone()));
        self.current.config = Arc::new(config);
        self.text = text;
        Ok(())
    }

    fn refresh_keys(&mut self, is_retry: bool) -> Result<(), Error> {
        let listing = Listing::of(&self.current.config.keys)?;
        if listing != self.listing || (is_retry && !self.current.keys.problems.is_empty()) {
            self.current.keys = Arc::new(SigningKeys::load(&listing));
            self.listing = listing;
        }
        Ok(())
    }
}
