//! The broker: one owner for each login, one fetch for each token, and a cache that never waits.
//!
//! An [`Account`] holds one provider's login, whose states are in [`login_state`]. A `Session` is
//! the work done with one login. A logout or a new login replaces the session, so whatever an older
//! one still has in flight changes nothing.

mod account;
mod backoff;
mod cache;
mod directory;
mod errors;
mod exchange;
mod fetch;
mod listings;
mod login_state;
mod narrow;
mod refresh;
mod request;
mod retry;
mod rotation;
mod session;
mod sign_in;
mod sign_out;
mod status;
#[cfg(test)]
mod tests;
mod third_party;
pub(crate) mod token;
mod upkeep;

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use authd_proto::v1::ListingEntry;
use authd_proto::{Error, Result};
use foldhash::HashMap;
use futures_util::future::join_all;
use parking_lot::Mutex;
use tokio::sync::{Notify, watch};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use zeroize::Zeroizing;

use account::{Account, Settings};
pub(crate) use errors::{cancelled, stopping};
use login_state::ActiveLogin;
pub(crate) use request::{TokenKey, TokenRequest};
pub(crate) use token::Token;

use crate::audit::Event;
use crate::clock::{Clock, Moment, Now};
use crate::config::{NonBlank, Provider};
use crate::store::LoginStore;
use crate::upstream::{List, Upstream};

/// The broker's way to the outside world.
pub(crate) struct Ports {
    pub upstream: Arc<dyn Upstream>,
    pub store: Arc<dyn LoginStore>,
    pub clock: Arc<dyn Clock>,
    pub observer: Arc<dyn Observer>,
}

/// Is told what the broker does. Neither method may block.
pub(crate) trait Observer: Send + Sync {
    fn record(&self, event: Event);

    /// A login needs the person again. It is called once each time that comes about.
    fn login_required(&self, provider: &str, cause: &Error);
}

/// Encrypts the logins that have to stay in memory while the daemon is locked.
pub(crate) trait Sealer: Sync {
    fn seal(&self, login: &[u8]) -> Result<Vec<u8>>;
    fn open(&self, sealed: &[u8]) -> Option<Zeroizing<Vec<u8>>>;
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

    pub(crate) fn now(&self) -> Now {
        self.shared.ports.clock.now()
    }

    pub(crate) async fn token(&self, request: &TokenRequest) -> Result<Arc<Token>> {
        let request = &*request.on_login();
        self.with_login(&request.provider, |login| async move {
            login.session.token(&login.record, request).await
        })
        .await
    }

    /// What to say beside each token of this provider's login, if anything.
    pub(crate) fn token_warning(&self, provider: &Provider) -> Option<String> {
        let login = self.account(&provider.name).login.active()?;
        rotation::shrunk_warning(provider, &login.record)
    }

    pub(crate) async fn list(
        &self,
        request: &TokenRequest,
        list: &List,
    ) -> Result<Vec<ListingEntry>> {
        request.provider.check_own_login("orgs")?;
        self.with_login(&request.provider, |login| async move {
            login.session.list(request, list).await
        })
        .await
    }

    /// Whether the org that is `asked` for and a `known` one are the same, by slug or id.
    pub(crate) async fn is_same_org(
        &self,
        request: &TokenRequest,
        asked: &NonBlank,
        known: &str,
    ) -> Result<bool> {
        self.with_login(&request.provider, |login| async move {
            login.session.is_same_org(request, asked, known).await
        })
        .await
    }

    /// The id of one of an org's workspaces.
    pub(crate) async fn workspace_id(
        &self,
        request: &TokenRequest,
        org: &NonBlank,
        workspace: &str,
    ) -> Result<NonBlank> {
        self.with_login(&request.provider, |login| async move {
            login.session.workspace_id(request, org, workspace).await
        })
        .await
    }

    /// Fails as a request for a token would for want of a login, without asking the provider.
    pub(crate) async fn check_signed_in(&self, provider: &Provider) -> Result<()> {
        self.with_login(provider.login_holder(), |_| async { Ok(()) })
            .await
    }

    /// Whether only the request's `min_ttl` keeps the cache from serving it.
    pub(crate) fn falls_short(&self, request: &TokenRequest) -> bool {
        let request = &*request.on_login();
        let Some(login) = self.account(&request.provider.name).login.active() else {
            return false;
        };

        let now = self.shared.now();
        let tokens = &login.session.caches.lock().tokens;
        let cached = tokens.get(&request.key);
        cached.is_some_and(|token| !token.is_due(now) && !token.lasts(now, request.min_ttl))
    }

    /// Forgets a cached token. With `only`, it does so only if the token is that one.
    pub(crate) fn forget(&self, request: &TokenRequest, only: Option<&str>) {
        let request = &*request.on_login();
        let Some(login) = self.account(&request.provider.name).login.active() else {
            return;
        };
        let key = login.session.cache_key(&login.record, request);

        let tokens = &mut login.session.caches.lock().tokens;
        let Some(cached) = tokens.get(&key) else {
            return;
        };
        if only.is_none_or(|only| crate::secret::equals(&cached.secret, only)) {
            tokens.forget(&key);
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

    /// After [`Self::lock`], drops every token, and every login that can be brought back.
    pub(crate) async fn unload(&self, sealer: &dyn Sealer) -> Result<()> {
        for account in self.accounts() {
            account.put_away(sealer).await?;
        }
        Ok(())
    }

    /// Undoes [`Self::lock`] and [`Self::unload`].
    pub(crate) fn unlock(&self, sealer: &dyn Sealer) {
        for account in self.accounts() {
            account.unseal(sealer);
        }

        self.shared.is_locked.store(false, Ordering::SeqCst);
        self.shared.changed();
        self.shared.upkeep.notify_one();
    }

    pub(crate) fn check_unlocked(&self) -> Result<()> {
        self.shared.check_unlocked()
    }

    /// Tries once more to store each login that the store lacks.
    pub(crate) async fn save_pending(&self) {
        for account in self.accounts() {
            let _ = self
                .shared
                .finish(async move { account.save_if_pending().await })
                .await;
        }
    }

    /// Once `stopping` is cancelled: waits for refreshes in flight, and stores what is unsaved.
    pub(crate) async fn drain(&self) {
        let accounts = self.accounts();
        let tasks = &self.shared.tasks;
        tasks.close();

        // Saving comes first too, in case the service manager tires of a slow provider.
        tokio::join!(
            tasks.wait(),
            join_all(accounts.iter().map(Account::save_before_exit))
        );
        join_all(accounts.iter().map(Account::save_before_exit)).await;

        for account in accounts
            .iter()
            .filter(|account| account.unsaved().is_some())
        {
            tracing::error!(
                "the login to `{}` could not be stored, and ends with this daemon",
                account.name
            );
        }
    }

    /// Runs `work` on the provider's login, and again on its successor if the login ends meanwhile.
    async fn with_login<T, F>(
        &self,
        provider: &Provider,
        work: impl Fn(ActiveLogin) -> F,
    ) -> Result<T>
    where
        F: Future<Output = Result<T>>,
    {
        let account = self.account(&provider.name);
        let mut settings = Settings::Current;

        loop {
            self.shared.check_unlocked()?;
            let login = account.login_for(provider, settings).await?;
            let session = login.session.clone();
            // Pinned here, or the future of every request would have room for it twice.
            let work = pin!(work(login));
            let result = session.ended.run_until_cancelled(work).await;

            self.shared.check_unlocked()?;
            match result {
                Some(result) if !session.ended.is_cancelled() => return result,
                _ => settings = Settings::MaybeOutdated,
            }
        }
    }

    fn account(&self, name: &str) -> Arc<Account> {
        let mut accounts = self.accounts.lock();
        if let Some(account) = accounts.get(name) {
            return account.clone();
        }

        let account = Account::new(name, self.shared.clone());
        accounts.insert(name.to_owned(), account.clone());
        account
    }

    fn accounts(&self) -> Vec<Arc<Account>> {
        self.accounts.lock().values().cloned().collect()
    }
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

impl Shared {
    fn now(&self) -> Moment {
        self.ports.clock.moment()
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
            return Err(errors::locked());
        }
        Ok(())
    }

    /// Fails if nothing more may be sent to a provider.
    fn check_open(&self) -> Result<()> {
        if self.stopping.is_cancelled() {
            return Err(stopping());
        }
        self.check_unlocked()
    }

    /// Runs `work` to its end, even if the caller leaves or the daemon is told to stop.
    async fn finish<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> Result<T> {
        self.tasks
            .spawn(work)
            .await
            .map_err(|_| errors::interrupted())
    }
}
