//! One login's tokens, and the decision of what to do about a request. No I/O happens here.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use authd_proto::{Error, Reason, Result};
use tokio::sync::watch;
use tokio::time::Instant;

use super::backoff::Backoff;
use super::{Token, TokenKey, TokenRequest};
use crate::clock::Moment;

/// For each login. Past it, the least recently used quarter is dropped.
pub(super) const MAX_ENTRIES: usize = 20_000;

/// Different tokens being fetched at once, for each login.
pub(super) const MAX_FLIGHTS: usize = 512;

pub(super) type Outcome = Result<Arc<Token>>;

/// A fetch under way, which every equal request shares.
#[derive(Clone)]
pub(super) struct Flight {
    pub started: Instant,
    pub outcome: watch::Receiver<Option<Outcome>>,
}

pub(super) enum Step {
    /// It has not expired, though it may not last for `min_ttl`.
    Serve(Arc<Token>),
    Fail(Error),
    Wait {
        flight: Flight,
        /// The caller is to do the fetch, and send its outcome here.
        start: Option<watch::Sender<Option<Outcome>>>,
        /// A token that is due for renewal but still good for this request.
        fallback: Option<Arc<Token>>,
    },
}

#[derive(Default)]
pub(super) struct Cache {
    entries: HashMap<TokenKey, Entry>,
    flights: usize,
}

#[derive(Default)]
struct Entry {
    token: Option<Arc<Token>>,
    flight: Option<Flight>,
    backoff: Backoff,
    /// When a caller was last given `token`.
    used_at: Option<Moment>,
    /// Whether `token` was too short for the request that fetched it, so that another would be too.
    fell_short: bool,
}

impl Cache {
    pub(super) fn plan(&mut self, demand: &TokenRequest, now: Moment) -> Step {
        let mut fallback: Option<Arc<Token>> = None;
        if let Some(entry) = self.entries.get(&demand.key) {
            fallback = entry
                .token
                .clone()
                .filter(|token| !demand.force && token.lasts(now, demand.min_ttl));
            if let Some(token) = fallback.take_if(|token| !token.is_due(now)) {
                return Step::Serve(token);
            }
            let is_hopeless = |token: &&Arc<Token>| {
                !token.is_due(now)
                    && token
                        .life
                        .is_some_and(|life| life.lifetime() < demand.min_ttl)
            };
            if let Some(token) = entry
                .token
                .as_ref()
                .filter(|_| entry.fell_short && !demand.force)
                .filter(is_hopeless)
            {
                return Step::Serve(token.clone());
            }
            // A flight whose task has died is none.
            if let Some(flight) = entry
                .flight
                .clone()
                .filter(|flight| flight.outcome.has_changed().is_ok())
            {
                return Step::Wait {
                    flight,
                    start: None,
                    fallback,
                };
            }
            if let Err(error) = entry.backoff.check(now) {
                return fallback.map_or(Step::Fail(error), Step::Serve);
            }
        }
        // The login's own token is exempt, because the other flights wait for it.
        if self.flights >= MAX_FLIGHTS && matches!(demand.key, TokenKey::Scoped { .. }) {
            let message = format!(
                "the limit of {MAX_FLIGHTS} different tokens being fetched at once is reached"
            );
            return fallback.map_or(
                Step::Fail(Error::new(Reason::LimitExceeded, message).with_remedy("try again")),
                Step::Serve,
            );
        }
        let (start, outcome) = watch::channel(None);
        let flight = Flight {
            started: Instant::now(),
            outcome,
        };
        if self
            .entry(&demand.key)
            .flight
            .replace(flight.clone())
            .is_none()
        {
            self.flights += 1;
        }
        Step::Wait {
            flight,
            start: Some(start),
            fallback,
        }
    }

    /// Ends a flight.
    pub(super) fn land(&mut self, demand: &TokenRequest, outcome: &Outcome, now: Moment) {
        let entry = self.entry(&demand.key);
        let was_flying = entry.flight.take().is_some();
        match outcome {
            Ok(token) => {
                let fell_short = !token.lasts(now, demand.min_ttl);
                *entry = Entry {
                    token: Some(token.clone()),
                    fell_short,
                    ..Entry::default()
                };
            }
            Err(error) => {
                // Only a caller's next use brings another try, so a failure is never retried in a loop.
                entry.used_at = None;
                // Someone who has lost access must not go on being served.
                entry
                    .token
                    .take_if(|_| matches!(error.reason(), Reason::Denied | Reason::InvalidToken));
                if entry.token.is_none() && entry.backoff.check(now).is_ok() {
                    self.entries.remove(&demand.key);
                }
            }
        }
        self.flights -= usize::from(was_flying);
    }

    pub(super) fn back_off(&mut self, key: &TokenKey, now: Moment, error: Error) {
        self.entry(key).backoff.fail(now, error, None);
    }

    pub(super) fn put(&mut self, key: &TokenKey, token: Arc<Token>) {
        let entry = self.entry(key);
        (entry.token, entry.used_at) = (Some(token), None);
    }

    pub(super) fn get(&self, key: &TokenKey) -> Option<&Arc<Token>> {
        self.entries.get(key)?.token.as_ref()
    }

    /// Notes that a caller was given the key's token, and says whether for the first time.
    pub(super) fn mark_used(&mut self, key: &TokenKey, now: Moment) -> bool {
        self.entries
            .get_mut(key)
            .is_some_and(|entry| entry.used_at.replace(now).is_none())
    }

    /// Drops the tokens that `is_void` picks. Flights go on.
    pub(super) fn forget(&mut self, is_void: impl Fn(&TokenKey, &Token) -> bool) {
        for (key, entry) in &mut self.entries {
            entry.token.take_if(|token| is_void(key, token));
        }
    }

    /// Drops one token, if `is_void` says so.
    pub(super) fn forget_one(&mut self, key: &TokenKey, is_void: impl Fn(&Token) -> bool) {
        if let Some(entry) = self.entries.get_mut(key) {
            entry.token.take_if(|token| is_void(token));
        }
    }

    /// Wipes expired tokens, and drops entries that have nothing left to say.
    pub(super) fn sweep(&mut self, now: Moment) {
        self.entries.retain(|_, entry| {
            entry
                .token
                .take_if(|token| !token.lasts(now, Duration::ZERO));
            entry.token.is_some() || entry.flight.is_some() || entry.backoff.check(now).is_err()
        });
    }

    /// When to renew each token that will have been used within `window` by then.
    pub(super) fn warm_times(&self, window: Duration) -> impl Iterator<Item = (&TokenKey, Moment)> {
        self.entries
            .iter()
            .filter(|(_, entry)| entry.flight.is_none())
            .filter_map(move |(key, entry)| {
                let due = entry
                    .token
                    .as_ref()?
                    .life?
                    .renew_at
                    .max(entry.backoff.until().unwrap_or_default());
                (due < entry.used_at? + window).then_some((key, due))
            })
    }

    pub(super) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    fn entry(&mut self, key: &TokenKey) -> &mut Entry {
        if self.entries.len() >= MAX_ENTRIES && !self.entries.contains_key(key) {
            self.evict();
        }
        self.entries.entry(key.clone()).or_default()
    }

    fn evict(&mut self) {
        let mut idle: Vec<(Option<Moment>, &TokenKey)> = (self.entries.iter())
            .filter(|(key, entry)| matches!(key, TokenKey::Scoped { .. }) && entry.flight.is_none())
            .map(|(key, entry)| (entry.used_at, key))
            .collect();
        idle.sort_unstable_by_key(|(used_at, _)| *used_at);
        let oldest: Vec<TokenKey> = idle
            .into_iter()
            .take(MAX_ENTRIES / 4)
            .map(|(_, key)| key.clone())
            .collect();
        for key in &oldest {
            self.entries.remove(key);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Target;

    fn demand(number: usize) -> TokenRequest {
        TokenRequest::new(
            Arc::default(),
            Target {
                audience: number.to_string(),
                ..Target::default()
            },
        )
    }

    #[test]
    fn a_full_cache_drops_what_was_used_longest_ago() {
        let mut cache = Cache::default();
        let token = Arc::new(Token::new("t".into(), Arc::default(), None));
        for number in 0..=MAX_ENTRIES {
            cache.put(&demand(number).key, token.clone());
            cache.mark_used(
                &demand(number).key,
                Moment(Duration::from_secs(number as u64)),
            );
        }
        assert!(cache.entries.len() < MAX_ENTRIES);
        assert!(
            cache.get(&demand(0).key).is_none()
                && cache.get(&demand(MAX_ENTRIES / 2).key).is_some()
        );
    }

    #[test]
    fn past_the_flight_limit_new_tokens_are_refused_and_equal_requests_still_join() {
        let mut cache = Cache::default();
        let now = Moment::default();
        let _flying: Vec<Step> = (0..MAX_FLIGHTS)
            .map(|number| cache.plan(&demand(number), now))
            .collect();
        let refused = cache.plan(&demand(MAX_FLIGHTS), now);
        assert!(matches!(refused, Step::Fail(error) if error.reason() == Reason::LimitExceeded));
        assert!(matches!(
            cache.plan(&demand(0), now),
            Step::Wait { start: None, .. }
        ));
    }
}
