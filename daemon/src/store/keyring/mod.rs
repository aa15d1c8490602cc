//! The OS keyring. Its calls block and may prompt, so they run on a thread of their own, and callers
//! wait for them only so long.

mod os;
mod pieces;
mod plain_text;
#[cfg(test)]
mod tests;
mod worker;

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::oneshot;
use tokio::time::{Instant, timeout_at};

use super::Bytes;
use super::waits::Waits;
use crate::platform::KeyringError;
pub(super) use os::System;
use worker::{Action, Job, Outcome, Worker};

/// A call that takes longer may be showing a prompt.
const USUAL_TIME: Duration = Duration::from_secs(1);

/// How long a caller waits for a call that shows no prompt.
const CALL_TIME: Duration = Duration::from_secs(4);

/// How long a caller waits for the person to answer a prompt.
const PROMPT_TIME: Duration = Duration::from_secs(60);

/// A prompt can outlive its keyring and never return. After this long, a new thread takes over.
const GIVE_UP_TIME: Duration = Duration::from_secs(120);

const PROMPT_NOTICE: &str = "waiting up to 60 s for the keyring; answer its prompt on your desktop";

/// An open keyring. Every call may block.
pub(super) trait Entries {
    fn get(&self, name: &str) -> Result<Option<Bytes>, KeyringError>;

    fn set(&self, name: &str, value: &[u8]) -> Result<(), KeyringError>;

    /// Removes an entry. A missing one is no error.
    fn delete(&self, name: &str) -> Result<(), KeyringError>;
}

/// A way to reach a keyring. Every call may block.
pub(super) trait Connect: Send + Sync {
    fn connect(&self) -> Result<Box<dyn Entries>, KeyringError>;

    /// Whether a call that has not returned may be waiting for the person, rather than hung.
    fn may_be_prompting(&self) -> bool;
}

/// How long a caller will wait.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Patience {
    /// For [`CALL_TIME`].
    Brief,
    /// For [`PROMPT_TIME`], unless the keyring is hung.
    ForPrompt,
}

pub(super) struct Keyring {
    connect: Arc<dyn Connect>,
    waits: Arc<Waits>,
    worker: Mutex<Option<Worker>>,
    /// The unanswered [`Connect::may_be_prompting`]. Callers share it, so that a hung keyring holds
    /// one more thread and not one for each.
    inquiry: tokio::sync::Mutex<Option<Inquiry>>,
}

struct Inquiry {
    deadline: Instant,
    answer: oneshot::Receiver<bool>,
}

/// A job that the worker has been given.
struct Submitted {
    reply: oneshot::Receiver<Outcome>,
    /// When the worker began this job, or the one that this is queued behind.
    busy_since: Instant,
}

impl Keyring {
    pub(super) fn new(connect: Arc<dyn Connect>, waits: Arc<Waits>) -> Self {
        Self {
            connect,
            waits,
            worker: Mutex::default(),
            inquiry: tokio::sync::Mutex::default(),
        }
    }

    pub(super) async fn get(&self, name: &str, patience: Patience) -> Outcome {
        self.call(name, Action::Get, patience).await
    }

    pub(super) async fn set(
        &self,
        name: &str,
        value: &[u8],
        patience: Patience,
    ) -> Result<(), KeyringError> {
        let action = Action::Set(Bytes::new(value.to_vec()));
        self.call(name, action, patience).await?;
        Ok(())
    }

    pub(super) async fn delete(&self, name: &str) -> Result<(), KeyringError> {
        self.call(name, Action::Delete, Patience::Brief).await?;
        Ok(())
    }

    async fn call(&self, name: &str, action: Action, patience: Patience) -> Outcome {
        let Submitted { reply, busy_since } = self.submit(name, action)?;

        tokio::select! {
            biased;
            outcome = reply => outcome.unwrap_or_else(|_| Err(thread_ended())),
            () = self.run_out(patience, busy_since) => Err(KeyringError::Silent),
        }
    }

    /// Returns when the caller has waited long enough.
    async fn run_out(&self, patience: Patience, busy_since: Instant) {
        if patience == Patience::ForPrompt {
            let deadline = (Instant::now() + PROMPT_TIME).min(busy_since + GIVE_UP_TIME);
            tokio::time::sleep_until(busy_since + USUAL_TIME).await;

            if self.may_be_prompting().await {
                let prompt = tokio::time::sleep_until(deadline);
                self.waits.during(PROMPT_NOTICE, prompt).await;
            }
        }

        tokio::time::sleep_until(busy_since + CALL_TIME).await;
    }

    async fn may_be_prompting(&self) -> bool {
        let mut slot = self.inquiry.lock().await;
        let inquiry = slot.get_or_insert_with(|| Inquiry::start(self.connect.clone()));

        let Ok(answer) = timeout_at(inquiry.deadline, &mut inquiry.answer).await else {
            return false;
        };
        *slot = None;
        answer.unwrap_or(false)
    }

    /// Queues a job, with a new worker if there is none or it has to be given up.
    fn submit(&self, name: &str, action: Action) -> Result<Submitted, KeyringError> {
        let mut slot = self.worker.lock();
        let usable = slot.take().and_then(|old| old.unless_stuck(GIVE_UP_TIME));
        let worker = match usable {
            Some(worker) => slot.insert(worker),
            None => slot.insert(Worker::start(self.connect.clone())?),
        };

        let busy_since = worker.busy_since().unwrap_or_else(Instant::now);
        let (job, reply) = Job::new(name, action);
        worker.give(job);
        Ok(Submitted { reply, busy_since })
    }
}

impl Inquiry {
    fn start(connect: Arc<dyn Connect>) -> Self {
        let (sender, answer) = oneshot::channel();
        // If no thread can be had, the sender is dropped, which counts as no.
        let _ = std::thread::Builder::new()
            .name("keyring-inquiry".into())
            .spawn(move || sender.send(connect.may_be_prompting()));

        Self {
            deadline: Instant::now() + CALL_TIME.saturating_sub(USUAL_TIME),
            answer,
        }
    }
}

fn thread_ended() -> KeyringError {
    KeyringError::Failed("its thread ended".into())
}
