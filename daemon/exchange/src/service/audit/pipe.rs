//! The trail in a pipe. One task gathers the lines, and they are written off the runtime's threads,
//! so a reader that stalls holds up only the decisions that wait for their lines.

use std::io::{self, Write};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::runtime::Runtime;
use tokio::sync::{mpsc, oneshot};

use super::Written;
use crate::service::lock;

/// How long a decision waits for its line to be written.
const WRITE_TIMEOUT: Duration = Duration::from_secs(5);

const STALLED: &str = "nothing is reading it; restart its reader, or send it to a file";

pub(in crate::service) struct PipeTrail {
    queue: mpsc::UnboundedSender<Entry>,
    /// When the write that is under way began.
    writing_since: Arc<Mutex<Option<Instant>>>,
}

/// A line on its way to stdout.
struct Entry {
    text: Vec<u8>,
    /// After this its request has been refused, whatever the line says.
    deadline: Instant,
    done: oneshot::Sender<Written>,
}

impl PipeTrail {
    pub(super) fn start(runtime: &Runtime) -> Self {
        let (queue, entries) = mpsc::unbounded_channel();
        let writing_since = Arc::<Mutex<Option<Instant>>>::default();
        runtime.spawn(write_entries(entries, writing_since.clone()));

        Self {
            queue,
            writing_since,
        }
    }

    pub(super) async fn write(&self, text: Vec<u8>) -> Written {
        // Refusing at once also bounds the queue.
        if self.is_stalled() {
            return Err(STALLED.into());
        }

        let (done, outcome) = oneshot::channel();
        let deadline = Instant::now() + WRITE_TIMEOUT;
        let entry = Entry {
            text,
            deadline,
            done,
        };
        self.queue.send(entry).map_err(|cause| cause.to_string())?;

        match tokio::time::timeout_at(deadline.into(), outcome).await {
            Ok(Ok(written)) => written,
            _ => Err(STALLED.into()),
        }
    }

    pub(super) fn is_stalled(&self) -> bool {
        lock(&self.writing_since).is_some_and(|start| start.elapsed() >= WRITE_TIMEOUT)
    }
}

async fn write_entries(
    mut entries: mpsc::UnboundedReceiver<Entry>,
    writing_since: Arc<Mutex<Option<Instant>>>,
) {
    while let Some(first) = entries.recv().await {
        let mut batch = vec![first];
        batch.extend(std::iter::from_fn(|| entries.try_recv().ok()));

        let now = Instant::now();
        batch.retain(|entry| entry.deadline > now);
        let lines: Vec<&[u8]> = batch.iter().map(|entry| &*entry.text).collect();

        *lock(&writing_since) = Some(now);
        let written = write_to_stdout(lines.concat()).await;
        *lock(&writing_since) = None;

        let written = written.map_err(|cause| cause.to_string());
        for entry in batch {
            let _ = entry.done.send(written.clone());
        }
    }
}

async fn write_to_stdout(text: Vec<u8>) -> io::Result<()> {
    tokio::task::spawn_blocking(move || io::stdout().write_all(&text)).await?
}
