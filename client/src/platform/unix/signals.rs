//! The signals that ask a command to end.

use std::io;
use std::task::Poll;

use libc::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, c_int};
use tokio::signal::unix::{Signal, SignalKind, signal};

/// Catches Ctrl-C and its kin from now until the process ends.
pub(crate) struct Interrupts(Vec<(c_int, Signal)>);

impl Interrupts {
    pub(crate) fn listen() -> io::Result<Self> {
        [SIGINT, SIGTERM, SIGQUIT, SIGHUP]
            .into_iter()
            // Under `nohup`, a hang-up must stay harmless.
            .filter(|number| *number != SIGHUP || !is_ignored(SIGHUP))
            .map(|number| Ok((number, signal(SignalKind::from_raw(number))?)))
            .collect::<io::Result<_>>()
            .map(Self)
    }

    /// Waits for one, and gives the exit code that a shell would show for it: 130 for Ctrl-C.
    pub(crate) async fn next(&mut self) -> u8 {
        std::future::poll_fn(|context| {
            let mut signals = self.0.iter_mut();
            let caught = signals.find_map(|(number, signal)| {
                signal.poll_recv(context).is_ready().then_some(*number)
            });
            caught.map_or(Poll::Pending, |number| Poll::Ready(exit_code_of(number)))
        })
        .await
    }
}

pub(super) fn exit_code_of(signal: c_int) -> u8 {
    u8::try_from(128 + signal).unwrap_or(u8::MAX)
}

pub(super) fn is_ignored(signal: c_int) -> bool {
    // SAFETY: a zeroed `sigaction` is valid, and with no new action the call only fills it in.
    unsafe {
        let mut current: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &raw mut current) == 0
            && current.sa_sigaction == libc::SIG_IGN
    }
}
