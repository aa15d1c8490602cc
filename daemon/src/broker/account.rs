//! A provider's place for a login, kept in step with the store.

use std::sync::Arc;
use std::time::Duration;

use authd_proto::{Error, Reason, Result};
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

use super::session::{Persistence, Session};
use super::{Broker, Sealer, Shared, backoff};
use crate::config::Provider;
use crate::store::{Credential, Loaded, Place, Record, record};
use crate::upstream::TokenResponse;

/// At exit, an unsaved login gets this many more tries, a second apart.
const LAST_TRIES: u32 = 3;

pub(super) struct Account {
    pub name: String,
    pub shared: Arc<Shared>,
    slot: Mutex<Slot>,
    /// Held across every call to the store. It holds the last failed load, which those queued behind it share.
    pub store_turn: tokio::sync::Mutex<Option<(tokio::time::Instant, Error)>>,
}

#[derive(Clone)]
pub(super) enum Slot {
    /// The store has not been read.
    Unloaded,
    SignedOut,
    /// There was a login, and this is why there is none now.
    Lapsed(Error),
    Active(Arc<Session>),
    /// The agent is locked, and this login is in no store.
    Sealed(Vec<u8>, Persistence),
}

impl Broker {
    /// Makes a finished sign-in the provider's login, unless it has been `cancelled`.
    pub(crate) async fn sign_in(
        &self,
        provider: Arc<Provider>,
        record: Record,
        reply: Option<TokenResponse>,
        cancelled: &CancellationToken,
    ) -> Result<()> {
        self.shared.check_unlocked()?;
        if cancelled.is_cancelled() {
            return Err(crate::login::cancelled(&provider));
        }
        let account = self.account(&provider.name);
        let session = Session::new(
            &account,
            record,
            Persistence::Unsaved {
                is_new: true,
                cause: None,
            },
        );
        if let Some(reply) = reply {
            session.adopt(&provider, &reply);
        }
        account.replace(Slot::Active(session.clone()));
        self.shared.upkeep.notify_one();
        let save = async move {
            account.save(&session).await;
            Ok(())
        };
        self.shared.finish(save).await
    }
}

impl Account {
    pub(super) fn new(name: &str, shared: Arc<Shared>) -> Arc<Self> {
        let slot = Mutex::new(Slot::Unloaded);
        Arc::new(Self {
            name: name.to_owned(),
            shared,
            slot,
            store_turn: tokio::sync::Mutex::default(),
        })
    }

    pub(super) fn current(&self) -> Option<Arc<Session>> {
        if let Slot::Active(session) = &*self.slot.lock() {
            Some(session.clone())
        } else {
            None
        }
    }

    pub(super) fn is_signed_out(&self) -> bool {
        matches!(*self.slot.lock(), Slot::SignedOut)
    }

    /// The login to use with `provider`. Unless that `is_current`, it may predate an edit, and must not
    /// displace a machine's login that was made for the newer config.
    pub(super) async fn session(
        self: &Arc<Self>,
        provider: &Provider,
        is_current: bool,
    ) -> Result<Arc<Session>> {
        let login_required = |message: String| {
            Error::new(Reason::LoginRequired, message).with_remedy(provider.login_remedy())
        };
        let error = match self.load().await? {
            Slot::Active(session) => {
                let record = session.record();
                let is_machine = matches!(record.credential, Credential::Machine { .. });
                let other_method =
                    (is_machine && record.method != provider.method).then_some("method");
                let Some(setting) = record.binding.conflict(provider).or(other_method) else {
                    return Ok(session);
                };
                let error = login_required(format!(
                    "the {setting} of `{}` has changed since you signed in",
                    self.name
                ));
                // A person's login is kept, since undoing the edit brings it back.
                if !is_machine {
                    return Err(error);
                }
                if !is_current {
                    let message = format!(
                        "the {setting} of `{}` was changed during the request",
                        self.name
                    );
                    return Err(
                        Error::new(Reason::ProviderUnavailable, message).with_remedy("try again")
                    );
                }
                error
            }
            Slot::Lapsed(error) => error,
            _ => login_required(format!("you are not signed in to `{}`", self.name)),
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
        let session = Session::new(self, record, Persistence::In(Place::Memory));
        self.replace(Slot::Active(session.clone()));
        Ok(session)
    }

    /// The slot, after reading the store if that has not been done. A failure is not remembered.
    pub(super) async fn load(self: &Arc<Self>) -> Result<Slot> {
        let slot = self.slot.lock().clone();
        if !matches!(slot, Slot::Unloaded) {
            return Ok(slot);
        }
        // Loading may move the login between stores, which must not stop half way.
        let account = self.clone();
        self.shared
            .finish(async move { account.read_store().await })
            .await?;
        Ok(self.slot.lock().clone())
    }

    /// Puts in a new slot, and ends the session that it displaces.
    pub(super) fn replace(&self, slot: Slot) -> Slot {
        let old = std::mem::replace(&mut *self.slot.lock(), slot);
        if let Slot::Active(session) = &old {
            session.end();
        }
        self.shared.changed();
        old
    }

    /// Writes the session's newest record, unless it has been displaced. A failure is retried until it passes.
    pub(super) async fn save(self: &Arc<Self>, session: &Arc<Session>) {
        if self.save_once(session).await
            || std::mem::replace(&mut session.state.lock().is_retrying, true)
        {
            return;
        }
        let (account, session) = (self.clone(), session.clone());
        self.shared.tasks.spawn(async move {
            for failures in 0.. {
                let pause = session
                    .ended
                    .run_until_cancelled(tokio::time::sleep(backoff::delay(failures)));
                let is_stopping = account
                    .shared
                    .stopping
                    .run_until_cancelled(pause)
                    .await
                    .is_none();
                if is_stopping || !session.is_unsaved() || account.save_once(&session).await {
                    break;
                }
            }
            session.state.lock().is_retrying = false;
        });
    }

    /// Removes the stored login. Called right after [`Self::replace`], its turn comes before any newer login's.
    pub(super) async fn delete(&self) -> Result<Option<Error>> {
        let _turn = self.store_turn.lock().await;
        self.shared.ports.store.delete(&self.name).await
    }

    /// Says whether nothing is left unsaved.
    pub(super) async fn save_before_exit(&self) -> bool {
        let Some(session) = self.current() else {
            return true;
        };
        for _ in 0..LAST_TRIES {
            if !session.is_unsaved() || self.save_once(&session).await {
                return true;
            }
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
        false
    }

    /// Drops the session once its refresh, if any, has been stored.
    pub(super) async fn unload(&self, sealer: &dyn Sealer) -> Result<()> {
        let Some(session) = self.current() else {
            return Ok(());
        };
        session.state.lock().drop_tokens();
        let _refresh_turn = session.refresh_turn.lock().await;
        let _store_turn = self.store_turn.lock().await;
        if !session.ended.is_cancelled() {
            let persistence = session.state.lock().persistence.clone();
            self.replace(match persistence {
                Persistence::In(Place::Keyring | Place::File) => Slot::Unloaded,
                persistence => Slot::Sealed(
                    sealer.seal(&record::encode(&*session.record()))?,
                    persistence,
                ),
            });
        }
        Ok(())
    }

    pub(super) fn unseal(self: &Arc<Self>, sealer: &dyn Sealer) {
        let Slot::Sealed(sealed, persistence) = self.slot.lock().clone() else {
            return;
        };
        let Some(record) = sealer
            .open(&sealed)
            .and_then(|bytes| record::decode(&bytes).ok())
        else {
            self.replace(Slot::Unloaded);
            return;
        };
        let (account, session) = (self.clone(), Session::new(self, record, persistence));
        self.replace(Slot::Active(session.clone()));
        if session.is_unsaved() {
            self.shared
                .tasks
                .spawn(async move { account.save(&session).await });
        }
    }

    async fn read_store(self: &Arc<Self>) -> Result<()> {
        let asked = tokio::time::Instant::now();
        let mut last_failure = self.store_turn.lock().await;
        if !matches!(*self.slot.lock(), Slot::Unloaded) {
            return Ok(());
        }
        if let Some((_, error)) = last_failure.as_ref().filter(|(when, _)| *when > asked) {
            return Err(error.clone());
        }
        let loaded = self.shared.ports.store.load(&self.name).await;
        let loaded = loaded
            .map_err(|error| error.context(format!("cannot read the login to `{}`", self.name)));
        *last_failure = loaded
            .as_ref()
            .err()
            .map(|error| (tokio::time::Instant::now(), error.clone()));
        let slot = match loaded? {
            Loaded::Absent => Slot::SignedOut,
            Loaded::Found(record, place) => {
                Slot::Active(Session::new(self, record, Persistence::In(place)))
            }
            Loaded::SetAside(place) => {
                let message = format!(
                    "the stored login to `{}` was corrupt, and has been set aside as {place}",
                    self.name
                );
                let error = Error::new(Reason::LoginRequired, message)
                    .with_remedy(format!("run `auth-client login {}`", self.name));
                self.shared.ports.observer.lapsed(&self.name, &error);
                Slot::Lapsed(error)
            }
        };
        self.shared.check_unlocked()?;
        let mut present = self.slot.lock();
        if matches!(*present, Slot::Unloaded) {
            *present = slot;
            self.shared.upkeep.notify_one();
        }
        Ok(())
    }

    /// Says whether there is nothing left to do.
    async fn save_once(&self, session: &Session) -> bool {
        let _turn = self.store_turn.lock().await;
        if session.ended.is_cancelled() {
            return true;
        }
        let record = session.record();
        let is_new = matches!(
            session.state.lock().persistence,
            Persistence::Unsaved { is_new: true, .. }
        );
        let saved = self
            .shared
            .ports
            .store
            .save(&self.name, &record, is_new)
            .await;
        // The login that this one replaces must not come back after a restart.
        if is_new && saved.is_err() && !session.state.lock().is_retrying {
            let _ = self.shared.ports.store.delete(&self.name).await;
        }
        let mut state = session.state.lock();
        state.persistence = match saved {
            Ok(place) if Arc::ptr_eq(&record, &state.record) => Persistence::In(place),
            // A refresh has rotated the token meanwhile, and its own save is next in turn.
            Ok(_) => Persistence::Unsaved {
                is_new: false,
                cause: None,
            },
            Err(cause) => {
                tracing::warn!(
                    "cannot store the login to `{}`, so it is kept in memory: {cause}",
                    self.name
                );
                Persistence::Unsaved {
                    is_new,
                    cause: Some(cause),
                }
            }
        };
        matches!(state.persistence, Persistence::In(_))
    }
}
