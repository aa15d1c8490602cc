//! The audit log: queued on the request path, written off it.

mod event;
mod file;
mod read;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use authd_proto::Home;
pub(crate) use event::{Action, Event};
use file::Log;
use parking_lot::{Condvar, Mutex};
use tokio::sync::broadcast;

use crate::config::ConfigSource;

/// Events waiting to be written. Past this they are dropped and counted, as no caller may wait for
/// the disk.
const MAX_QUEUED: usize = 8192;

/// Events gather for this long, or up to this number, so that a busy daemon wakes its writer rarely.
const BATCH_TIME: Duration = Duration::from_millis(100);
const BATCH_SIZE: usize = MAX_QUEUED / 2;

/// Batches that a follower may fall behind by.
const MAX_FOLLOW_LAG: usize = 256;

pub(crate) struct Audit {
    config: Arc<ConfigSource>,
    queue: Mutex<Vec<Event>>,
    has_events: Condvar,
    /// Held while writing.
    log: Mutex<Log>,
    /// Each batch of lines, for those who follow the log.
    written: broadcast::Sender<Arc<str>>,
    dropped: AtomicU64,
    /// How many of `dropped` the file has been told of.
    reported: AtomicU64,
}

impl Audit {
    /// Opens the log, and starts the thread that writes it.
    pub(crate) fn start(home: &Home, config: Arc<ConfigSource>) -> std::io::Result<Arc<Self>> {
        let audit = Arc::new(Self::new(home, config));

        let writer = audit.clone();
        std::thread::Builder::new()
            .name("audit".into())
            .spawn(move || {
                loop {
                    writer.wait_for_batch();
                    writer.flush();
                }
            })?;
        Ok(audit)
    }

    pub(crate) fn record(&self, event: Event) {
        let mut queue = self.queue.lock();
        if queue.len() >= MAX_QUEUED {
            self.dropped.fetch_add(1, Ordering::Relaxed);
            return;
        }

        queue.push(event);
        if matches!(queue.len(), 1 | BATCH_SIZE) {
            self.has_events.notify_one();
        }
    }

    /// Lines lost since the daemon started.
    pub(crate) fn dropped(&self) -> u64 {
        self.dropped.load(Ordering::Relaxed)
    }

    /// Writes what is queued. It blocks.
    pub(crate) fn flush(&self) {
        self.write_queued(&mut self.log.lock());
    }

    fn new(home: &Home, config: Arc<ConfigSource>) -> Self {
        Self {
            config,
            queue: Mutex::default(),
            has_events: Condvar::new(),
            log: Mutex::new(Log::new(home.dir().join("audit.log"))),
            written: broadcast::Sender::new(MAX_FOLLOW_LAG),
            dropped: AtomicU64::new(0),
            reported: AtomicU64::new(0),
        }
    }

    fn wait_for_batch(&self) {
        let mut queue = self.queue.lock();
        self.has_events
            .wait_while(&mut queue, |queue| queue.is_empty());
        self.has_events
            .wait_while_for(&mut queue, |queue| queue.len() < BATCH_SIZE, BATCH_TIME);
    }

    fn write_queued(&self, log: &mut Log) {
        let mut events = std::mem::take(&mut *self.queue.lock());
        let settings = self.config.last().audit;
        if events.is_empty() || !settings.enabled {
            return;
        }

        let queued = events.len();
        let dropped = self.dropped();
        let unreported = dropped - self.reported.load(Ordering::Relaxed);
        if unreported > 0 {
            events.push(Event::dropped(unreported));
        }

        let batch = lines_of(&events);
        match log.append(&batch, settings.max_bytes) {
            Ok(()) => self.reported.store(dropped, Ordering::Relaxed),
            Err(failure) => {
                let lost = queued.saturating_sub(failure.lines_written);
                self.dropped.fetch_add(lost as u64, Ordering::Relaxed);
                // Once for each run of failures.
                if unreported == 0 {
                    tracing::warn!("cannot write the audit log: {}", failure.cause);
                }
            }
        }

        if self.written.receiver_count() > 0 {
            let _ = self.written.send(batch.into());
        }
    }
}

fn lines_of(events: &[Event]) -> String {
    let mut lines = Vec::new();
    for event in events {
        event.write_to(&mut lines);
    }
    String::from_utf8(lines).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn past_the_queues_limit_lines_are_dropped_and_the_file_says_how_many() {
        let dir = tempfile::tempdir().unwrap();
        let home = Home::at(dir.path()).unwrap();
        let audit = Audit::new(&home, Arc::new(ConfigSource::new(&home)));

        for _ in 0..MAX_QUEUED + 5 {
            audit.record(Event::new(Action::Token, None));
        }
        audit.flush();

        let text = std::fs::read_to_string(dir.path().join("audit.log")).unwrap();
        assert_eq!(text.lines().count(), MAX_QUEUED + 1);
        assert!(text.ends_with("\"event\":\"dropped\",\"outcome\":\"ok\",\"count\":5}\n"));
    }
}
