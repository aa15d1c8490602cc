//! One login's tokens, and the decision of what to do about a request. No I/O happens here.

use std::sync::Arc;
use std::time::Duration;

use authd_proto::{Error, Reason, Result};
use foldhash::HashMap;
use tokio::sync::watch;
use tokio::time::Instant;

use super::backoff::Backoff;
use super::{Token, TokenKey, TokenRequest};
use crate::clock::Moment;
use crate::config::{ExchangeKind, OlderTokens};
use crate::narrowing::Contents;

/// For each login. Past it, the least recently used quarter is dropped.
const MAX_ENTRIES: usize = 20_000;

/// Different tokens being fetched at once, for each login.
const MAX_FETCHES: usize = 512;

pub(super) type Outcome = Result<Arc<Token>>;

/// A fetch in progress, which every equal request shares.
#[derive(Clone)]
pub(super) struct Fetch {
    pub started: Instant,
    pub outcome: watch::Receiver<Option<Outcome>>,
    /// Whether it was started for another request than the one that holds this.
    pub is_joined: bool,
}

/// What to do about a request.
pub(super) enum Step {
    /// Serve this token. It has not expired, though it may not last for `min_ttl`.
    Serve(Arc<Token>),
    Fail(Error),
    Wait {
        fetch: Fetch,
        /// Set if the fetch is new: the caller is to start it, and send its outcome here.
        start: Option<watch::Sender<Option<Outcome>>>,
        /// A token that is due for renewal, but still good for this request.
        fallback: Option<Arc<Token>>,
    },
}

#[derive(Default)]
pub(super) struct TokenCache {
    entries: HashMap<TokenKey, Entry>,
    fetches: usize,
    /// Until when callers count on their tokens, where a refresh might revoke those.
    promised_until: Moment,
}

#[derive(Default)]
struct Entry {
    token: Option<Arc<Token>>,
    fetch: Option<Fetch>,
    backoff: Backoff,
    /// When a caller was last given `token`.
    used_at: Option<Moment>,
    /// Whether `token` was too short for the request that fetched it.
    fell_short: bool,
}

impl TokenCache {
    pub(super) fn plan(&mut self, request: &TokenRequest, now: Moment) -> Step {
        let Some(entry) = self.entries.get(&request.key) else {
            return self.start_fetch(request, None);
        };

        let fallback = entry.good_token(request, now);
        if let Some(token) = &fallback
            && (!token.is_due(now) || now < self.promised_until)
        {
            return Step::Serve(token.clone());
        }
        if let Some(token) = entry.longest_possible_token(request, now) {
            return Step::Serve(token);
        }

        if let Some(fetch) = entry.fetch_in_progress() {
            return Step::Wait {
                fetch: Fetch {
                    is_joined: true,
                    ..fetch
                },
                start: None,
                fallback,
            };
        }
        if let Err(hold) = entry.backoff.check(now) {
            return fallback.map_or_else(|| Step::Fail(hold.refusal(now)), Step::Serve);
        }
        self.start_fetch(request, fallback)
    }

    /// Takes in the outcome of a fetch.
    pub(super) fn finish_fetch(&mut self, request: &TokenRequest, outcome: &Outcome, now: Moment) {
        let entry = self.entry(&request.key);
        let finished = entry.fetch.take();

        match outcome {
            Ok(token) => {
                *entry = Entry {
                    token: Some(token.clone()),
                    fell_short: !token.lasts(now, request.min_ttl),
                    ..Entry::default()
                };
            }
            Err(error) => {
                // Only a caller's next use brings another try, so nothing fails in a loop.
                entry.used_at = None;
                // Someone who has lost access must not go on being served.
                if matches!(error.reason(), Reason::Denied | Reason::InvalidToken) {
                    entry.token = None;
                }
                if entry.is_empty(now) {
                    self.entries.remove(&request.key);
                }
            }
        }
        self.fetches -= usize::from(finished.is_some());
    }

    pub(super) fn backoff(&mut self, key: &TokenKey) -> &mut Backoff {
        &mut self.entry(key).backoff
    }

    pub(super) fn put(&mut self, key: &TokenKey, token: Arc<Token>) {
        let entry = self.entry(key);
        entry.token = Some(token);
        entry.used_at = None;
    }

    pub(super) fn get(&self, key: &TokenKey) -> Option<&Arc<Token>> {
        self.entries.get(key)?.token.as_ref()
    }

    /// Whether `token` is still the one that is cached under `key`.
    pub(super) fn holds(&self, key: &TokenKey, token: &Arc<Token>) -> bool {
        self.get(key)
            .is_some_and(|cached| Arc::ptr_eq(cached, token))
    }

    /// Notes that a caller was given the request's token. Returns when one last was.
    pub(super) fn mark_used(&mut self, request: &TokenRequest, now: Moment) -> Option<Moment> {
        if request.may_be_revoked_by_refresh() {
            self.promised_until = self.promised_until.max(now + request.min_ttl);
        }
        self.entries.get_mut(&request.key)?.used_at.replace(now)
    }

    /// The time before which only a caller's need may cause a refresh.
    pub(super) fn promised_until(&self) -> Moment {
        self.promised_until
    }

    /// Drops the tokens whose keys `is_void` picks. Fetches go on.
    pub(super) fn forget_all(&mut self, is_void: impl Fn(&TokenKey) -> bool) {
        for (key, entry) in &mut self.entries {
            if is_void(key) {
                entry.token = None;
            }
        }
    }

    /// Drops the tokens for an API alone that are good for just the same as a newer one.
    pub(super) fn forget_alike(&mut self, newer: &Contents) {
        for (key, entry) in &mut self.entries {
            if matches!(key, TokenKey::Narrowed { target, .. } if target.is_only_an_api()) {
                entry.token.take_if(|token| token.contents.is_like(newer));
            }
        }
    }

    pub(super) fn forget(&mut self, key: &TokenKey) {
        if let Some(entry) = self.entries.get_mut(key) {
            entry.token = None;
        }
    }

    /// Wipes expired tokens, and drops entries that hold nothing more.
    pub(super) fn sweep(&mut self, now: Moment) {
        self.entries.retain(|_, entry| {
            entry
                .token
                .take_if(|token| !token.lasts(now, Duration::ZERO));
            !entry.is_empty(now)
        });
    }

    /// When to renew each token that will have been used within `window` by then.
    pub(super) fn renewal_times(
        &self,
        window: Duration,
    ) -> impl Iterator<Item = (&TokenKey, Moment)> {
        self.entries.iter().filter_map(move |(key, entry)| {
            let renew_at = entry.token.as_ref()?.validity?.renew_at;
            let due = renew_at.max(entry.backoff.until()).max(self.promised_until);
            let is_warm = entry.fetch.is_none() && due < entry.used_at? + window;
            is_warm.then_some((key, due))
        })
    }

    pub(super) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    fn start_fetch(&mut self, request: &TokenRequest, fallback: Option<Arc<Token>>) -> Step {
        // The login's own token is exempt, because the other fetches wait for it.
        if self.fetches >= MAX_FETCHES && matches!(request.key, TokenKey::Narrowed { .. }) {
            return fallback.map_or_else(|| Step::Fail(too_many_fetches()), Step::Serve);
        }

        let (start, outcome) = watch::channel(None);
        let fetch = Fetch {
            started: Instant::now(),
            outcome,
            is_joined: false,
        };
        let dead = self.entry(&request.key).fetch.replace(fetch.clone());
        self.fetches += usize::from(dead.is_none());

        Step::Wait {
            fetch,
            start: Some(start),
            fallback,
        }
    }

    fn entry(&mut self, key: &TokenKey) -> &mut Entry {
        if self.entries.len() >= MAX_ENTRIES && !self.entries.contains_key(key) {
            self.evict();
        }
        self.entries.entry(key.clone()).or_default()
    }

    fn evict(&mut self) {
        let mut idle: Vec<(Option<Moment>, TokenKey)> = self
            .entries
            .iter()
            .filter(|(key, entry)| {
                matches!(key, TokenKey::Narrowed { .. }) && entry.fetch.is_none()
            })
            .map(|(key, entry)| (entry.used_at, key.clone()))
            .collect();
        idle.sort_unstable_by_key(|(used_at, _)| *used_at);

        for (_, key) in idle.iter().take(MAX_ENTRIES / 4) {
            self.entries.remove(key);
        }
    }
}

impl Entry {
    /// The token, if it would do for the request.
    fn good_token(&self, request: &TokenRequest, now: Moment) -> Option<Arc<Token>> {
        let token = self.token.as_ref()?;
        (!request.force && token.lasts(now, request.min_ttl)).then(|| token.clone())
    }

    /// The token, if it is too short for the request and a new one would be too.
    fn longest_possible_token(&self, request: &TokenRequest, now: Moment) -> Option<Arc<Token>> {
        let token = self.token.as_ref()?;
        let is_too_short = self.fell_short && token.validity?.lifetime() < request.min_ttl;
        (is_too_short && !request.force && !token.is_due(now)).then(|| token.clone())
    }

    /// The fetch in progress, unless its task has ended.
    fn fetch_in_progress(&self) -> Option<Fetch> {
        let fetch = self.fetch.as_ref()?;
        fetch.outcome.has_changed().is_ok().then(|| fetch.clone())
    }

    fn is_empty(&self, now: Moment) -> bool {
        self.token.is_none() && self.fetch.is_none() && self.backoff.is_forgotten(now)
    }
}

impl TokenRequest {
    /// Whether the token comes from a refresh, at a provider whose next refresh might revoke it.
    fn may_be_revoked_by_refresh(&self) -> bool {
        let comes_from_refresh = match self.key {
            TokenKey::Login => true,
            TokenKey::Narrowed { .. } => self.provider.exchange.kind == ExchangeKind::Refresh,
            TokenKey::Id
            | TokenKey::Subject { .. }
            | TokenKey::Asserted { .. }
            | TokenKey::Role { .. } => false,
        };
        comes_from_refresh && self.provider.older_tokens != OlderTokens::Kept
    }
}

fn too_many_fetches() -> Error {
    let message =
        format!("the limit of {MAX_FETCHES} different tokens being fetched at once is reached");
    Error::new(Reason::LimitExceeded, message).with_remedy("try again")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::broker::token::Validity;
    use crate::config::Target;

    fn request(number: usize) -> TokenRequest {
        TokenRequest::new(Arc::default(), Target::of("", &number.to_string(), ""))
    }

    fn at(seconds: u64) -> Moment {
        Moment(Duration::from_secs(seconds))
    }

    fn login_request(min_ttl: u64) -> TokenRequest {
        TokenRequest {
            min_ttl: Duration::from_secs(min_ttl),
            ..TokenRequest::of_key(Arc::default(), TokenKey::Login)
        }
    }

    /// Holds a login's token that nobody has used, is due at 540 s and expires at 600 s.
    fn cache_with_login_token() -> TokenCache {
        let validity = Validity::new(at(0), at(600), Duration::from_secs(60));
        let token = Token::new("t".into(), Arc::default(), Some(validity));

        let mut cache = TokenCache::default();
        cache.put(&TokenKey::Login, Arc::new(token));
        cache
    }

    fn is_served(request: &TokenRequest, now: Moment) -> bool {
        matches!(cache_with_login_token().plan(request, now), Step::Serve(_))
    }

    #[test]
    fn a_cached_token_is_served_unless_it_is_forced_too_short_or_due() {
        let plain = login_request(0);
        let forced = TokenRequest {
            force: true,
            ..login_request(0)
        };

        assert!(is_served(&plain, at(2)));
        assert!(!is_served(&forced, at(2)));
        assert!(!is_served(&login_request(599), at(2)));
        assert!(!is_served(&plain, at(541)));
    }

    #[test]
    fn a_use_is_remembered_and_holds_off_the_next_refresh() {
        let mut cache = cache_with_login_token();

        assert_eq!(cache.mark_used(&login_request(100), at(20)), None);
        assert_eq!(cache.promised_until(), at(120));
        assert_eq!(cache.mark_used(&login_request(0), at(30)), Some(at(20)));
    }

    #[test]
    fn a_full_cache_drops_what_was_used_longest_ago() {
        let mut cache = TokenCache::default();
        let token = Arc::new(Token::new("t".into(), Arc::default(), None));
        for number in 0..=MAX_ENTRIES {
            cache.put(&request(number).key, token.clone());
            cache.mark_used(&request(number), Moment(Duration::from_secs(number as u64)));
        }

        assert!(cache.entries.len() < MAX_ENTRIES);
        assert!(cache.get(&request(0).key).is_none());
        assert!(cache.get(&request(MAX_ENTRIES / 2).key).is_some());
    }

    #[test]
    fn past_the_fetch_limit_new_tokens_are_refused_and_equal_requests_still_join() {
        let mut cache = TokenCache::default();
        let now = Moment::default();
        let _in_progress: Vec<Step> = (0..MAX_FETCHES)
            .map(|number| cache.plan(&request(number), now))
            .collect();

        let refused = cache.plan(&request(MAX_FETCHES), now);
        assert!(matches!(refused, Step::Fail(error) if error.reason() == Reason::LimitExceeded));
        assert!(matches!(
            cache.plan(&request(0), now),
            Step::Wait { start: None, .. }
        ));
    }
}
