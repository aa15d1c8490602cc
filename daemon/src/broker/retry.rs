//! Riding out a blip, and keeping each failure with the target that met it.

use std::time::Duration;

use authd_proto::{Error, Result};
use tokio::time::Instant;

use super::backoff::{Backoff, Hold, HoldKind, with_jitter};
use super::session::{Caches, Session};
use super::{TokenKey, TokenRequest};
use crate::config::Provider;
use crate::upstream::{Failure, List};

/// The pauses before the second and the third try of a request. There is no fourth.
const RETRY_PAUSES: [Duration; 2] = [Duration::from_millis(100), Duration::from_millis(300)];

/// What a back-off holds back.
#[derive(Clone, Debug)]
pub(super) enum Lane {
    /// Every refresh of the login.
    Refreshes,
    /// Every exchange.
    Exchanges,
    /// Every listing.
    Listings,
    Token(TokenKey),
    List(List),
}

/// Why one try at a request came to nothing.
pub(super) enum Setback {
    /// Nothing was sent for this request, or another request's back-off covers the failure.
    Inherited(Error),
    /// A back-off of the whole login is in force.
    Held(Hold),
    Failed(Box<Failed>),
}

/// A try that reached the provider, or should have.
pub(super) struct Failed {
    pub error: Error,
    /// The lane that is to be held back, if it is wider than the request's own, and the error for
    /// those who wait in it. That error names no target.
    pub shared: Option<(Lane, Error)>,
    pub retry_after: Option<Duration>,
    pub is_rate_limit: bool,
    pub repeat: Repeat,
}

/// Whether a failed request may be sent again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Repeat {
    Safe,
    /// It would fail again.
    Useless,
    /// It may have spent the refresh token.
    Risky,
}

impl Setback {
    /// A failure that is this request's alone, and that trying again would not cure.
    pub(super) fn lasting(error: Error) -> Self {
        Self::Failed(Box::new(Failed {
            error,
            shared: None,
            retry_after: None,
            is_rate_limit: false,
            repeat: Repeat::Useless,
        }))
    }
}

impl From<Error> for Setback {
    fn from(error: Error) -> Self {
        Self::Inherited(error)
    }
}

impl Failed {
    /// A failure of a request in `lane` that spends nothing. Only a rate limit holds back the rest.
    pub(super) fn new(provider: &Provider, lane: Lane, failure: &Failure, error: Error) -> Self {
        // The provider's own words may name the target.
        let shared = failure.is_rate_limit().then(|| {
            let limit = Failure::unavailable("its rate limit is reached (HTTP 429)");
            (lane, limit.explain(provider, "a request of this login"))
        });

        Self {
            shared,
            ..Self::alone(failure, error)
        }
    }

    /// A failure of a request that spends nothing, and that holds back no other.
    pub(super) fn alone(failure: &Failure, error: Error) -> Self {
        Self {
            error,
            shared: None,
            retry_after: failure.retry_after(),
            is_rate_limit: failure.is_rate_limit(),
            repeat: if failure.is_passing() {
                Repeat::Safe
            } else {
                Repeat::Useless
            },
        }
    }

    pub(super) fn into_setback(self, failure: &Failure) -> Setback {
        match failure {
            // It costs the provider nothing, and mending a file must take effect at once.
            Failure::Local(_) => Setback::Inherited(self.error),
            _ => Setback::Failed(Box::new(self)),
        }
    }
}

impl Session {
    /// Makes `attempt` until it succeeds, or until another try is unsafe, useless or too late.
    ///
    /// A request whose lane has failed since its last success gets one try, so that a provider
    /// that stays down fails fast. One lost reply does not count as such a failure.
    pub(super) async fn persist<T, F>(
        &self,
        request: &TokenRequest,
        own: Lane,
        attempt: impl Fn() -> F,
    ) -> Result<T>
    where
        F: Future<Output = Result<T, Setback>>,
    {
        let deadline = Instant::now() + request.provider.timeout;
        let mut pauses = RETRY_PAUSES.into_iter();

        loop {
            let started = Instant::now();
            let setback = match attempt().await {
                Ok(value) => return Ok(value),
                Err(setback) => setback,
            };

            // The next try may take as long as this one did.
            let time_left = deadline.saturating_duration_since(Instant::now() + started.elapsed());
            let wait = match setback {
                Setback::Inherited(error) => return Err(error),
                Setback::Held(hold) => self.wait_for_hold(request, &hold, time_left)?,
                Setback::Failed(failed) => {
                    self.wait_to_retry(&own, *failed, pauses.next(), time_left)?
                }
            };
            self.pause(wait).await?;
        }
    }

    /// Fails if a back-off is in force in this lane.
    pub(super) fn check_lane(&self, lane: &Lane) -> Result<(), Setback> {
        let now = self.shared.now();
        let mut caches = self.caches.lock();
        let checked = caches.backoff(lane).check(now);
        checked.map_err(|hold| Setback::Held(hold.clone()))
    }

    /// Notes that a request in this lane has succeeded.
    pub(super) fn clear_lane(&self, lane: &Lane) {
        self.caches.lock().backoff(lane).recover(self.shared.now());
    }

    /// How long to wait for a hold to end, or the error if it is not to be waited out.
    fn wait_for_hold(
        &self,
        request: &TokenRequest,
        hold: &Hold,
        time_left: Duration,
    ) -> Result<Duration> {
        let now = self.shared.now();
        let wait = hold.until.since(now);
        let may_wait = match hold.kind {
            HoldKind::Blip | HoldKind::RateLimit => true,
            HoldKind::Doubt => request.caller.is_some(),
            HoldKind::Outage => false,
        };

        if may_wait && wait < time_left {
            Ok(wait)
        } else {
            Err(hold.refusal(now))
        }
    }

    /// Notes a failure in its lane. Returns how long to wait for the next try, if there is one.
    fn wait_to_retry(
        &self,
        own: &Lane,
        failed: Failed,
        pause: Option<Duration>,
        time_left: Duration,
    ) -> Result<Duration> {
        let Failed {
            error,
            shared,
            retry_after,
            is_rate_limit,
            repeat,
        } = failed;
        let (lane, lane_error) = shared
            .clone()
            .unwrap_or_else(|| (own.clone(), error.clone()));
        let wait = pause.map(|pause| with_jitter(pause).max(retry_after.unwrap_or_default()));

        let now = self.shared.now();
        let mut caches = self.caches.lock();
        let backoff = caches.backoff(&lane);

        if let Some(wait) = wait.filter(|wait| *wait < time_left)
            && repeat == Repeat::Safe
            && backoff.may_retry()
        {
            if shared.is_some() {
                backoff.pause(now + wait, lane_error);
            }
            return Ok(wait);
        }

        let kind = match repeat {
            Repeat::Risky => HoldKind::Doubt,
            _ if is_rate_limit => HoldKind::RateLimit,
            _ => HoldKind::Outage,
        };
        backoff.fail(now, lane_error, retry_after, kind);
        Err(error)
    }
}

impl Caches {
    pub(super) fn backoff(&mut self, lane: &Lane) -> &mut Backoff {
        match lane {
            Lane::Refreshes => &mut self.refresh_backoff,
            Lane::Exchanges => &mut self.exchange_backoff,
            Lane::Listings => &mut self.listing_backoff,
            Lane::Token(key) => self.tokens.backoff(key),
            Lane::List(list) => self.directory.backoff(list),
        }
    }
}
