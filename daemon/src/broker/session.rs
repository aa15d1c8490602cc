//! One login while it lasts, and how a caller gets a token from it.

use std::sync::{Arc, Weak};
use std::time::Duration;

use authd_proto::{Error, Reason, Result};
use parking_lot::Mutex;
use secrecy::SecretString;
use tokio::sync::watch;
use tokio::time::{Instant, timeout_at};
use tokio_util::sync::CancellationToken;

use super::account::Account;
use super::backoff::{Backoff, HoldKind};
use super::cache::{Fetch, Outcome, Step, TokenCache};
use super::directory::Directory;
use super::errors::{interrupted, stopping};
use super::login_state::ActiveLogin;
use super::narrow::{LastLoginToken, NoExchange};
use super::token::Validity;
use super::{Shared, Token, TokenRequest};
use crate::clock::Moment;
use crate::store::Identity;
use crate::upstream::Timing;

/// While the old token is still good, callers wait this long from the start of its renewal.
const RENEWAL_GRACE: Duration = Duration::from_secs(1);

/// How often a request goes on after the lost reply to a refresh that it only waited for.
const MAX_FOLLOW_UPS: usize = 2;

/// The work done with one login. A logout or a new login ends it.
pub(super) struct Session {
    pub shared: Arc<Shared>,
    pub identity: Arc<Identity>,
    /// Never held across an `await`.
    pub caches: Mutex<Caches>,
    /// Held from before a refresh is sent until its response is stored.
    pub refresh_turn: tokio::sync::Mutex<()>,
    pub ended: CancellationToken,
    account: Weak<Account>,
}

/// What a session has learnt from the provider. None of it is stored.
#[derive(Default)]
pub(super) struct Caches {
    pub tokens: TokenCache,
    /// The login's newest ID token, which is checked only if someone asks for it.
    pub id_token: Option<(SecretString, Timing)>,
    pub directory: Directory,

    pub refresh_backoff: Backoff,
    pub exchange_backoff: Backoff,
    pub listing_backoff: Backoff,

    /// When a refresh last succeeded.
    pub refreshed: Option<Moment>,
    /// When a refused token last caused a refresh.
    pub subject_replaced: Option<Moment>,
    /// The settings under which the cached tokens were got.
    pub login_fingerprint: Option<u64>,
    /// The validity of a token that is the whole login. It is worked out once, so that the wall
    /// clock cannot change it.
    pub fixed_validity: Option<Validity>,
    pub last_login_token: Option<LastLoginToken>,
    pub no_exchange: Option<NoExchange>,
}

impl Caches {
    pub(super) fn drop_tokens(&mut self) {
        self.tokens.forget_all(|_| true);
        self.id_token = None;
    }
}

impl Session {
    pub(super) fn new(account: &Arc<Account>, identity: Identity) -> Arc<Self> {
        Arc::new(Self {
            shared: account.shared.clone(),
            identity: Arc::new(identity),
            caches: Mutex::default(),
            refresh_turn: tokio::sync::Mutex::default(),
            ended: CancellationToken::new(),
            account: Arc::downgrade(account),
        })
    }

    pub(super) fn end(&self) {
        self.ended.cancel();
        self.caches.lock().drop_tokens();
    }

    pub(super) fn account(&self) -> Result<Arc<Account>> {
        self.account.upgrade().ok_or_else(stopping)
    }

    /// The login as it is now, if it may still be shown to the provider.
    pub(super) fn login(&self) -> Result<ActiveLogin> {
        self.shared.check_open()?;
        self.account()?.login.of(self).ok_or_else(login_ended)
    }

    /// Sleeps, unless the login ends or the daemon stops first.
    pub(super) async fn pause(&self, time: Duration) -> Result<()> {
        tokio::select! {
            biased;
            () = self.ended.cancelled() => Err(login_ended()),
            () = self.shared.stopping.cancelled() => Err(stopping()),
            () = tokio::time::sleep(time) => Ok(()),
        }
    }

    /// A token for a caller, which then counts as recently used.
    pub(super) async fn serve(self: &Arc<Self>, request: &TokenRequest) -> Outcome {
        let token = self.obtain(request).await?;
        let Some(validity) = token.validity else {
            return Ok(token);
        };

        let now = self.shared.now();
        if !token.lasts(now, request.min_ttl) {
            return Err(too_short(request, validity.expires_at.since(now)));
        }

        let last_use = self.caches.lock().tokens.mark_used(request, now);
        if last_use.is_none() {
            self.shared.schedule_upkeep(validity.renew_at);
        }
        Ok(token)
    }

    /// A token that has not expired: the cached one, or the result of the one fetch for its key.
    pub(super) async fn obtain(self: &Arc<Self>, request: &TokenRequest) -> Outcome {
        // A token can expire on its way here, as across a suspend. That earns one more try.
        for _ in 0..2 {
            let token = match self.plan(request) {
                Step::Serve(token) => return Ok(token),
                Step::Fail(error) => return Err(error),
                Step::Wait {
                    fetch, fallback, ..
                } => Box::pin(self.wait_or_follow(request, fetch, fallback)).await?,
            };
            if token.lasts(self.shared.now(), Duration::ZERO) {
                return Ok(token);
            }
        }

        let name = &request.provider.name;
        let message = format!("the tokens from `{name}` have expired by the time they arrive");
        let error = Error::new(Reason::ProviderUnavailable, message)
            .with_remedy("run `auth-client doctor`");

        let mut caches = self.caches.lock();
        let backoff = caches.tokens.backoff(&request.key);
        backoff.fail(self.shared.now(), error.clone(), None, HoldKind::Outage);
        Err(error)
    }

    /// Decides about a request, and starts its fetch if one is needed.
    pub(super) fn plan(self: &Arc<Self>, request: &TokenRequest) -> Step {
        let mut caches = self.caches.lock();
        let fingerprint = request.provider.login_fingerprint;
        let before = caches.login_fingerprint.replace(fingerprint);
        if before.is_some_and(|before| before != fingerprint) {
            caches.tokens.forget_all(|_| true);
        }

        let mut step = caches.tokens.plan(request, self.shared.now());
        drop(caches);

        if let Step::Wait { start, .. } = &mut step {
            let waiters = start.take();
            if let Some(waiters) = waiters {
                self.spawn_fetch(request.clone(), waiters);
            }
        }
        step
    }

    /// The error for a caller whose time is up.
    pub(super) fn still_waiting(&self, request: &TokenRequest) -> Error {
        let name = &request.provider.name;
        let waited = humantime::format_duration(request.provider.timeout);

        let is_refreshing = self.refresh_turn.try_lock().is_err();
        let message = if is_refreshing {
            format!(
                "`{name}` has not answered a refresh within {waited}; the daemon goes on waiting for it"
            )
        } else {
            format!("`{name}` has not answered within {waited}")
        };
        Error::new(Reason::ProviderUnavailable, message)
            .with_remedy("try again, or run `auth-client doctor`")
    }

    /// Runs a fetch as a task of its own, so that it does not depend on any caller staying.
    fn spawn_fetch(
        self: &Arc<Self>,
        request: TokenRequest,
        waiters: watch::Sender<Option<Outcome>>,
    ) {
        let session = self.clone();
        self.shared.tasks.spawn(async move {
            let shared = &session.shared;
            let fetched = session.fetch(&request).await;
            // A lock drops every token, and one that was on its way must not take their place.
            let outcome = shared.check_unlocked().and(fetched).map(Arc::new);
            session
                .caches
                .lock()
                .tokens
                .finish_fetch(&request, &outcome, shared.now());

            if let Ok(token) = &outcome {
                if let Some(validity) = token.validity {
                    shared.schedule_upkeep(validity.expires_at);
                }
                shared.changed();
            }
            waiters.send_replace(Some(outcome));
        });
    }

    /// Waits for a fetch. A lost reply fails only the request that sent the refresh, so one that
    /// had joined it goes on as if it had come a moment later.
    async fn wait_or_follow(
        self: &Arc<Self>,
        request: &TokenRequest,
        fetch: Fetch,
        fallback: Option<Arc<Token>>,
    ) -> Outcome {
        let deadline = Instant::now() + request.provider.timeout;
        let mut is_joined = fetch.is_joined;
        let mut outcome = self.wait(request, fetch, fallback).await;

        for _ in 0..MAX_FOLLOW_UPS {
            if !is_joined || !is_unknown(&outcome) {
                break;
            }

            let (fetch, fallback) = match self.plan(request) {
                Step::Serve(token) => return Ok(token),
                Step::Fail(error) => return Err(error),
                Step::Wait {
                    fetch, fallback, ..
                } => (fetch, fallback),
            };

            is_joined = fetch.is_joined;
            match timeout_at(deadline, self.wait(request, fetch, fallback)).await {
                Ok(next) => outcome = next,
                Err(_) => break,
            }
        }
        outcome
    }

    async fn wait(
        &self,
        request: &TokenRequest,
        mut fetch: Fetch,
        fallback: Option<Arc<Token>>,
    ) -> Outcome {
        let timeout = request.provider.timeout;

        if let Some(old) = fallback {
            let outcome = outcome_within(&mut fetch, RENEWAL_GRACE.min(timeout)).await;
            // It may have been dropped meanwhile, by a refusal or by the refresh itself.
            let is_still_good = old.lasts(self.shared.now(), request.min_ttl)
                && self.caches.lock().tokens.holds(&request.key, &old);
            match outcome {
                None | Some(Err(_)) if is_still_good => return Ok(old),
                Some(outcome) => return outcome,
                None => {}
            }
        }

        let outcome = outcome_within(&mut fetch, timeout).await;
        outcome.unwrap_or_else(|| Err(self.still_waiting(request)))
    }
}

fn is_unknown(outcome: &Outcome) -> bool {
    matches!(outcome, Err(error) if error.reason() == Reason::RefreshOutcomeUnknown)
}

/// The fetch's outcome, unless it takes longer than `time` from its start.
async fn outcome_within(fetch: &mut Fetch, time: Duration) -> Option<Outcome> {
    let finished = fetch.outcome.wait_for(Option::is_some);
    let sent = timeout_at(fetch.started + time, finished).await.ok()?;

    let outcome = sent.ok().and_then(|outcome| outcome.clone());
    Some(outcome.unwrap_or_else(|| Err(interrupted())))
}

/// No caller sees this, since each goes on with whatever took the login's place.
fn login_ended() -> Error {
    Error::new(Reason::LoginRequired, "the login has ended")
}

fn too_short(request: &TokenRequest, left: Duration) -> Error {
    let message = format!(
        "even a new token from `{}` has only {} s left, less than the {} s asked for",
        request.provider.name,
        left.as_secs(),
        request.min_ttl.as_secs()
    );
    Error::new(Reason::LifetimeTooShort, message).with_remedy("ask for a lower --min-ttl")
}
