//! The audit log: queued on the request path, written off it.

mod event;
mod file;

use std::io::{BufRead, BufReader};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime};

use authd_proto::Home;
pub(crate) use event::{Action, Event};
use file::Log;
use parking_lot::{Condvar, Mutex};
use tokio::sync::broadcast::error::RecvError;
use tokio::sync::{broadcast, mpsc};

use crate::config::ConfigSource;

/// Events waiting to be written. Past this they are dropped and counted, as no caller may wait for the disk.
const MAX_QUEUED: usize = 8192;

/// Events gather for this long, or up to this number, so that a busy daemon wakes its writer rarely.
const BATCH_TIME: Duration = Duration::from_millis(100);
const BATCH_SIZE: usize = MAX_QUEUED / 2;

/// Batches that a follower may fall behind by.
const MAX_FOLLOW_LAG: usize = 256;

const YEAR_9999: Duration = Duration::from_secs(253_402_300_799);

pub(crate) struct Audit {
    config: Arc<ConfigSource>,
    queue: Mutex<Vec<Event>>,
    has_events: Condvar,
    /// Held while writing.
    log: Mutex<Log>,
    written: broadcast::Sender<Arc<str>>,
    dropped: AtomicU64,
    /// How many of `dropped` the file has been told of.
    reported: AtomicU64,
}

impl Audit {
    pub(crate) fn start(home: &Home, config: Arc<ConfigSource>) -> std::io::Result<Arc<Self>> {
        let audit = Arc::new(Self::new(home, config));
        let writer = audit.clone();
        std::thread::Builder::new()
            .name("audit".into())
            .spawn(move || {
                loop {
                    let mut queue = writer.queue.lock();
                    writer
                        .has_events
                        .wait_while(&mut queue, |queue| queue.is_empty());
                    writer.has_events.wait_while_for(
                        &mut queue,
                        |queue| queue.len() < BATCH_SIZE,
                        BATCH_TIME,
                    );
                    drop(queue);
                    writer.flush();
                }
            })?;
        Ok(audit)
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
        self.write(&mut self.log.lock());
    }

    /// Sends the lines from `since` on, until they end or, if following, until `lines` is closed.
    pub(crate) async fn read(
        self: Arc<Self>,
        since: i64,
        follow: bool,
        lines: mpsc::Sender<String>,
    ) {
        let past_lines = lines.clone();
        let past = tokio::task::spawn_blocking(move || {
            let mut log = self.log.lock();
            self.write(&mut log);
            let (files, news) = (log.open_all(), self.written.subscribe());
            drop(log);
            let all = files
                .into_iter()
                .flat_map(|file| BufReader::new(file).split(b'\n').map_while(Result::ok));
            let mut wanted = all
                .filter_map(|line| String::from_utf8(line).ok())
                .filter(|line| is_since(line, since));
            wanted
                .all(|line| {
                    past_lines
                        .blocking_send(authd_proto::printable(&line))
                        .is_ok()
                })
                .then_some(news)
        });
        let Some(mut news) = past.await.ok().flatten().filter(|_| follow) else {
            return;
        };
        loop {
            let batch = tokio::select! {
                () = lines.closed() => return,
                batch = news.recv() => batch,
            };
            let batch = match batch {
                Ok(batch) => batch,
                Err(RecvError::Lagged(_)) => format(&[Event::new(Action::Dropped, None)]).into(),
                Err(RecvError::Closed) => return,
            };
            for line in batch.lines() {
                let _ = lines.send(line.to_owned()).await;
            }
        }
    }

    fn write(&self, log: &mut Log) {
        let mut events = std::mem::take(&mut *self.queue.lock());
        let settings = self.config.last().audit;
        if events.is_empty() || !settings.enabled {
            return;
        }
        let (dropped, count) = (self.dropped(), events.len());
        let unreported = dropped - self.reported.load(Ordering::Relaxed);
        events.extend((unreported > 0).then(|| Event::dropped(unreported)));
        let batch = format(&events);
        let mut rest = batch.as_bytes();
        match log.append(&mut rest, settings.max_bytes) {
            Ok(()) => self.reported.store(dropped, Ordering::Relaxed),
            Err(cause) => {
                let unwritten =
                    rest.iter().filter(|byte| **byte == b'\n').count() - (events.len() - count);
                self.dropped.fetch_add(unwritten as u64, Ordering::Relaxed);
                if unreported == 0 {
                    tracing::warn!("cannot write the audit log: {cause}");
                }
            }
        }
        if self.written.receiver_count() > 0 {
            let _ = self.written.send(batch.into());
        }
    }
}

fn format(events: &[Event]) -> String {
    let mut lines: Vec<u8> = Vec::new();
    events.iter().for_each(|event| event.write_to(&mut lines));
    String::from_utf8(lines).unwrap_or_default()
}

/// False also for what is no audit line, such as one that a crash cut short.
fn is_since(line: &str, since: i64) -> bool {
    #[derive(serde::Deserialize)]
    struct Timed<'a> {
        time: &'a str,
    }
    let time = serde_json::from_str(line)
        .ok()
        .and_then(|it: Timed<'_>| humantime::parse_rfc3339(it.time).ok());
    let age = time.and_then(|time| time.duration_since(SystemTime::UNIX_EPOCH).ok());
    age.is_some_and(|age| i64::try_from(age.as_secs()).is_ok_and(|time| time >= since))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn past_the_queues_limit_lines_are_dropped_and_the_file_says_how_many() {
        let dir = tempfile::tempdir().unwrap();
        let home = Home::at(dir.path()).unwrap();
        let audit = Audit::new(&home, Arc::new(ConfigSource::new(&home)));
        (0..MAX_QUEUED + 5).for_each(|_| audit.record(Event::new(Action::Token, None)));
        audit.flush();
        let text = std::fs::read_to_string(dir.path().join("audit.log")).unwrap();
        assert_eq!(text.lines().count(), MAX_QUEUED + 1);
        assert!(text.ends_with("\"event\":\"dropped\",\"outcome\":\"ok\",\"count\":5}\n"));
    }
}
