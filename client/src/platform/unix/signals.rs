//! The signals that ask a command to end.

use std::io;
use std::task::{Context, Poll};

use libc::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, c_int};
use tokio::signal::unix::{Signal, SignalKind, signal};

/// Catches Ctrl-C and its kin from now until the process ends.
pub(crate) struct Interrupts {
    signals: Vec<(c_int, Signal)>,
}

impl Interrupts {
    pub(crate) fn listen() -> io::Result<Self> {
        let mut numbers = vec![SIGINT, SIGTERM, SIGQUIT];
        // Under `nohup`, a hang-up must stay harmless.
        if !is_ignored(SIGHUP) {
            numbers.push(SIGHUP);
        }

        let mut signals = Vec::new();
        for number in numbers {
            signals.push((number, signal(SignalKind::from_raw(number))?));
        }
        Ok(Self { signals })
    }

    /// Waits for one, and gives the exit code that a shell would show for it: 130 for Ctrl-C.
    pub(crate) async fn next(&mut self) -> u8 {
        std::future::poll_fn(|context| self.poll(context)).await
    }

    fn poll(&mut self, context: &mut Context<'_>) -> Poll<u8> {
        for (number, signal) in &mut self.signals {
            let arrival = signal.poll_recv(context);
            if arrival.is_ready() {
                return Poll::Ready(exit_code_of(*number));
            }
        }

        Poll::Pending
    }
}

/// The exit code that a shell shows for a process that a signal ended.
pub(super) fn exit_code_of(signal: c_int) -> u8 {
    u8::try_from(128 + signal).unwrap_or(u8::MAX)
}

/// Whether this process ignores a signal, as it may have been started to.
pub(super) fn is_ignored(signal: c_int) -> bool {
    // SAFETY: a zeroed `sigaction` is valid, and with no new action the call only fills it in.
    unsafe {
        let mut current: libc::sigaction = std::mem::zeroed();
        let outcome = libc::sigaction(signal, std::ptr::null(), &raw mut current);
        outcome == 0 && current.sa_sigaction == libc::SIG_IGN
    }
}
