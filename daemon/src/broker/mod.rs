//! The broker: one owner for each login, one fetch for each token, and a cache that never waits.
//!
//! An [`Account`] is a provider's place for a login, and a [`Session`] is one login in it. A logout or a
//! new login replaces the session, so whatever an older one still has in flight lands where nobody looks.

mod account;
mod backoff;
mod cache;
mod fetch;
mod logout;
mod orgs;
mod refresh;
mod session;
mod status;
#[cfg(test)]
mod tests;
pub(crate) mod token;
mod upkeep;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use account::Account;
use authd_proto::v1::ListingEntry;
use authd_proto::{Error, Reason, Result};
use parking_lot::Mutex;
use session::Session;
pub(crate) use token::Token;
use tokio::sync::{Notify, watch};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::audit::Event;
use crate::clock::{Clock, Moment};
use crate::config::{Provider, Target};
use crate::ipc::Caller;
use crate::store::LoginStore;
use crate::upstream::Upstream;

/// Which of a login's tokens is meant.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum TokenKey {
    Login,
    Id,
    /// The token for `exchange.resource` that is shown to the exchange. It is never handed out.
    Subject {
        fingerprint: u64,
    },
    Scoped {
        target: Target,
        fingerprint: u64,
    },
}

/// A request for a token.
#[derive(Clone)]
pub(crate) struct TokenRequest {
    pub provider: Arc<Provider>,
    pub key: TokenKey,
    pub min_ttl: Duration,
    pub force: bool,
    /// `None` for the daemon's own work.
    pub caller: Option<Arc<Caller>>,
}

impl TokenRequest {
    pub(crate) fn new(provider: Arc<Provider>, target: Target) -> Self {
        let key = if target.is_login() {
            TokenKey::Login
        } else {
            TokenKey::Scoped {
                target,
                fingerprint: provider.fingerprint,
            }
        };
        Self::of_key(provider, key)
    }

    pub(crate) fn of_key(provider: Arc<Provider>, key: TokenKey) -> Self {
        Self {
            provider,
            key,
            min_ttl: Duration::ZERO,
            force: false,
            caller: None,
        }
    }

    /// A plain request for another token of the same login, for the same caller.
    fn sibling(&self, key: TokenKey) -> Self {
        Self {
            caller: self.caller.clone(),
            ..Self::of_key(self.provider.clone(), key)
        }
    }
}

/// Is told what the broker does. Neither method may block.
pub(crate) trait Observer: Send + Sync {
    fn record(&self, event: Event);

    /// A login needs the person again. Called once for each lapse.
    fn lapsed(&self, provider: &str, cause: &Error);
}

/// Encrypts the logins that have to stay in memory while the agent is locked.
pub(crate) trait Sealer: Sync {
    fn seal(&self, login: &[u8]) -> Result<Vec<u8>>;
    fn open(&self, sealed: &[u8]) -> Option<zeroize::Zeroizing<Vec<u8>>>;
}

/// The broker's way to the outside world.
pub(crate) struct Ports {
    pub upstream: Arc<dyn Upstream>,
    pub store: Arc<dyn LoginStore>,
    pub clock: Arc<dyn Clock>,
    pub observer: Arc<dyn Observer>,
}

/// What every account and session shares.
struct Shared {
    ports: Ports,
    /// Work that must reach its end even if every caller leaves, and before the daemon exits.
    tasks: TaskTracker,
    stopping: CancellationToken,
    is_locked: AtomicBool,
    changes: watch::Sender<()>,
    /// When upkeep next runs by itself.
    upkeep_at: Mutex<Option<Moment>>,
    upkeep: Notify,
}

pub(crate) struct Broker {
    shared: Arc<Shared>,
    accounts: Mutex<HashMap<String, Arc<Account>>>,
}

impl Broker {
    /// Once `stopping` is cancelled, no further refresh starts.
    pub(crate) fn new(ports: Ports, stopping: CancellationToken) -> Self {
        let shared = Shared {
            ports,
            tasks: TaskTracker::new(),
            stopping,
            is_locked: AtomicBool::new(false),
            changes: watch::Sender::new(()),
            upkeep_at: Mutex::new(None),
            upkeep: Notify::new(),
        };
        Self {
            shared: Arc::new(shared),
            accounts: Mutex::default(),
        }
    }

    pub(crate) async fn token(&self, demand: &TokenRequest) -> Result<Arc<Token>> {
        let token = self.with_session(&demand.provider, |session| async move {
            session.hand_out(demand).await
        });
        token.await
    }

    /// Lists the orgs, or with an `org`, its workspaces.
    pub(crate) async fn list(
        &self,
        demand: &TokenRequest,
        org: Option<&str>,
    ) -> Result<Vec<ListingEntry>> {
        self.with_session(&demand.provider, |session| async move {
            session.list(demand, org).await
        })
        .await
    }

    /// Whether the org that is `asked` for and a `known` one are the same, by slug or id.
    pub(crate) async fn is_same_org(
        &self,
        demand: &TokenRequest,
        asked: &str,
        known: &str,
    ) -> Result<bool> {
        self.with_session(&demand.provider, |session| async move {
            session.is_same_org(demand, asked, known).await
        })
        .await
    }

    /// Fails as a request for a token would for want of a login, without asking the provider.
    pub(crate) async fn check_signed_in(&self, provider: &Provider) -> Result<()> {
        self.with_session(provider, |_| async { Ok(()) }).await
    }

    /// Whether only the request's `min_ttl` keeps the cache from serving it.
    pub(crate) fn falls_short(&self, demand: &TokenRequest) -> bool {
        let (now, session) = (
            self.shared.now(),
            self.account(&demand.provider.name).current(),
        );
        let cached =
            session.and_then(|session| session.state.lock().cache.get(&demand.key).cloned());
        cached.is_some_and(|token| !token.is_due(now) && !token.lasts(now, demand.min_ttl))
    }

    /// Forgets a cached token. With `only`, it does so only if the token is that one.
    pub(crate) fn forget(&self, demand: &TokenRequest, only: Option<&str>) {
        if let Some(session) = self.account(&demand.provider.name).current() {
            let is_void =
                |token: &Token| only.is_none_or(|only| crate::secret::equals(&token.secret, only));
            session.state.lock().cache.forget_one(&demand.key, is_void);
            self.shared.changed();
        }
    }

    /// Fires when a token is renewed or dropped, and when a login begins or ends.
    pub(crate) fn changes(&self) -> watch::Receiver<()> {
        self.shared.changes.subscribe()
    }

    /// Refuses every request from now on.
    pub(crate) fn lock(&self) {
        self.shared.is_locked.store(true, Ordering::SeqCst);
        self.shared.changed();
    }

    /// After [`Self::lock`], drops every token. A login that is nowhere but in memory is kept sealed.
    pub(crate) async fn unload(&self, sealer: &dyn Sealer) -> Result<()> {
        for account in self.accounts() {
            account.unload(sealer).await?;
        }
        Ok(())
    }

    /// Undoes [`Self::lock`] and [`Self::unload`].
    pub(crate) fn unlock(&self, sealer: &dyn Sealer) {
        self.accounts()
            .iter()
            .for_each(|account| account.unseal(sealer));
        self.shared.is_locked.store(false, Ordering::SeqCst);
        self.shared.changed();
        self.shared.upkeep.notify_one();
    }

    pub(crate) fn check_unlocked(&self) -> Result<()> {
        self.shared.check_unlocked()
    }

    /// Once `stopping` is cancelled: waits for refreshes in flight, and makes a last try at unsaved logins.
    pub(crate) async fn drain(&self) {
        self.shared.tasks.close();
        // Saving comes first too, in case the service manager runs out of patience with a slow provider.
        let (accounts, tasks) = (self.accounts(), &self.shared.tasks);
        let save_all = || {
            futures_util::future::join_all(
                accounts.iter().map(|account| account.save_before_exit()),
            )
        };
        tokio::join!(tasks.wait(), save_all());
        for (account, _) in accounts
            .iter()
            .zip(save_all().await)
            .filter(|(_, is_saved)| !is_saved)
        {
            tracing::error!(
                "the login to `{}` could not be stored, and ends with this daemon",
                account.name
            );
        }
    }

    /// Runs `work` on the provider's login, and again on its successor if the login ends meanwhile.
    async fn with_session<T, F: Future<Output = Result<T>>>(
        &self,
        provider: &Provider,
        work: impl Fn(Arc<Session>) -> F,
    ) -> Result<T> {
        let account = self.account(&provider.name);
        let mut is_current = true;
        loop {
            self.shared.check_unlocked()?;
            let session = account
                .session(provider, std::mem::take(&mut is_current))
                .await?;
            let result = session
                .ended
                .run_until_cancelled(work(session.clone()))
                .await;
            self.shared.check_unlocked()?;
            if let Some(result) = result.filter(|_| !session.ended.is_cancelled()) {
                return result;
            }
        }
    }

    fn account(&self, name: &str) -> Arc<Account> {
        let mut accounts = self.accounts.lock();
        if let Some(account) = accounts.get(name) {
            return account.clone();
        }
        accounts
            .entry(name.to_owned())
            .or_insert(Account::new(name, self.shared.clone()))
            .clone()
    }

    fn accounts(&self) -> Vec<Arc<Account>> {
        self.accounts.lock().values().cloned().collect()
    }
}

impl Shared {
    fn now(&self) -> Moment {
        self.ports.clock.now().moment
    }

    fn changed(&self) {
        self.changes.send_replace(());
    }

    /// Makes sure that upkeep runs no later than `when`.
    fn schedule_upkeep(&self, when: Moment) {
        let mut planned = self.upkeep_at.lock();
        if planned.is_none_or(|planned| when < planned) {
            *planned = Some(when);
            self.upkeep.notify_one();
        }
    }

    fn check_unlocked(&self) -> Result<()> {
        if self.is_locked.load(Ordering::SeqCst) {
            Err(Error::new(Reason::AgentLocked, "the agent is locked")
                .with_remedy("run `auth-client unlock`"))
        } else {
            Ok(())
        }
    }

    fn check_open(&self) -> Result<()> {
        if self.stopping.is_cancelled() {
            Err(stopping())
        } else {
            self.check_unlocked()
        }
    }

    /// Runs `work` to its end, even if the caller leaves or the daemon is told to stop.
    async fn finish<T: Send + 'static>(
        &self,
        work: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Result<T> {
        self.tasks.spawn(work).await.map_err(|_| interrupted())?
    }
}

pub(crate) fn stopping() -> Error {
    Error::new(Reason::DaemonUnreachable, "the daemon is shutting down").with_remedy("try again")
}

fn interrupted() -> Error {
    Error::new(
        Reason::Other,
        "the daemon failed while working on the request",
    )
    .with_remedy("see its log, and try again")
}
