//! `lock` and `unlock`: all that has to happen with them.

use std::sync::Arc;

use authd_proto::Result;
use secrecy::SecretString;

use crate::audit::{Action, Audit, Event};
use crate::broker::Broker;
use crate::caller::Caller;
use crate::login::PendingLogins;
use crate::policy::{AgentLock, Confirmations};

pub(crate) struct Locking {
    pub lock: AgentLock,
    pub broker: Arc<Broker>,
    pub pending: Arc<PendingLogins>,
    pub confirmations: Arc<Confirmations>,
    pub audit: Arc<Audit>,
}

impl Locking {
    /// Locks the daemon, and returns a warning for each login that the store has yet to take.
    pub(crate) async fn lock(
        &self,
        caller: &Arc<Caller>,
        passphrase: SecretString,
    ) -> Result<Vec<String>> {
        self.pending.cancel(None);
        let result = self.lock.lock(self.broker.clone(), passphrase).await;
        self.confirmations.forget();

        self.record(Action::Lock, caller, &result);
        result.map(|()| self.broker.unsaved_warnings())
    }

    pub(crate) async fn unlock(
        &self,
        caller: &Arc<Caller>,
        passphrase: SecretString,
    ) -> Result<()> {
        let result = self.lock.unlock(self.broker.clone(), passphrase).await;
        self.record(Action::Unlock, caller, &result);
        result
    }

    fn record(&self, action: Action, caller: &Arc<Caller>, result: &Result<()>) {
        let event = Event::new(action, Some(caller.clone()));
        self.audit.record(event.failed(result.clone().err()));
    }
}
