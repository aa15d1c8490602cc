//! The state of one provider's login, and every way in which it changes. No I/O happens here.
//!
//! `docs/architecture.md` has the diagram. A change that comes from work on a [`Session`] names
//! that session, and does nothing once another has taken its place. That is why a late result can
//! never undo a logout or a newer login.

use std::sync::Arc;

use authd_proto::Error;
use parking_lot::Mutex;
use tokio::sync::watch;

use super::session::Session;
use crate::store::{Place, Record};

#[derive(Clone)]
pub(super) enum LoginState {
    /// The store has not been read.
    Unloaded,
    SignedOut,
    /// There was a login, and this is why there is none now.
    Ended(Error),
    Active(ActiveLogin),
    /// The daemon is locked, and this login belongs in no store, so it is kept encrypted.
    Sealed(Vec<u8>),
}

#[derive(Clone)]
pub(super) struct ActiveLogin {
    pub session: Arc<Session>,
    pub record: Arc<Record>,
    pub storage: Storage,
    pub health: Health,
}

/// Whether the store has the newest record.
#[derive(Clone)]
pub(super) enum Storage {
    Stored(Place),
    /// A write is under way, or next in turn.
    Pending(Write),
    /// The last write failed, and a task is trying again.
    Failing(Write, Error),
}

/// Whether the store has seen this login before. A first write may choose its place.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Write {
    First,
    Update,
}

/// What the last refresh showed.
#[derive(Clone)]
pub(super) enum Health {
    Good,
    /// No readable answer came, so the provider may have rotated the refresh token.
    InDoubt,
    /// The login needs the person. It is kept in case the provider relents.
    Refused(Error),
}

/// Whether a change put the login into a state that it was not in before.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Transition {
    Entered,
    Unchanged,
}

impl ActiveLogin {
    pub(super) fn new(session: Arc<Session>, record: Record, storage: Storage) -> Self {
        Self {
            session,
            record: Arc::new(record),
            storage,
            health: Health::Good,
        }
    }
}

impl Storage {
    /// The write that is still to be made, if one is.
    pub(super) fn pending(&self) -> Option<Write> {
        match self {
            Self::Stored(_) => None,
            Self::Pending(write) | Self::Failing(write, _) => Some(*write),
        }
    }
}

/// A [`LoginState`] that changes only through the methods here.
pub(super) struct Login {
    state: Mutex<LoginState>,
    /// Told when a login begins or ends.
    changes: watch::Sender<()>,
}

impl Login {
    pub(super) fn new(changes: watch::Sender<()>) -> Self {
        Self {
            state: Mutex::new(LoginState::Unloaded),
            changes,
        }
    }

    pub(super) fn state(&self) -> LoginState {
        self.state.lock().clone()
    }

    pub(super) fn active(&self) -> Option<ActiveLogin> {
        match &*self.state.lock() {
            LoginState::Active(active) => Some(active.clone()),
            _ => None,
        }
    }

    /// The login, if it is still this session's.
    pub(super) fn of(&self, session: &Session) -> Option<ActiveLogin> {
        self.update(session, |active| active.clone())
    }

    /// Unloaded to what the store held. A sign-in or a logout that came first stands.
    pub(super) fn load(&self, found: LoginState) {
        let mut state = self.state.lock();
        if matches!(*state, LoginState::Unloaded) {
            *state = found;
        }
    }

    /// Any state to Active.
    pub(super) fn sign_in(&self, active: ActiveLogin) {
        self.replace(&mut self.state.lock(), LoginState::Active(active));
    }

    /// Any state to SignedOut. Returns the login that there was.
    pub(super) fn sign_out(&self) -> Option<ActiveLogin> {
        self.replace(&mut self.state.lock(), LoginState::SignedOut)
    }

    /// Active to Ended, on the provider's word.
    pub(super) fn end(&self, session: &Session, cause: Error) {
        self.leave(session, LoginState::Ended(cause));
    }

    /// Active to Unloaded, when the daemon is locked and the store has the login.
    pub(super) fn unload(&self, session: &Session) {
        self.leave(session, LoginState::Unloaded);
    }

    /// Active to Sealed, when the daemon is locked and the login belongs in no store.
    pub(super) fn seal(&self, session: &Session, sealed: Vec<u8>) {
        self.leave(session, LoginState::Sealed(sealed));
    }

    /// Sealed to Active, or to Unloaded if the seal did not open.
    pub(super) fn unseal(&self, opened: Option<ActiveLogin>) {
        let mut state = self.state.lock();
        if matches!(*state, LoginState::Sealed(_)) {
            self.replace(
                &mut state,
                opened.map_or(LoginState::Unloaded, LoginState::Active),
            );
        }
    }

    /// A refresh succeeded: any health to Good.
    pub(super) fn refresh_succeeded(&self, session: &Session) {
        self.update(session, |active| active.health = Health::Good);
    }

    /// A refresh got no readable answer: Good to InDoubt.
    pub(super) fn refresh_unanswered(&self, session: &Session) {
        self.update(session, |active| {
            if matches!(active.health, Health::Good) {
                active.health = Health::InDoubt;
            }
        });
    }

    /// A refresh was refused: any health to Refused.
    pub(super) fn refresh_refused(&self, session: &Session, cause: Error) -> Transition {
        let before = self.update(session, |active| {
            std::mem::replace(&mut active.health, Health::Refused(cause))
        });

        match before {
            Some(Health::Good | Health::InDoubt) => Transition::Entered,
            Some(Health::Refused(_)) | None => Transition::Unchanged,
        }
    }

    /// The record has changed, as at a rotation: Stored to Pending.
    pub(super) fn record_changed(&self, session: &Session, record: Record) {
        self.update(session, |active| {
            active.record = Arc::new(record);
            if matches!(active.storage, Storage::Stored(_)) {
                active.storage = Storage::Pending(Write::Update);
            }
        });
    }

    /// A record was written: to Stored, or to Pending if it has changed again meanwhile.
    pub(super) fn write_succeeded(&self, session: &Session, written: &Arc<Record>, place: Place) {
        self.update(session, |active| {
            active.storage = if Arc::ptr_eq(written, &active.record) {
                Storage::Stored(place)
            } else {
                Storage::Pending(Write::Update)
            };
        });
    }

    /// A write failed: any storage to Failing.
    pub(super) fn write_failed(&self, session: &Session, cause: Error) -> Transition {
        let before = self.update(session, |active| {
            let write = active.storage.pending().unwrap_or(Write::Update);
            std::mem::replace(&mut active.storage, Storage::Failing(write, cause))
        });

        match before {
            Some(Storage::Stored(_) | Storage::Pending(_)) => Transition::Entered,
            Some(Storage::Failing(..)) | None => Transition::Unchanged,
        }
    }

    /// Runs `change` if the login is still this session's.
    fn update<T>(
        &self,
        session: &Session,
        change: impl FnOnce(&mut ActiveLogin) -> T,
    ) -> Option<T> {
        match &mut *self.state.lock() {
            LoginState::Active(active) if is_same(active, session) => Some(change(active)),
            _ => None,
        }
    }

    /// Moves to `next` if the login is still this session's.
    fn leave(&self, session: &Session, next: LoginState) {
        let mut state = self.state.lock();
        if matches!(&*state, LoginState::Active(active) if is_same(active, session)) {
            self.replace(&mut state, next);
        }
    }

    /// Moves to `next`, and ends the session that this displaces.
    fn replace(&self, state: &mut LoginState, next: LoginState) -> Option<ActiveLogin> {
        let before = std::mem::replace(state, next);
        self.changes.send_replace(());

        let LoginState::Active(displaced) = before else {
            return None;
        };
        displaced.session.end();
        Some(displaced)
    }
}

fn is_same(active: &ActiveLogin, session: &Session) -> bool {
    std::ptr::eq(Arc::as_ptr(&active.session), session)
}
