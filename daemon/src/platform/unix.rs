//! The process and its files, on Linux and macOS.

use std::fs::OpenOptions;
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use rustix::fs::{FileType, Mode};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{Signal, SignalKind, signal};

/// The open-file limits to ask for, in turn. macOS refuses more than the second.
const WANTED_OPEN_FILES: [u64; 2] = [65_536, 10_240];

/// No core dumps, no debuggers, and no file that others can read. It must come before any thread.
pub(crate) fn harden() -> io::Result<()> {
    setrlimit(
        Resource::Core,
        Rlimit {
            current: Some(0),
            maximum: Some(0),
        },
    )?;
    super::refuse_debuggers()?;
    #[cfg(target_os = "linux")]
    super::limit_keyring_threads();
    rustix::process::umask(Mode::RWXG | Mode::RWXO);
    let maximum = getrlimit(Resource::Nofile).maximum;
    let raise = |wanted: &u64| {
        setrlimit(
            Resource::Nofile,
            Rlimit {
                current: Some(maximum.unwrap_or(u64::MAX).min(*wanted)),
                maximum,
            },
        )
        .is_ok()
    };
    let _ = WANTED_OPEN_FILES.iter().any(raise);
    Ok(())
}

pub(crate) fn max_open_files() -> usize {
    getrlimit(Resource::Nofile)
        .current
        .and_then(|limit| usize::try_from(limit).ok())
        .unwrap_or(usize::MAX)
}

/// Options that make a file for its owner alone.
pub(crate) fn private_file() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.mode(0o600);
    options
}

/// The path without links, or as it is if it does not exist.
pub(crate) fn resolve_links(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.to_owned())
}

/// Empties stderr if it is a file longer than `limit`.
pub(crate) fn bound_stderr(limit: u64) {
    let stderr = io::stderr();
    if let Ok(file) = rustix::fs::fstat(&stderr)
        && FileType::from_raw_mode(file.st_mode).is_file()
        && file.st_size.unsigned_abs() > limit
        && rustix::fs::ftruncate(&stderr, 0).is_ok()
    {
        let _ = rustix::fs::seek(&stderr, rustix::fs::SeekFrom::Start(0));
    }
}

/// The signals that ask the daemon to stop. Once caught, none of them can cut a refresh short.
pub(crate) struct Signals([Signal; 3]);

impl Signals {
    pub(crate) fn new() -> io::Result<Self> {
        Ok(Self([
            signal(SignalKind::terminate())?,
            signal(SignalKind::interrupt())?,
            signal(SignalKind::hangup())?,
        ]))
    }

    pub(crate) async fn stop(&mut self) {
        futures_util::future::select_all(self.0.iter_mut().map(|signal| Box::pin(signal.recv())))
            .await;
    }
}
