//! Standard input and output: one message a line. Each has a thread, so neither holds up the other.

use std::io::{self, BufRead, Read, Write};
use std::thread;

use tokio::sync::{mpsc, oneshot};

use crate::message::{MAX_MESSAGE_BYTES, Message};

/// What starts each of the relay's lines on standard error.
pub(crate) const PREFIX: &str = "authd-mcp: ";

/// How many lines may wait in each direction.
const QUEUE_LENGTH: usize = 16;

/// A line from the client.
pub(crate) enum Line {
    Whole(Vec<u8>),
    TooLong,
}

/// The way to the client.
#[derive(Clone)]
pub(crate) struct Output(mpsc::Sender<Order>);

enum Order {
    Write(String),
    /// Answer once everything before this is written.
    Confirm(oneshot::Sender<()>),
}

/// The lines of standard input, until it ends.
pub(crate) fn read_lines() -> mpsc::Receiver<Line> {
    let (sender, receiver) = mpsc::channel(QUEUE_LENGTH);

    thread::spawn(move || {
        let mut stdin = io::stdin().lock();
        while let Ok(Some(line)) = read_line(&mut stdin) {
            let Ok(()) = sender.blocking_send(line) else {
                return;
            };
        }
    });
    receiver
}

impl Output {
    pub(crate) fn start() -> Self {
        let (sender, receiver) = mpsc::channel(QUEUE_LENGTH);
        thread::spawn(move || write_lines(receiver));
        Self(sender)
    }

    /// Queues a message. If the client has gone, [`closed`](Self::closed) says so.
    pub(crate) async fn send(&self, message: &Message) {
        let line = format!("{}\n", message.text());
        let _ = self.0.send(Order::Write(line)).await;
    }

    /// Waits until all that is queued has been written.
    pub(crate) async fn flush(&self) {
        let (sender, written) = oneshot::channel();
        let _ = self.0.send(Order::Confirm(sender)).await;
        let _ = written.await;
    }

    /// Waits until a write fails.
    pub(crate) async fn closed(&self) {
        self.0.closed().await;
    }
}

fn read_line(input: &mut impl BufRead) -> io::Result<Option<Line>> {
    let mut line = Vec::new();
    let length = input
        .take(MAX_MESSAGE_BYTES as u64 + 1)
        .read_until(b'\n', &mut line)?;
    if length == 0 {
        return Ok(None);
    }

    if length > MAX_MESSAGE_BYTES && !line.ends_with(b"\n") {
        input.skip_until(b'\n')?;
        return Ok(Some(Line::TooLong));
    }
    Ok(Some(Line::Whole(line)))
}

fn write_lines(mut orders: mpsc::Receiver<Order>) -> io::Result<()> {
    let mut stdout = io::stdout().lock();

    while let Some(order) = orders.blocking_recv() {
        match order {
            Order::Write(line) => {
                stdout.write_all(line.as_bytes())?;
                stdout.flush()?;
            }
            Order::Confirm(done) => done.send(()).unwrap_or_default(),
        }
    }
    Ok(())
}
