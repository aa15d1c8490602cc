//! One login, and how a caller gets a token from it.

use std::sync::{Arc, Weak};
use std::time::Duration;

use authd_proto::{Error, Reason};
use parking_lot::Mutex;
use secrecy::SecretString;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use super::account::Account;
use super::backoff::Backoff;
use super::cache::{Cache, Flight, Outcome, Step};
use super::orgs::Directory;
use super::token::Validity;
use super::{Shared, Token, TokenRequest, interrupted};
use crate::clock::Moment;
use crate::store::{Identity, Place, Record};
use crate::upstream::Timing;

/// While the old token is still good, callers wait this long from the start of its renewal and no longer.
const RENEWAL_GRACE: Duration = Duration::from_secs(1);

pub(super) struct Session {
    pub shared: Arc<Shared>,
    pub account: Weak<Account>,
    pub identity: Arc<Identity>,
    /// Never held across an `await`.
    pub state: Mutex<State>,
    /// Held from before a refresh is sent until its reply is stored.
    pub refresh_turn: tokio::sync::Mutex<()>,
    pub ended: CancellationToken,
}

pub(super) struct State {
    pub record: Arc<Record>,
    pub persistence: Persistence,
    /// Whether a task is retrying a failed save.
    pub is_retrying: bool,
    pub cache: Cache,
    /// The newest ID token, which is checked only if someone asks for it.
    pub id_token: Option<(SecretString, Timing)>,
    pub refresh_backoff: Backoff,
    /// Set by an exchange's `Retry-After`, which speaks for every audience.
    pub exchange_backoff: Backoff,
    /// Why the login needs the person, while it is kept in case the provider relents.
    pub lapse: Option<Error>,
    /// Whether a refresh has gone unanswered since the last good one.
    pub is_in_doubt: bool,
    /// When a refresh last succeeded, if in this process.
    pub refreshed: Option<Moment>,
    /// When an exchange last refused the login's token and so caused a refresh.
    pub subject_replaced: Option<Moment>,
    pub directory: Directory,
    /// The settings under which the cached tokens were got.
    pub login_fingerprint: Option<u64>,
    /// The life of a token that is the whole login. It is read once, so that the wall clock cannot change it.
    pub fixed_life: Option<Validity>,
}

/// Where the newest record is.
#[derive(Clone)]
pub(super) enum Persistence {
    In(Place),
    /// Only in memory, and meant for the store. `cause` is why the last try failed.
    Unsaved {
        is_new: bool,
        cause: Option<Error>,
    },
}

impl State {
    pub(super) fn drop_tokens(&mut self) {
        self.cache.forget(|_, _| true);
        self.id_token = None;
    }
}

impl Session {
    pub(super) fn new(
        account: &Arc<Account>,
        record: Record,
        persistence: Persistence,
    ) -> Arc<Self> {
        Arc::new(Self {
            shared: account.shared.clone(),
            account: Arc::downgrade(account),
            identity: Arc::new(record.identity.clone()),
            state: Mutex::new(State {
                record: Arc::new(record),
                persistence,
                is_retrying: false,
                cache: Cache::default(),
                id_token: None,
                refresh_backoff: Backoff::default(),
                exchange_backoff: Backoff::default(),
                lapse: None,
                is_in_doubt: false,
                refreshed: None,
                subject_replaced: None,
                directory: Directory::default(),
                login_fingerprint: None,
                fixed_life: None,
            }),
            refresh_turn: tokio::sync::Mutex::default(),
            ended: CancellationToken::new(),
        })
    }

    pub(super) fn record(&self) -> Arc<Record> {
        self.state.lock().record.clone()
    }

    pub(super) fn is_unsaved(&self) -> bool {
        matches!(self.state.lock().persistence, Persistence::Unsaved { .. })
    }

    pub(super) fn end(&self) {
        self.ended.cancel();
        self.state.lock().drop_tokens();
    }

    /// A token for a caller, which then counts as recently used.
    pub(super) async fn hand_out(self: &Arc<Self>, demand: &TokenRequest) -> Outcome {
        let token = self.obtain(demand).await?;
        let now = self.shared.now();
        if let Some(life) = token.life.filter(|_| !token.lasts(now, demand.min_ttl)) {
            let message = format!(
                "even a new token from `{}` has only {} s left, less than the {} s asked for",
                demand.provider.name,
                life.expires_at.since(now).as_secs(),
                demand.min_ttl.as_secs()
            );
            return Err(Error::new(Reason::LifetimeTooShort, message)
                .with_remedy("ask for a lower --min-ttl"));
        }
        let is_first_use = self.state.lock().cache.mark_used(&demand.key, now);
        if let Some(life) = token.life.filter(|_| is_first_use) {
            self.shared.schedule_upkeep(life.renew_at);
        }
        Ok(token)
    }

    /// A token that has not expired: the cached one, or the result of the one fetch for its key.
    pub(super) async fn obtain(self: &Arc<Self>, demand: &TokenRequest) -> Outcome {
        // A token can expire on its way here, as when the machine is suspended. That earns one more try.
        for _ in 0..2 {
            let step = self.plan(demand);
            let token = match step {
                Step::Serve(token) => return Ok(token),
                Step::Fail(error) => return Err(error),
                Step::Wait {
                    flight, fallback, ..
                } => Box::pin(self.wait(demand, flight, fallback)).await?,
            };
            if token.lasts(self.shared.now(), Duration::ZERO) {
                return Ok(token);
            }
        }
        let message = format!(
            "the tokens from `{}` have expired by the time they arrive",
            demand.provider.name
        );
        let error = Error::new(Reason::ProviderUnavailable, message)
            .with_remedy("run `auth-client doctor`");
        self.state
            .lock()
            .cache
            .back_off(&demand.key, self.shared.now(), error.clone());
        Err(error)
    }

    /// Decides about a request, and starts its fetch if one is needed.
    pub(super) fn plan(self: &Arc<Self>, demand: &TokenRequest) -> Step {
        let (mut state, fingerprint) = (self.state.lock(), demand.provider.login_fingerprint);
        if state
            .login_fingerprint
            .replace(fingerprint)
            .is_some_and(|old| old != fingerprint)
        {
            state.cache.forget(|_, _| true);
        }
        let mut step = state.cache.plan(demand, self.shared.now());
        drop(state);
        if let Step::Wait { start, .. } = &mut step
            && let Some(outcome) = start.take()
        {
            self.launch(demand.clone(), outcome);
        }
        step
    }

    /// The fetch is a task of its own, so it does not depend on any caller staying.
    fn launch(self: &Arc<Self>, demand: TokenRequest, waiters: watch::Sender<Option<Outcome>>) {
        let session = self.clone();
        self.shared.tasks.spawn(async move {
            let outcome = session.fetch(&demand).await.map(Arc::new);
            session
                .state
                .lock()
                .cache
                .land(&demand, &outcome, session.shared.now());
            if let Ok(token) = &outcome {
                token
                    .life
                    .inspect(|life| session.shared.schedule_upkeep(life.expires_at));
                session.shared.changed();
            }
            waiters.send_replace(Some(outcome));
        });
    }

    async fn wait(
        &self,
        demand: &TokenRequest,
        mut flight: Flight,
        fallback: Option<Arc<Token>>,
    ) -> Outcome {
        let started = flight.started;
        let mut landed = async |patience: Duration| {
            let outcome = tokio::time::timeout_at(
                started + patience,
                flight.outcome.wait_for(Option::is_some),
            );
            Some(
                outcome
                    .await
                    .ok()?
                    .ok()
                    .and_then(|outcome| outcome.clone())
                    .unwrap_or_else(|| Err(interrupted())),
            )
        };
        let timeout = demand.provider.timeout.0;
        if let Some(old) = fallback {
            let outcome = landed(RENEWAL_GRACE.min(timeout)).await;
            // It may have been voided meanwhile, by a refusal or by the refresh itself.
            let is_still_good = old.lasts(self.shared.now(), demand.min_ttl)
                && self
                    .state
                    .lock()
                    .cache
                    .get(&demand.key)
                    .is_some_and(|cached| Arc::ptr_eq(cached, &old));
            match outcome {
                None | Some(Err(_)) if is_still_good => return Ok(old),
                Some(outcome) => return outcome,
                None => {}
            }
        }
        landed(timeout)
            .await
            .unwrap_or_else(|| Err(self.still_waiting(demand)))
    }

    pub(super) fn still_waiting(&self, demand: &TokenRequest) -> Error {
        let (name, waited) = (
            &demand.provider.name,
            humantime::format_duration(demand.provider.timeout.0),
        );
        let message = match self.refresh_turn.try_lock() {
            Ok(_) => format!("`{name}` has not answered within {waited}"),
            Err(_) => format!(
                "`{name}` has not answered a refresh within {waited}; the daemon goes on waiting for it"
            ),
        };
        Error::new(Reason::ProviderUnavailable, message)
            .with_remedy("try again, or run `auth-client doctor`")
    }
}
