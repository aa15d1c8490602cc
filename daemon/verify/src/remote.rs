//! A document at a provider: fetched by one task at a time, and kept through outages.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tokio::sync::OwnedMutexGuard;
use tokio::task::JoinHandle;

/// How often a provider is asked.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pace {
    /// An older copy is fetched again when next used.
    pub max_age: Duration,
    /// How long a caller who has an old copy waits for the new one.
    pub patience: Duration,
    /// The pause after a failed fetch.
    pub after_failure: Duration,
    /// The pause after a fetch that did not bring the key a token asked for.
    pub after_miss: Duration,
}

impl Default for Pace {
    fn default() -> Self {
        Self {
            max_age: Duration::from_secs(300),
            patience: Duration::from_secs(1),
            after_failure: Duration::from_secs(2),
            after_miss: Duration::from_secs(10),
        }
    }
}

/// The right to fetch, which one task holds at a time.
pub(crate) type Turn = OwnedMutexGuard<()>;

/// A fetch that has not started.
pub(crate) trait Fetch<T>: Future<Output = Result<T, String>> + Send + 'static {}

impl<T, F: Future<Output = Result<T, String>> + Send + 'static> Fetch<T> for F {}

/// A document as one fetch brought it.
pub(crate) struct Fetched<T> {
    pub document: Arc<T>,
    pub asked_at: Instant,
}

/// A document, and the state of the attempts to fetch it.
pub(crate) struct Remote<T> {
    pace: Pace,
    state: Mutex<State<T>>,
    turn: Arc<tokio::sync::Mutex<()>>,
}

struct State<T> {
    last_good: Option<Fetched<T>>,
    /// Why and when the last fetch failed, if it did.
    failure: Option<(String, Instant)>,
}

impl<T: Send + Sync + 'static> Remote<T> {
    pub(crate) fn new(pace: Pace) -> Arc<Self> {
        Arc::new(Self {
            pace,
            state: Mutex::new(State {
                last_good: None,
                failure: None,
            }),
            turn: Arc::default(),
        })
    }

    /// The document. Only a caller with no copy at all can fail, or wait longer than the pace's
    /// patience.
    pub(crate) async fn get(self: &Arc<Self>, fetch: impl Fetch<T>) -> Result<Arc<T>, String> {
        let Some(old) = self.copy() else {
            return self.get_first(fetch).await;
        };
        if old.asked_at.elapsed() < self.pace.max_age {
            return Ok(old.document);
        }

        self.renew_in_background(fetch);

        // A provider that failed last time is likely still down, and not worth waiting for.
        if !self.is_failing() {
            let _ = tokio::time::timeout(self.pace.patience, self.turn()).await;
        }
        Ok(self.copy().unwrap_or(old).document)
    }

    /// The last good copy.
    pub(crate) fn copy(&self) -> Option<Fetched<T>> {
        lock(&self.state).last_good.as_ref().map(|copy| Fetched {
            document: copy.document.clone(),
            asked_at: copy.asked_at,
        })
    }

    /// Whether the last fetch failed.
    pub(crate) fn is_failing(&self) -> bool {
        lock(&self.state).failure.is_some()
    }

    /// Waits until no fetch is under way.
    pub(crate) async fn turn(&self) -> Turn {
        self.turn.clone().lock_owned().await
    }

    /// Fetches, unless a fetch has only just failed.
    pub(crate) async fn fetch_now(
        self: &Arc<Self>,
        turn: Turn,
        fetch: impl Fetch<T>,
    ) -> Result<Arc<T>, String> {
        if let Some(cause) = self.recent_failure() {
            return Err(cause);
        }

        self.spawn(turn, fetch)
            .await
            .unwrap_or_else(|_| Err("the fetch was stopped".into()))
    }

    async fn get_first(self: &Arc<Self>, fetch: impl Fetch<T>) -> Result<Arc<T>, String> {
        let turn = self.turn().await;
        match self.copy() {
            Some(fetched_meanwhile) => Ok(fetched_meanwhile.document),
            None => self.fetch_now(turn, fetch).await,
        }
    }

    /// Starts a fetch, unless one is under way or has only just failed.
    fn renew_in_background(self: &Arc<Self>, fetch: impl Fetch<T>) {
        if self.recent_failure().is_some() {
            return;
        }

        let Ok(turn) = self.turn.clone().try_lock_owned() else {
            return;
        };
        self.spawn(turn, fetch);
    }

    fn recent_failure(&self) -> Option<String> {
        let (cause, at) = lock(&self.state).failure.clone()?;
        (at.elapsed() < self.pace.after_failure).then_some(cause)
    }

    /// Runs the fetch as a task of its own, so that callers who hang up cannot make it start over.
    fn spawn(
        self: &Arc<Self>,
        turn: Turn,
        fetch: impl Fetch<T>,
    ) -> JoinHandle<Result<Arc<T>, String>> {
        let remote = self.clone();

        tokio::spawn(async move {
            let asked_at = Instant::now();
            let outcome = fetch.await.map(Arc::new);
            remote.record(&outcome, asked_at);
            drop(turn);
            outcome
        })
    }

    fn record(&self, outcome: &Result<Arc<T>, String>, asked_at: Instant) {
        let mut state = lock(&self.state);

        match outcome {
            Ok(document) => {
                let document = document.clone();
                state.last_good = Some(Fetched { document, asked_at });
                state.failure = None;
            }
            Err(cause) => {
                // An outage is logged once.
                if state.failure.is_none() {
                    tracing::warn!("cannot fetch {cause}");
                }
                state.failure = Some((cause.clone(), Instant::now()));
            }
        }
    }
}

/// Locks a mutex, poisoned or not. No update under these locks can be left half done.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
