//! The audit trail: one line of JSON on stdout for each decision.
//!
//! One task gathers the lines, so those that wait together cost one write. A pipe or a terminal is
//! written off the runtime's threads, so a reader that stalls holds up only the decisions that wait
//! for their lines.

use std::io::{self, Write};
use std::net::IpAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use serde::Serialize;
use tokio::runtime::Runtime;
use tokio::sync::{mpsc, oneshot};

use super::lock;
use crate::error::Error;
use crate::platform::stdout_is_a_file;

/// How long a decision waits for its line to be written.
const WRITE_TIMEOUT: Duration = Duration::from_secs(5);

/// Room for nearly any line, so that its buffer need not grow.
const USUAL_LINE_BYTES: usize = 512;

/// Who asked for what. Only verified claims and well-formed names get here, so it never holds a
/// secret.
#[derive(Default, Serialize)]
pub(super) struct Facts {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub issuer: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub subject: Option<String>,
    /// The org that was asked for, or else the credential's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub org: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub workspace: Option<String>,
    /// The org token that was minted or shown.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub jti: Option<String>,
    /// The provider's token that was shown.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub provider_jti: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub session_id: Option<String>,
}

#[derive(Serialize)]
pub(super) struct Line<'a> {
    pub time: String,
    pub action: &'static str,
    pub outcome: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<&'static str>,
    pub status: u16,
    pub peer: IpAddr,
    #[serde(flatten)]
    pub facts: &'a Facts,
}

pub(super) struct Trail {
    queue: mpsc::UnboundedSender<Entry>,
    /// When the write that is under way began.
    writing_since: Arc<Mutex<Option<Instant>>>,
}

impl Trail {
    pub(super) fn start(runtime: &Runtime) -> Self {
        let (queue, entries) = mpsc::unbounded_channel();
        let writing_since = Arc::<Mutex<Option<Instant>>>::default();
        runtime.spawn(write_entries(entries, writing_since.clone()));

        Self {
            queue,
            writing_since,
        }
    }

    /// Returns once the line has been handed to the system.
    pub(super) async fn record(&self, line: &Line<'_>) -> Result<(), Error> {
        // Refusing at once also bounds the queue.
        if self.is_stalled() {
            return Err(stalled());
        }

        let mut text = Vec::with_capacity(USUAL_LINE_BYTES);
        serde_json::to_writer(&mut text, line).map_err(cannot_write)?;
        text.push(b'\n');

        let (done, outcome) = oneshot::channel();
        let deadline = Instant::now() + WRITE_TIMEOUT;
        let entry = Entry {
            text,
            deadline,
            done,
        };
        self.queue.send(entry).map_err(cannot_write)?;

        match tokio::time::timeout_at(deadline.into(), outcome).await {
            Ok(Ok(written)) => written,
            _ => Err(stalled()),
        }
    }

    /// Whether a write has been stuck for longer than a decision waits.
    pub(super) fn is_stalled(&self) -> bool {
        lock(&self.writing_since).is_some_and(|start| start.elapsed() >= WRITE_TIMEOUT)
    }
}

/// A line on its way to stdout.
struct Entry {
    text: Vec<u8>,
    /// After this its request has been refused, whatever the line says.
    deadline: Instant,
    done: oneshot::Sender<Result<(), Error>>,
}

async fn write_entries(
    mut entries: mpsc::UnboundedReceiver<Entry>,
    writing_since: Arc<Mutex<Option<Instant>>>,
) {
    let is_file = stdout_is_a_file();

    while let Some(first) = entries.recv().await {
        // Requests that are ready to run get to add their lines first.
        tokio::task::yield_now().await;
        let mut batch = vec![first];
        batch.extend(std::iter::from_fn(|| entries.try_recv().ok()));

        let now = Instant::now();
        batch.retain(|entry| entry.deadline > now);
        let lines: Vec<&[u8]> = batch.iter().map(|entry| &*entry.text).collect();

        *lock(&writing_since) = Some(now);
        let written = write_to_stdout(lines.concat(), is_file).await;
        *lock(&writing_since) = None;

        for entry in batch {
            let _ = entry
                .done
                .send(written.as_ref().copied().map_err(cannot_write));
        }
    }
}

async fn write_to_stdout(text: Vec<u8>, is_file: bool) -> io::Result<()> {
    // A file waits for no reader, and the hand-over to a thread would cost more than the write.
    if is_file {
        return io::stdout().write_all(&text);
    }

    tokio::task::spawn_blocking(move || io::stdout().write_all(&text)).await?
}

fn stalled() -> Error {
    cannot_write("nothing is reading it; restart its reader, or send it to a file")
}

fn cannot_write(cause: impl std::fmt::Display) -> Error {
    Error::Failed(format!("cannot write the audit line to stdout: {cause}"))
}
