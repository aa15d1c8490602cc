//! Reading the log back, a little at a time. A reader that stalls holds neither a thread nor the log.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::sync::Arc;
use std::time::SystemTime;

use tokio::sync::broadcast::error::RecvError;
use tokio::sync::{broadcast, mpsc};
use tokio::task::spawn_blocking;

use super::{Action, Audit, Event};

/// How much of the files is read in one turn on another thread.
const CHUNK_BYTES: usize = 64 * 1024;

/// Far more than any request can put in a line. A longer one is damage, and is passed over.
const MAX_LINE_BYTES: u64 = 2 * 1024 * 1024;

/// The lines that had been written when reading began.
struct History {
    files: VecDeque<BufReader<io::Take<File>>>,
    since: i64,
    /// The line being read.
    line: Vec<u8>,
}

impl Audit {
    /// Sends the lines from `since` on, until they end or, if following, until `lines` is closed.
    pub(crate) async fn read(
        self: Arc<Self>,
        since: i64,
        follow: bool,
        lines: mpsc::Sender<String>,
    ) {
        let Ok((history, news)) = spawn_blocking(move || self.divide(since)).await else {
            return;
        };
        // Held without need, it would keep every new batch alive.
        let news = follow.then_some(news);

        history.send_to(&lines).await;
        if let Some(news) = news {
            send_news(news, &lines).await;
        }
    }

    /// Divides the log at this moment, so that each line is in exactly one part. It blocks.
    fn divide(&self, since: i64) -> (History, broadcast::Receiver<Arc<str>>) {
        let mut log = self.log.lock();
        self.write_queued(&mut log);

        let files = log.open_all().into_iter().map(BufReader::new).collect();
        let history = History {
            files,
            since,
            line: Vec::new(),
        };
        (history, self.written.subscribe())
    }
}

impl History {
    async fn send_to(mut self, lines: &mpsc::Sender<String>) {
        while !self.files.is_empty() && !lines.is_closed() {
            let turn = spawn_blocking(move || (self.read_chunk(), self));
            let Ok((chunk, rest)) = turn.await else {
                return;
            };
            self = rest;

            for line in chunk {
                let _ = lines.send(line).await;
            }
        }
    }

    /// The wanted lines among the next [`CHUNK_BYTES`]. It blocks.
    fn read_chunk(&mut self) -> Vec<String> {
        let mut wanted = Vec::new();
        let mut bytes_read = 0;

        while bytes_read < CHUNK_BYTES
            && let Some(file) = self.files.front_mut()
        {
            self.line.clear();
            match file.take(MAX_LINE_BYTES).read_until(b'\n', &mut self.line) {
                Ok(0) | Err(_) => drop(self.files.pop_front()),
                Ok(length) => bytes_read += length,
            }

            let text = str::from_utf8(&self.line).unwrap_or_default().trim_end();
            if time_of(text).is_some_and(|time| time >= self.since) {
                wanted.push(authd_proto::printable(text));
            }
        }
        wanted
    }
}

async fn send_news(mut news: broadcast::Receiver<Arc<str>>, lines: &mpsc::Sender<String>) {
    loop {
        let received = tokio::select! {
            () = lines.closed() => return,
            received = news.recv() => received,
        };
        let batch = match received {
            Ok(batch) => batch,
            Err(RecvError::Lagged(_)) => {
                super::lines_of(&[Event::new(Action::Dropped, None)]).into()
            }
            Err(RecvError::Closed) => return,
        };

        for line in batch.lines() {
            let _ = lines.send(line.to_owned()).await;
        }
    }
}

/// A line's time in Unix seconds. `None` for what is no audit line, such as one cut short by a crash.
fn time_of(line: &str) -> Option<i64> {
    #[derive(serde::Deserialize)]
    struct Timed<'a> {
        time: &'a str,
    }

    let Timed { time } = serde_json::from_str(line).ok()?;
    let time = humantime::parse_rfc3339(time).ok()?;
    let age = time.duration_since(SystemTime::UNIX_EPOCH).ok()?;
    age.as_secs().try_into().ok()
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use authd_proto::Home;

    use super::*;
    use crate::config::ConfigSource;

    #[test]
    fn a_reader_that_stalls_holds_no_thread() {
        let dir = tempfile::tempdir().unwrap();
        let home = Home::at(dir.path()).unwrap();
        let audit = Arc::new(Audit::new(&home, Arc::new(ConfigSource::new(&home))));
        for _ in 0..10 {
            audit.record(Event::new(Action::Token, None));
        }

        let mut runtime = tokio::runtime::Builder::new_current_thread();
        let runtime = runtime.enable_time().max_blocking_threads(1).build();
        runtime.unwrap().block_on(async {
            let (lines, mut reader) = mpsc::channel(1);
            tokio::spawn(audit.read(0, false, lines));
            assert!(reader.recv().await.is_some());

            let other_work = spawn_blocking(|| ());
            let finished = tokio::time::timeout(Duration::from_secs(60), other_work).await;
            assert!(finished.is_ok());
        });
    }
}
