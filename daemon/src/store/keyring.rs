//! The OS keyring, on a thread of its own and with a deadline, since its calls block and may prompt.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::oneshot;
use zeroize::Zeroizing;

pub(super) use crate::platform::KeyringError;

/// How long a caller waits for one keyring call.
const DEADLINE: Duration = Duration::from_secs(4);

/// An unlock prompt can outlive its keyring and never return. After this long, a new thread takes over.
const GIVE_UP_ON_READ: Duration = Duration::from_secs(120);

pub(super) type Bytes = Zeroizing<Vec<u8>>;

/// An open keyring. Every call may block.
pub(super) trait Entries {
    fn get(&self, name: &str) -> Result<Option<Bytes>, KeyringError>;
    fn set(&self, name: &str, value: &[u8]) -> Result<(), KeyringError>;
    /// A missing entry is no error.
    fn delete(&self, name: &str) -> Result<(), KeyringError>;
}

pub(super) type Connect = Arc<dyn Fn() -> Result<Box<dyn Entries>, KeyringError> + Send + Sync>;

pub(super) struct Keyring {
    connect: Connect,
    worker: Mutex<Option<Worker>>,
}

struct Worker {
    jobs: mpsc::Sender<Job>,
    progress: Arc<Progress>,
}

#[derive(Default)]
struct Progress {
    /// When the present job began, and whether it has started to change the entry.
    job: Mutex<Option<(Instant, bool)>>,
    is_replaced: AtomicBool,
}

struct Job {
    name: String,
    action: Action,
    reply: oneshot::Sender<Result<Option<Bytes>, KeyringError>>,
}

enum Action {
    Get,
    Set(Bytes),
    Delete,
}

impl Keyring {
    pub(super) fn new(connect: Connect) -> Self {
        Self {
            connect,
            worker: Mutex::new(None),
        }
    }

    pub(super) async fn get(&self, name: &str) -> Result<Option<Bytes>, KeyringError> {
        self.call(name, Action::Get).await
    }

    pub(super) async fn set(&self, name: &str, value: &[u8]) -> Result<(), KeyringError> {
        self.call(name, Action::Set(Zeroizing::new(value.to_vec())))
            .await
            .map(drop)
    }

    pub(super) async fn delete(&self, name: &str) -> Result<(), KeyringError> {
        self.call(name, Action::Delete).await.map(drop)
    }

    async fn call(&self, name: &str, action: Action) -> Result<Option<Bytes>, KeyringError> {
        let (reply, replied) = oneshot::channel();
        self.submit(Job {
            name: name.to_owned(),
            action,
            reply,
        })?;
        match tokio::time::timeout(DEADLINE, replied).await {
            Ok(Ok(result)) => result,
            Ok(Err(_)) => Err(KeyringError::Failed("its thread ended".into())),
            Err(_) => Err(KeyringError::Silent),
        }
    }

    fn submit(&self, mut job: Job) -> Result<(), KeyringError> {
        let mut slot = self.worker.lock();
        if let Some(worker) = slot.as_ref() {
            let present = worker.progress.job.lock();
            match *present {
                Some((began, false)) if began.elapsed() > GIVE_UP_ON_READ => {
                    worker.progress.is_replaced.store(true, Ordering::SeqCst);
                }
                Some((began, _)) if began.elapsed() > DEADLINE => return Err(KeyringError::Silent),
                _ => match worker.jobs.send(job) {
                    Ok(()) => return Ok(()),
                    Err(unsent) => job = unsent.0,
                },
            }
        }
        let (jobs, queue) = mpsc::channel();
        let progress = Arc::<Progress>::default();
        let (connect, shared) = (self.connect.clone(), progress.clone());
        std::thread::Builder::new()
            .name("keyring".into())
            .spawn(move || work(std::iter::once(job).chain(queue), &connect, &shared))
            .map_err(|cause| KeyringError::Failed(cause.to_string()))?;
        *slot = Some(Worker { jobs, progress });
        Ok(())
    }
}

fn work(jobs: impl Iterator<Item = Job>, connect: &Connect, progress: &Progress) {
    let mut open: Option<Box<dyn Entries>> = None;
    for job in jobs.filter(|job| !job.reply.is_closed()) {
        *progress.job.lock() = Some((Instant::now(), false));
        // A keyring that has restarted no longer knows the old connection.
        let mut result = open
            .as_deref()
            .map(|entries| perform(entries, &job, progress));
        if matches!(
            result,
            None | Some(Err(KeyringError::Failed(_) | KeyringError::Absent(_)))
        ) {
            open = None;
            result = Some(
                connect().and_then(|entries| perform(&**open.insert(entries), &job, progress)),
            );
        }
        *progress.job.lock() = None;
        if let Some(result) = result {
            let _ = job.reply.send(result);
        }
    }
}

/// Reads first even for a change, so that any wait for a prompt happens where giving up is safe: a thread
/// that has been replaced must never write its older value over its successor's.
fn perform(
    entries: &dyn Entries,
    job: &Job,
    progress: &Progress,
) -> Result<Option<Bytes>, KeyringError> {
    let old = entries.get(&job.name);
    if matches!(
        (&job.action, &old),
        (Action::Get, _) | (_, Err(KeyringError::Locked | KeyringError::Absent(_)))
    ) {
        return old;
    }
    // With no entry to read, only a write brings up the prompt.
    if let (Action::Set(_), Ok(None)) = (&job.action, &old) {
        let scratch = format!("{}{}", super::SEPARATOR, job.name);
        entries
            .set(&scratch, b"-")
            .and_then(|()| entries.delete(&scratch))?;
    }
    if let Some((_, is_changing)) = progress.job.lock().as_mut() {
        if progress.is_replaced.load(Ordering::SeqCst) {
            return Err(KeyringError::Silent);
        }
        *is_changing = true;
    }
    match &job.action {
        Action::Set(value) => entries.set(&job.name, value).map(|()| None),
        _ => entries.delete(&job.name).map(|()| None),
    }
}
