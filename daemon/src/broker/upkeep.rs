//! Work that no caller waits for: keeping tokens warm, keeping logins alive, and wiping what has
//! expired.

use std::sync::Arc;
use std::time::Duration;

use super::login_state::{ActiveLogin, Health, Storage};
use super::{Broker, TokenKey, TokenRequest, backoff};
use crate::clock::{Moment, Now};
use crate::config::{Config, OlderTokens, Provider};
use crate::store::Credential;

/// Timers stand still during suspend, so while anything is pending the clock is read this often.
const LONGEST_SLEEP: Duration = Duration::from_secs(60);

/// Tokens that fall due together are handled in one pass over the cache.
const SHORTEST_SLEEP: Duration = Duration::from_millis(100);

/// Renewals started in one pass for each login, so that callers never queue behind many of them.
const MAX_WARMED_AT_ONCE: usize = 16;

impl Broker {
    /// Runs until the daemon stops. With nothing cached and no keep-alive, it never wakes.
    pub(crate) async fn run_upkeep(&self, config: impl Fn() -> Arc<Config>) {
        let shared = &self.shared;
        loop {
            let next = self.run_due_work(&config()).await;
            let pause = next.map(|next| next.since(shared.now()).min(LONGEST_SLEEP));
            *shared.upkeep_at.lock() = pause.map(|pause| shared.now() + pause);

            tokio::time::sleep(SHORTEST_SLEEP).await;
            let woken = shared.upkeep.notified();
            match pause {
                Some(pause) => {
                    let _ = tokio::time::timeout(pause.saturating_sub(SHORTEST_SLEEP), woken).await;
                }
                None => woken.await,
            }
        }
    }

    /// Has upkeep look again, as after a change to the config.
    pub(crate) fn wake_upkeep(&self) {
        self.shared.upkeep.notify_one();
    }

    /// Does what is due, and returns when to come back.
    async fn run_due_work(&self, config: &Config) -> Option<Moment> {
        self.shared.check_open().ok()?;
        let mut wake_times: Vec<Moment> = Vec::new();

        for provider in config
            .providers
            .values()
            .filter(|provider| provider.keep_alive)
        {
            let loaded = self.account(&provider.name).load().await;
            if loaded.is_err() {
                wake_times.push(self.shared.now() + LONGEST_SLEEP);
            }
        }

        for account in self.accounts() {
            let Some(login) = account.login.active() else {
                continue;
            };
            let now = self.shared.ports.clock.now();
            wake_times.extend(sweep(&login, now.moment));

            if let Some(provider) = config.providers.get(&account.name)
                && login.record.binding.conflict(provider).is_none()
            {
                wake_times.extend(keep_warm(&login, provider, now.moment));
                wake_times.extend(keep_alive(&login, provider, now));
            }
        }
        wake_times.into_iter().min()
    }
}

/// Wipes expired tokens, and returns when to look again.
fn sweep(login: &ActiveLogin, now: Moment) -> Option<Moment> {
    let tokens = &mut login.session.caches.lock().tokens;
    tokens.sweep(now);
    (!tokens.is_empty()).then(|| now + LONGEST_SLEEP)
}

/// Renews the tokens in use that are due, and returns when the next one is.
fn keep_warm(login: &ActiveLogin, provider: &Arc<Provider>, now: Moment) -> Option<Moment> {
    // A refresh that nobody asked for must not revoke a token in use, nor add to a risk.
    let is_at_risk =
        !matches!(login.health, Health::Good) || matches!(login.storage, Storage::Failing(..));
    if is_at_risk || provider.older_tokens == OlderTokens::Revoked || provider.keep_warm.is_zero() {
        return None;
    }

    let mut due: Vec<TokenKey> = Vec::new();
    let mut next: Option<Moment> = None;
    let caches = login.session.caches.lock();
    for (key, time) in caches.tokens.renewal_times(provider.keep_warm) {
        if !key.may_be_kept_warm(provider) {
            continue;
        }
        if time <= now && due.len() < MAX_WARMED_AT_ONCE {
            due.push(key.clone());
        }
        next = Some(next.map_or(time, |next| next.min(time)));
    }
    drop(caches);

    for key in due {
        login
            .session
            .plan(&TokenRequest::of_key(provider.clone(), key));
    }
    next
}

/// Refreshes a login at half its idle limit, so that it does not end for want of use.
fn keep_alive(login: &ActiveLogin, provider: &Arc<Provider>, now: Now) -> Option<Moment> {
    let record = &login.record;
    let has_refresh_token = matches!(record.credential, Credential::RefreshToken { .. });
    if !provider.keep_alive || !has_refresh_token || matches!(login.health, Health::Refused(_)) {
        return None;
    }

    let half_limit = record
        .idle_limit
        .map_or(Duration::MAX, |limit| Duration::from_secs(limit) / 2);
    let interval = half_limit
        .min(provider.keep_alive_interval)
        .max(backoff::FIRST_DELAY);

    let caches = login.session.caches.lock();
    let idle = match caches.refreshed {
        Some(refreshed) => now.moment.since(refreshed),
        None => Duration::from_secs(now.unix_seconds().abs_diff(record.refreshed_at) + 1),
    };
    let due = (now.moment + interval.saturating_sub(idle))
        .max(caches.refresh_backoff.until())
        .max(caches.tokens.promised_until());
    drop(caches);
    if due > now.moment {
        return Some(due);
    }

    let renewal = TokenRequest {
        force: true,
        ..TokenRequest::of_key(provider.clone(), TokenKey::Login)
    };
    login.session.plan(&renewal);
    Some(now.moment + (interval / 4).max(backoff::FIRST_DELAY))
}
