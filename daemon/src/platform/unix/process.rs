//! This process: its limits and its signals.

use std::io;

use rustix::fs::Mode;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{Signal, SignalKind, signal};

/// The open-file limits to ask for, in turn. macOS refuses more than the second.
const WANTED_OPEN_FILES: [u64; 2] = [65_536, 10_240];

/// The signals that ask the daemon to stop. Once caught, none of them can cut a refresh short.
pub(crate) struct Signals {
    terminate: Signal,
    interrupt: Signal,
    hangup: Signal,
}

impl Signals {
    pub(crate) fn new() -> io::Result<Self> {
        Ok(Self {
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
            hangup: signal(SignalKind::hangup())?,
        })
    }

    /// Waits for any of them.
    pub(crate) async fn stop(&mut self) {
        tokio::select! {
            _ = self.terminate.recv() => {}
            _ = self.interrupt.recv() => {}
            _ = self.hangup.recv() => {}
        }
    }
}

/// Forbids core dumps, debuggers and files that others can read. It must come before any thread.
pub(crate) fn harden() -> io::Result<()> {
    let nothing = Rlimit {
        current: Some(0),
        maximum: Some(0),
    };
    setrlimit(Resource::Core, nothing)?;
    crate::platform::refuse_debuggers()?;
    rustix::process::umask(Mode::RWXG | Mode::RWXO);

    #[cfg(target_os = "linux")]
    crate::platform::limit_keyring_threads();
    raise_open_file_limit();
    Ok(())
}

pub(crate) fn max_open_files() -> usize {
    let limit = getrlimit(Resource::Nofile).current;
    limit
        .and_then(|limit| usize::try_from(limit).ok())
        .unwrap_or(usize::MAX)
}

fn raise_open_file_limit() {
    let maximum = getrlimit(Resource::Nofile).maximum;

    for wanted in WANTED_OPEN_FILES {
        let current = Some(wanted.min(maximum.unwrap_or(u64::MAX)));
        let raised = setrlimit(Resource::Nofile, Rlimit { current, maximum });
        if raised.is_ok() {
            return;
        }
    }
}
