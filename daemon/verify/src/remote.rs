//! A document at a provider: fetched by one task at a time, and kept through outages.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use reqwest::StatusCode;
use tokio::sync::OwnedMutexGuard;
use tokio::task::JoinHandle;
use url::Url;

use crate::Claims;
use crate::http::{describe, is_secure, read_body};

/// How long one request for metadata, keys or userinfo may take.
const FETCH_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_DOCUMENT_BYTES: usize = 1024 * 1024;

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

pub(crate) struct Remote<T> {
    pace: Pace,
    state: Mutex<State<T>>,
    turn: Arc<tokio::sync::Mutex<()>>,
}

struct State<T> {
    /// The last good copy, and when it was asked for.
    copy: Option<(Arc<T>, Instant)>,
    /// Why and when the last fetch failed, if it did.
    failure: Option<(String, Instant)>,
}

impl<T: Send + Sync + 'static> Remote<T> {
    pub(crate) fn new(pace: Pace) -> Arc<Self> {
        Arc::new(Self {
            pace,
            state: Mutex::new(State {
                copy: None,
                failure: None,
            }),
            turn: Arc::default(),
        })
    }

    /// The document. Only a caller with no copy at all can fail, or wait longer than the pace's patience.
    pub(crate) async fn get(self: &Arc<Self>, fetch: impl Fetch<T>) -> Result<Arc<T>, String> {
        let Some((old, asked_at)) = self.copy() else {
            let turn = self.turn().await;
            return match self.copy() {
                Some((copy, _)) => Ok(copy),
                None => self.fetch_now(turn, fetch).await,
            };
        };
        if asked_at.elapsed() < self.pace.max_age {
            return Ok(old);
        }
        if self.recent_failure().is_none()
            && let Ok(turn) = self.turn.clone().try_lock_owned()
        {
            self.spawn(turn, fetch);
        }
        // A provider that failed last time is likely still down, and not worth waiting for.
        if !self.is_failing() {
            let _ = tokio::time::timeout(self.pace.patience, self.turn()).await;
        }
        Ok(self.copy().map_or(old, |(copy, _)| copy))
    }

    /// The last good copy, and when it was asked for.
    pub(crate) fn copy(&self) -> Option<(Arc<T>, Instant)> {
        lock(&self.state).copy.clone()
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
        match self.recent_failure() {
            Some(cause) => Err(cause),
            None => self
                .spawn(turn, fetch)
                .await
                .unwrap_or_else(|_| Err("the fetch was stopped".into())),
        }
    }

    fn recent_failure(&self) -> Option<String> {
        let (cause, at) = lock(&self.state).failure.clone()?;
        (at.elapsed() < self.pace.after_failure).then_some(cause)
    }

    /// The fetch is a task of its own, so callers who hang up cannot make it start over.
    fn spawn(
        self: &Arc<Self>,
        turn: Turn,
        fetch: impl Fetch<T>,
    ) -> JoinHandle<Result<Arc<T>, String>> {
        let remote = self.clone();
        tokio::spawn(async move {
            let _turn = turn;
            let asked_at = Instant::now();
            let outcome = fetch.await.map(Arc::new);
            let mut state = lock(&remote.state);
            match &outcome {
                Ok(copy) => {
                    *state = State {
                        copy: Some((copy.clone(), asked_at)),
                        failure: None,
                    }
                }
                Err(cause) => {
                    if state
                        .failure
                        .replace((cause.clone(), Instant::now()))
                        .is_none()
                    {
                        tracing::warn!("cannot fetch {cause}");
                    }
                }
            }
            outcome
        })
    }
}

/// A fetch that has not started.
pub(crate) trait Fetch<T>: Future<Output = Result<T, String>> + Send + 'static {}
impl<T, F: Future<Output = Result<T, String>> + Send + 'static> Fetch<T> for F {}

/// A failed request for JSON.
pub(crate) struct FetchError {
    /// The reply's status, if there was a reply.
    pub status: Option<StatusCode>,
    /// The URL without its query, and the cause.
    pub message: String,
}

pub(crate) async fn get_json(
    http: &reqwest::Client,
    url: &Url,
    bearer: Option<&str>,
) -> Result<Claims, FetchError> {
    let error = |status: Option<StatusCode>, cause: String| FetchError {
        status,
        message: format!(
            "{}{}: {cause}",
            url.origin().ascii_serialization(),
            url.path()
        ),
    };
    if !is_secure(url) {
        return Err(error(None, "only https is used, loopback aside".into()));
    }
    let mut request = http
        .get(url.clone())
        .header("accept", "application/json")
        .timeout(FETCH_TIMEOUT);
    if let Some(token) = bearer {
        request = request.bearer_auth(token);
    }
    let response = request
        .send()
        .await
        .map_err(|cause| error(None, describe(&cause)))?;
    let status = response.status();
    if !status.is_success() {
        return Err(error(Some(status), format!("HTTP {status}")));
    }
    let body = read_body(response, MAX_DOCUMENT_BYTES)
        .await
        .map_err(|e| error(None, e.to_string()))?;
    serde_json::from_slice(body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&body))
        .map_err(|_| error(Some(status), "the reply is not a JSON object".into()))
}

/// Every update under these locks is a single assignment, so a poisoned one is still whole.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
