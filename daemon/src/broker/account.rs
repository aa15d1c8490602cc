//! One provider's login, kept in step with the store.

use std::sync::Arc;
use std::time::Duration;

use authd_proto::{Error, Reason, Result};
use tokio::time::Instant;

use super::errors::login_required;
use super::login_state::{ActiveLogin, Login, LoginState, Storage, Transition, Write};
use super::session::Session;
use super::{Sealer, Shared, backoff};
use crate::config::Provider;
use crate::store::{Credential, Loaded, Place, Record, record};

/// At exit, an unsaved login gets this many more tries, with this pause between them.
const LAST_TRIES: u32 = 3;
const LAST_TRY_PAUSE: Duration = Duration::from_secs(1);

pub(super) struct Account {
    pub name: String,
    pub shared: Arc<Shared>,
    pub login: Login,
    /// Held across every call to the store.
    store_turn: tokio::sync::Mutex<Option<FailedLoad>>,
}

/// The last load, if it failed. Those who were queued behind it share its error.
struct FailedLoad {
    ended: Instant,
    error: Error,
}

/// Whether a request's settings are known to be the config's newest.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Settings {
    Current,
    /// The request has waited, so they may predate an edit.
    MaybeOutdated,
}

impl Account {
    pub(super) fn new(name: &str, shared: Arc<Shared>) -> Arc<Self> {
        Arc::new(Self {
            name: name.to_owned(),
            login: Login::new(shared.changes.clone()),
            shared,
            store_turn: tokio::sync::Mutex::default(),
        })
    }

    /// The login to use with `provider`. A machine that needs no person is signed in on the spot.
    pub(super) async fn login_for(
        self: &Arc<Self>,
        provider: &Provider,
        settings: Settings,
    ) -> Result<ActiveLogin> {
        let name = &self.name;
        let error = match self.load().await? {
            LoginState::Active(active) => match changed_setting(&active.record, provider) {
                None => return Ok(active),
                Some(setting) => self.displace(&active.record, provider, setting, settings)?,
            },
            LoginState::Ended(cause) => cause,
            _ => login_required(provider, format!("you are not signed in to `{name}`")),
        };
        if !provider.is_unattended() {
            return Err(error);
        }

        let now = self.shared.ports.clock.now().unix_seconds();
        let record = Record::new(
            provider,
            provider.method,
            Credential::Machine { key: None },
            now,
        );
        let active = self.activate(record, Storage::Stored(Place::Memory));
        self.login.sign_in(active.clone());
        Ok(active)
    }

    /// A login with a session of its own, not yet in force.
    pub(super) fn activate(self: &Arc<Self>, record: Record, storage: Storage) -> ActiveLogin {
        let session = Session::new(self, record.identity.clone());
        ActiveLogin::new(session, record, storage)
    }

    /// The login's state, after reading the store if need be. A failure is not remembered.
    pub(super) async fn load(self: &Arc<Self>) -> Result<LoginState> {
        let state = self.login.state();
        if !matches!(state, LoginState::Unloaded) {
            return Ok(state);
        }

        // Loading may move the login between stores, which must not stop half way.
        let account = self.clone();
        self.shared
            .finish(async move { account.read_store().await })
            .await??;
        Ok(self.login.state())
    }

    /// Writes the session's newest record. A failure is retried in the background until it passes.
    pub(super) async fn save(self: &Arc<Self>, session: &Arc<Session>) {
        let _turn = self.store_turn.lock().await;
        let Some(active) = self.login.of(session) else {
            return;
        };

        let store = &self.shared.ports.store;
        let is_first = active.storage.pending() == Some(Write::First);
        let cause = match store.save(&self.name, &active.record, is_first).await {
            Ok(place) => return self.login.write_succeeded(session, &active.record, place),
            Err(cause) => cause,
        };
        tracing::warn!(
            "cannot store the login to `{}`, so it is kept in memory: {cause}",
            self.name
        );

        // The login that this one replaces must not come back after a restart.
        if matches!(active.storage, Storage::Pending(Write::First)) {
            let _ = store.delete(&self.name).await;
        }

        let transition = self.login.write_failed(session, cause);
        if transition == Transition::Entered {
            self.start_retrying(session.clone());
        }
    }

    /// Writes the login if the store lacks its newest record.
    pub(super) async fn save_if_pending(self: &Arc<Self>) {
        if let Some(active) = self.unsaved() {
            self.save(&active.session).await;
        }
    }

    /// Makes the last tries at writing the login, before the daemon exits.
    pub(super) async fn save_before_exit(self: &Arc<Self>) {
        for _ in 0..LAST_TRIES {
            self.save_if_pending().await;
            if self.unsaved().is_none() {
                return;
            }
            tokio::time::sleep(LAST_TRY_PAUSE).await;
        }
    }

    /// The login, if the store lacks its newest record.
    pub(super) fn unsaved(&self) -> Option<ActiveLogin> {
        let active = self.login.active();
        active.filter(|active| active.storage.pending().is_some())
    }

    /// Removes the stored login. Called right after a logout, its turn precedes any newer login's.
    pub(super) async fn delete(&self) -> Result<Option<Error>> {
        let _turn = self.store_turn.lock().await;
        self.shared.ports.store.delete(&self.name).await
    }

    /// Ends a login that the provider has ended.
    pub(super) async fn end(&self, session: &Session, cause: Error) {
        let _turn = self.store_turn.lock().await;
        if self.login.of(session).is_none() {
            return;
        }

        // The store is cleared first, so that whoever hears of the end finds it so.
        if let Err(cause) = self.shared.ports.store.delete(&self.name).await {
            tracing::warn!("cannot remove the ended login to `{}`: {cause}", self.name);
        }
        self.login.end(session, cause);
    }

    /// Takes the login out of memory, now that the daemon is locked.
    ///
    /// One that the store has yet to take stays until it has. Sealed, it could not be written
    /// without the passphrase, and would be lost with the daemon.
    pub(super) async fn put_away(self: &Arc<Self>, sealer: &dyn Sealer) -> Result<()> {
        let Some(ActiveLogin { session, .. }) = self.login.active() else {
            return Ok(());
        };
        session.caches.lock().drop_tokens();

        let _refresh_turn = session.refresh_turn.lock().await;
        self.save_if_pending().await;

        let _store_turn = self.store_turn.lock().await;
        let Some(active) = self.login.of(&session) else {
            return Ok(());
        };
        session.caches.lock().drop_tokens();
        match active.storage {
            Storage::Stored(Place::Memory) => {
                let encrypted = sealer.seal(&record::encode(&*active.record))?;
                self.login.seal(&session, encrypted);
            }
            Storage::Stored(_) => self.login.unload(&session),
            Storage::Pending(_) | Storage::Failing(..) => {}
        }
        Ok(())
    }

    pub(super) fn unseal(self: &Arc<Self>, sealer: &dyn Sealer) {
        let LoginState::Sealed(encrypted) = self.login.state() else {
            return;
        };

        let record = sealer
            .open(&encrypted)
            .and_then(|bytes| record::decode(&bytes).ok());
        let opened = record.map(|record| self.activate(record, Storage::Stored(Place::Memory)));
        self.login.unseal(opened);
    }

    /// Decides about a login whose `setting` has changed since. If it may give way to a new one,
    /// the result is the error to give should there be none.
    fn displace(
        &self,
        record: &Record,
        provider: &Provider,
        setting: &str,
        settings: Settings,
    ) -> Result<Error> {
        let name = &self.name;
        let message = format!("the {setting} of `{name}` has changed since you signed in");
        let error = login_required(provider, message);

        // A person's login is kept, since undoing the edit brings it back.
        if !matches!(record.credential, Credential::Machine { .. }) {
            return Err(error);
        }

        // This login may have been made for newer settings than the request's.
        if settings == Settings::MaybeOutdated {
            let message = format!("the {setting} of `{name}` was changed during the request");
            return Err(Error::new(Reason::ProviderUnavailable, message).with_remedy("try again"));
        }
        Ok(error)
    }

    async fn read_store(self: &Arc<Self>) -> Result<()> {
        let asked = Instant::now();
        let mut last_load = self.store_turn.lock().await;
        if !matches!(self.login.state(), LoginState::Unloaded) {
            return Ok(());
        }
        if let Some(failed) = last_load.as_ref().filter(|failed| failed.ended > asked) {
            return Err(failed.error.clone());
        }

        let found = match self.shared.ports.store.load(&self.name).await {
            Ok(loaded) => self.state_of(loaded),
            Err(cause) => {
                let error = cause.context(format!("cannot read the login to `{}`", self.name));
                *last_load = Some(FailedLoad {
                    ended: Instant::now(),
                    error: error.clone(),
                });
                return Err(error);
            }
        };

        self.shared.check_unlocked()?;
        self.login.load(found);
        self.shared.upkeep.notify_one();
        Ok(())
    }

    fn state_of(self: &Arc<Self>, loaded: Loaded<Record>) -> LoginState {
        let name = &self.name;
        match loaded {
            Loaded::Absent => LoginState::SignedOut,
            Loaded::Found(record, place) => {
                LoginState::Active(self.activate(record, Storage::Stored(place)))
            }
            Loaded::SetAside(place) => {
                let message = format!(
                    "the stored login to `{name}` was corrupt, and has been set aside as {place}"
                );
                let error = Error::new(Reason::LoginRequired, message)
                    .with_remedy(format!("run `auth-client login {name}`"));
                self.shared.ports.observer.login_required(name, &error);
                LoginState::Ended(error)
            }
        }
    }

    fn start_retrying(self: &Arc<Self>, session: Arc<Session>) {
        let account = self.clone();
        self.shared.tasks.spawn(async move {
            for failures in 0.. {
                if session.pause(backoff::delay(failures)).await.is_err() {
                    return;
                }

                account.save_if_pending().await;
                let storage = account.login.of(&session).map(|active| active.storage);
                if !matches!(storage, Some(Storage::Failing(..))) {
                    break;
                }
            }
            account.unload_if_locked(&session).await;
        });
    }

    /// Finishes [`Self::put_away`] for a login that the store has taken only since.
    async fn unload_if_locked(&self, session: &Session) {
        let _refresh_turn = session.refresh_turn.lock().await;
        let _store_turn = self.store_turn.lock().await;

        let storage = self.login.of(session).map(|active| active.storage);
        let is_stored = matches!(storage, Some(Storage::Stored(place)) if place != Place::Memory);
        if is_stored && self.shared.check_unlocked().is_err() {
            self.login.unload(session);
        }
    }
}

/// The setting that has changed since a login was made, if one has.
fn changed_setting(record: &Record, provider: &Provider) -> Option<&'static str> {
    let is_machine = matches!(record.credential, Credential::Machine { .. });
    let other_method = (is_machine && record.method != provider.method).then_some("method");
    record.binding.conflict(provider).or(other_method)
}
