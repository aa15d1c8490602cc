//! The log on stderr. A thread of its own writes it, so a reader that stalls holds up no request.

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::Duration;

use crate::error::Error;

/// While this many lines wait to be written, further ones are dropped.
const MAX_WAITING_LINES: usize = 1024;
/// How long the process waits at its end for the last lines to be written.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);

/// The running log. Dropping it writes what is left.
pub(crate) struct Log(Arc<Queue>);

/// Sends `tracing`'s events to stderr.
pub(crate) fn start() -> Result<Log, Error> {
    let (sender, receiver) = mpsc::sync_channel(MAX_WAITING_LINES);
    std::thread::Builder::new()
        .name("log".into())
        .spawn(move || write_lines(&receiver))
        .map_err(Error::no_threads)?;

    let queue = Arc::new(Queue(sender));
    tracing_subscriber::fmt()
        .with_writer(queue.clone())
        .with_target(false)
        .log_internal_errors(false)
        .init();
    Ok(Log(queue))
}

impl Drop for Log {
    fn drop(&mut self) {
        let (done, flushed) = mpsc::sync_channel(1);
        self.0.offer(Message::Flush(done));
        let _ = flushed.recv_timeout(FLUSH_TIMEOUT);
    }
}

enum Message {
    Line(Vec<u8>),
    /// Asks for an answer once all earlier lines are written.
    Flush(SyncSender<()>),
}

struct Queue(SyncSender<Message>);

impl Queue {
    fn offer(&self, message: Message) {
        let _ = self.0.try_send(message);
    }
}

impl Write for &Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.offer(Message::Line(line.to_vec()));
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn write_lines(messages: &Receiver<Message>) {
    for message in messages {
        match message {
            Message::Line(line) => _ = io::stderr().write_all(&line),
            Message::Flush(done) => _ = done.send(()),
        }
    }
}
