//! Work that no caller waits for: persistence tokens warm, persistence logins alive, and wiping what has expired.

use std::sync::Arc;
use std::time::Duration;

use super::session::{Persistence, Session};
use super::{Broker, TokenKey, TokenRequest, backoff};
use crate::clock::{Moment, Now};
use crate::config::{Config, Provider};
use crate::store::Credential;

/// Timers stand still during suspend, so while anything is pending the clock is read at least this often.
const LONGEST_SLEEP: Duration = Duration::from_secs(60);

/// Tokens that fall due together are handled in one pass over the cache.
const SHORTEST_SLEEP: Duration = Duration::from_millis(100);

/// Renewals started in one pass for each login, so that callers never queue behind many of them.
const MAX_WARMED_AT_ONCE: usize = 16;

impl Broker {
    /// Runs until the daemon stops. With nothing cached and no keep-alive, it never wakes.
    pub(crate) async fn run_upkeep(&self, config: impl Fn() -> Arc<Config>) {
        loop {
            let pause = self
                .run_due_work(&config())
                .await
                .map(|next| next.since(self.shared.now()).min(LONGEST_SLEEP));
            *self.shared.upkeep_at.lock() = pause.map(|pause| self.shared.now() + pause);
            tokio::time::sleep(SHORTEST_SLEEP).await;
            let woken = self.shared.upkeep.notified();
            match pause {
                Some(pause) => {
                    drop(tokio::time::timeout(pause.saturating_sub(SHORTEST_SLEEP), woken).await);
                }
                None => woken.await,
            }
        }
    }

    /// Has upkeep look again, as after a change to the config.
    pub(crate) fn wake_upkeep(&self) {
        self.shared.upkeep.notify_one();
    }

    /// Does what is due, and says when to come back.
    async fn run_due_work(&self, config: &Config) -> Option<Moment> {
        self.shared.check_open().ok()?;
        let mut next: Vec<Moment> = Vec::new();
        for provider in config
            .providers
            .values()
            .filter(|provider| provider.keep_alive)
        {
            if self.account(&provider.name).load().await.is_err() {
                next.push(self.shared.now() + LONGEST_SLEEP);
            }
        }
        for account in self.accounts() {
            let Some(session) = account.current() else {
                continue;
            };
            let now = self.shared.ports.clock.now();
            let mut state = session.state.lock();
            state.cache.sweep(now.moment);
            next.extend((!state.cache.is_empty()).then(|| now.moment + LONGEST_SLEEP));
            drop(state);
            let provider = config.providers.get(&account.name);
            if let Some(provider) =
                provider.filter(|it| session.record().binding.conflict(it).is_none())
            {
                next.extend(session.warm(provider, now.moment));
                next.extend(session.keep_alive(provider, now));
            }
        }
        next.into_iter().min()
    }
}

impl Session {
    fn warm(self: &Arc<Self>, provider: &Arc<Provider>, now: Moment) -> Option<Moment> {
        let (due, next) = {
            let state = self.state.lock();
            // A refresh that nobody asked for must not kill a token in use, nor add to a risk to the login.
            let is_risky = state.is_in_doubt
                || state.lapse.is_some()
                || matches!(
                    state.persistence,
                    Persistence::Unsaved { cause: Some(_), .. }
                );
            if provider.refresh_kills_access_token || is_risky || provider.keep_warm.0.is_zero() {
                return None;
            }
            let is_current = |key: &TokenKey| !matches!(key, TokenKey::Scoped { fingerprint, .. } if *fingerprint != provider.fingerprint);
            let times = || {
                state
                    .cache
                    .warm_times(provider.keep_warm.0)
                    .filter(|(key, _)| is_current(key))
            };
            let due = times()
                .filter(|(_, when)| *when <= now)
                .take(MAX_WARMED_AT_ONCE);
            (
                due.map(|(key, _)| key.clone()).collect::<Vec<TokenKey>>(),
                times().map(|(_, when)| when).min(),
            )
        };
        for key in due {
            self.plan(&TokenRequest::of_key(provider.clone(), key));
        }
        next
    }

    /// Refreshes a login at half its idle limit, so that it does not end for want of use.
    fn keep_alive(self: &Arc<Self>, provider: &Arc<Provider>, now: Now) -> Option<Moment> {
        let (due, interval) = {
            let state = self.state.lock();
            let record = &state.record;
            if !provider.keep_alive
                || state.lapse.is_some()
                || !matches!(record.credential, Credential::RefreshToken { .. })
            {
                return None;
            }
            let half_limit = record
                .idle_limit
                .map_or(Duration::MAX, |limit| Duration::from_secs(limit) / 2);
            let interval = half_limit
                .min(provider.keep_alive_interval.0)
                .max(backoff::FIRST_DELAY);
            let idle = match state.refreshed {
                Some(refreshed) => now.moment.since(refreshed),
                None => Duration::from_secs(now.unix_seconds().abs_diff(record.refreshed_at) + 1),
            };
            (
                (now.moment + interval.saturating_sub(idle))
                    .max(state.refresh_backoff.until().unwrap_or_default()),
                interval,
            )
        };
        if due > now.moment {
            return Some(due);
        }
        self.plan(&TokenRequest {
            force: true,
            ..TokenRequest::of_key(provider.clone(), TokenKey::Login)
        });
        Some(now.moment + (interval / 4).max(backoff::FIRST_DELAY))
    }
}
