//! The thread that calls the keyring.
//!
//! A thread that is stuck can be replaced, but only while it is reading: one that woke up later must
//! never write its older value over its successor's.

use std::collections::VecDeque;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use tokio::runtime::Handle;
use tokio::sync::oneshot;
use tokio::time::Instant;

use super::{Connect, Entries};
use crate::platform::KeyringError;
use crate::store::{Bytes, names};

/// The entry's value after a read, and `None` after a change.
pub(super) type Outcome = Result<Option<Bytes>, KeyringError>;

pub(super) struct Job {
    name: String,
    action: Action,
    reply: oneshot::Sender<Outcome>,
}

pub(super) enum Action {
    Get,
    Set(Bytes),
    Delete,
}

/// The thread's handle. Dropping it lets the thread end.
pub(super) struct Worker {
    shared: Arc<Shared>,
    thread: JoinHandle<()>,
}

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    activity: Activity,
    queue: VecDeque<Job>,
}

#[derive(Clone, Copy, Default)]
enum Activity {
    #[default]
    Idle,
    /// It has changed no entry that matters since the job began, and can safely be given up.
    Reading {
        since: Instant,
    },
    Changing {
        since: Instant,
    },
    /// It has been given up, and must change nothing more.
    Dismissed,
}

impl Job {
    pub(super) fn new(name: &str, action: Action) -> (Self, oneshot::Receiver<Outcome>) {
        let (reply, receiver) = oneshot::channel();
        let job = Self {
            name: name.to_owned(),
            action,
            reply,
        };
        (job, receiver)
    }
}

impl Worker {
    pub(super) fn start(connect: Arc<dyn Connect>) -> Result<Self, KeyringError> {
        let shared = Arc::<Shared>::default();
        let thread = Thread {
            shared: shared.clone(),
            connect,
            runtime: Handle::current(),
        };

        let thread = std::thread::Builder::new()
            .name("keyring".into())
            .spawn(|| thread.run())
            .map_err(|cause| KeyringError::Failed(cause.to_string()))?;
        Ok(Self { shared, thread })
    }

    /// Queues a job. Those whose callers have left are dropped, so a hung keyring builds no backlog.
    pub(super) fn give(&self, job: Job) {
        let mut state = self.shared.state.lock();
        state.queue.retain(|queued| !queued.reply.is_closed());
        state.queue.push_back(job);
        self.shared.changed.notify_one();
    }

    /// When the job in progress began.
    pub(super) fn busy_since(&self) -> Option<Instant> {
        match self.shared.state.lock().activity {
            Activity::Reading { since } | Activity::Changing { since } => Some(since),
            Activity::Idle | Activity::Dismissed => None,
        }
    }

    /// Gives the worker back, unless its thread has died or has been reading for `limit`.
    pub(super) fn unless_stuck(self, limit: Duration) -> Option<Self> {
        let mut state = self.shared.state.lock();
        let is_stuck =
            matches!(state.activity, Activity::Reading { since } if since.elapsed() >= limit);
        if is_stuck || self.thread.is_finished() {
            // Under the same lock, so that it cannot begin a change in between.
            state.activity = Activity::Dismissed;
            return None;
        }

        drop(state);
        Some(self)
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        let mut state = self.shared.state.lock();
        state.activity = Activity::Dismissed;
        state.queue.clear();
        self.shared.changed.notify_one();
    }
}

/// What the thread itself holds.
struct Thread {
    shared: Arc<Shared>,
    connect: Arc<dyn Connect>,
    runtime: Handle,
}

impl Thread {
    fn run(self) {
        let mut open = None;

        while let Some(job) = self.next_job() {
            let outcome = self.perform_connected(&mut open, &job);
            self.finish_job();
            let _ = job.reply.send(outcome);
        }
    }

    /// Waits for a job whose caller is still there. `None` means that the thread is dismissed.
    fn next_job(&self) -> Option<Job> {
        let mut state = self.shared.state.lock();
        loop {
            if matches!(state.activity, Activity::Dismissed) {
                return None;
            }
            match state.queue.pop_front() {
                None => self.shared.changed.wait(&mut state),
                Some(job) if job.reply.is_closed() => {}
                Some(job) => {
                    state.activity = Activity::Reading { since: self.now() };
                    return Some(job);
                }
            }
        }
    }

    fn finish_job(&self) {
        let mut state = self.shared.state.lock();
        if !matches!(state.activity, Activity::Dismissed) {
            state.activity = Activity::Idle;
        }
    }

    /// Uses the open connection, and a new one if that fails: a keyring that has restarted no longer
    /// knows the old one.
    fn perform_connected(&self, open: &mut Option<Box<dyn Entries>>, job: &Job) -> Outcome {
        if let Some(entries) = open {
            match self.perform(&**entries, job) {
                Err(KeyringError::Failed(_) | KeyringError::Absent(_)) => *open = None,
                outcome => return outcome,
            }
        }

        let entries = open.insert(self.connect.connect()?);
        self.perform(&**entries, job)
    }

    fn perform(&self, entries: &dyn Entries, job: &Job) -> Outcome {
        match &job.action {
            Action::Get => return entries.get(&job.name),
            Action::Set(value) => {
                self.prepare_change(entries, job)?;
                entries.set(&job.name, value)?;
            }
            Action::Delete => {
                self.prepare_change(entries, job)?;
                entries.delete(&job.name)?;
            }
        }
        Ok(None)
    }

    /// Brings up any prompt while giving up is still safe, and then rules giving up out.
    fn prepare_change(&self, entries: &dyn Entries, job: &Job) -> Result<(), KeyringError> {
        match (entries.get(&job.name), &job.action) {
            (Err(error @ (KeyringError::Locked | KeyringError::Absent(_))), _) => {
                return Err(error);
            }
            // With no entry to read, only a write brings up the prompt.
            (Ok(None), Action::Set(_)) => {
                let scratch = names::scratch(&job.name);
                entries.set(&scratch, b"-")?;
                entries.delete(&scratch)?;
            }
            // An entry that cannot be read can still be replaced or removed.
            _ => {}
        }

        let mut state = self.shared.state.lock();
        let (Activity::Reading { since } | Activity::Changing { since }) = state.activity else {
            return Err(KeyringError::Silent);
        };
        state.activity = Activity::Changing { since };
        Ok(())
    }

    /// The time on the clock of the runtime that waits for this thread.
    fn now(&self) -> Instant {
        let _entered = self.runtime.enter();
        Instant::now()
    }
}
