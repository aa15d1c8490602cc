//! The config and the signing keys, as they are on disk now.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use authd_files::{ConfigError, ConfigWatch};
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
        let mut watch = ConfigWatch::new(path);
        watch.look();
        let config = Config::from_file(path, watch.text()?)?;
        ensure_signing_key(&config.keys)?;

        let current = Snapshot {
            verifier: Arc::new(Verifier::new(config.trust.clone())),
            config: Arc::new(config),
            keys: Arc::default(),
            is_degraded: false,
        };

        Ok(Self(Mutex::new(State {
            path: path.to_owned(),
            watch,
            current,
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
        let listing_problem = state.refresh_keys(is_retry).err();
        state.report(listing_problem);

        state.current.clone()
    }
}

struct State {
    path: PathBuf,
    watch: ConfigWatch,
    current: Snapshot,
    config_problem: Option<String>,
    listing: Listing,
    /// The problems that have been logged and still stand.
    warnings: Vec<String>,
    retried_at: Instant,
}

impl State {
    fn refresh_config(&mut self, is_retry: bool) {
        let has_changed = self.watch.look();

        if has_changed || (is_retry && self.config_problem.is_some()) {
            self.config_problem = self
                .load_config()
                .err()
                .map(|problem| format!("{problem} (the last good config stays in force)"));
        }
    }

    fn load_config(&mut self) -> Result<(), ConfigError> {
        let config = Config::from_file(&self.path, self.watch.text()?)?;

        tracing::info!("reloaded {}", self.path.display());
        if config.listen != self.current.config.listen {
            tracing::warn!("`listen` has changed; restart auth-exchange to apply it");
        }

        self.current.verifier = Arc::new(self.current.verifier.reconfigured(config.trust.clone()));
        self.current.config = Arc::new(config);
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

    /// Logs each problem that is new, and notes whether there are any.
    fn report(&mut self, listing_problem: Option<Error>) {
        let mut warnings = Vec::from_iter(self.config_problem.clone());
        warnings.extend(listing_problem.map(|problem| problem.to_string()));
        warnings.extend_from_slice(&self.current.keys.problems);

        for warning in &warnings {
            if !self.warnings.contains(warning) {
                tracing::warn!("{warning}");
            }
        }

        self.current.is_degraded = !warnings.is_empty();
        self.warnings = warnings;
    }
}

/// Makes the first key. A key that is there but unusable is never replaced.
fn ensure_signing_key(dir: &Path) -> Result<(), Error> {
    let keys = SigningKeys::read(dir)?;
    if keys.signer(SystemTime::now()).is_ok() {
        return Ok(());
    }
    if let Some(problem) = keys.problems.first() {
        return Err(Error::Failed(format!(
            "no signing key is usable: {problem}"
        )));
    }

    let key = SigningKey::generate(dir, Duration::ZERO)?;
    tracing::info!("made the first signing key, {}", key.path.display());
    Ok(())
}
