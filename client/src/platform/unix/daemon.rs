//! Spawning a daemon that holds on to nothing of its caller's.

use std::fs::{self, File, OpenOptions};
use std::io;
use std::os::fd::RawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::process::Stdio;

use rustix::process::setsid;
use tokio::process::Command;

/// Where the open descriptors cannot be listed, those below this are closed.
const FALLBACK_DESCRIPTOR_LIMIT: RawFd = 1024;

/// A process that outlives this one.
pub(crate) type Detached = tokio::process::Child;

/// Starts the command in its own session, in `/`, with no blocked signal and only its standard
/// streams. An inherited pipe would keep `$(auth-client token)` waiting while the daemon lives.
pub(crate) fn spawn_detached(command: std::process::Command, log: File) -> io::Result<Detached> {
    let mut command = Command::from(command);
    command
        .current_dir("/")
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .stderr(log);

    let descriptors = open_descriptors();
    // SAFETY: `detach` allocates nothing and makes only async-signal-safe calls.
    unsafe { command.pre_exec(move || detach(&descriptors)) };

    command.spawn()
}

/// Opens a file for appending. A new one is readable by its owner alone.
pub(crate) fn open_private_append(path: &Path) -> io::Result<File> {
    OpenOptions::new()
        .append(true)
        .create(true)
        .mode(0o600)
        .open(path)
}

/// The child's steps between `fork` and `exec`.
fn detach(descriptors: &[RawFd]) -> io::Result<()> {
    setsid()?;

    // SAFETY: a zeroed `sigset_t` is valid to initialise.
    unsafe {
        let mut none: libc::sigset_t = std::mem::zeroed();
        libc::sigemptyset(&raw mut none);
        libc::sigprocmask(libc::SIG_SETMASK, &raw const none, std::ptr::null_mut());
    }

    for descriptor in descriptors {
        // SAFETY: on a closed descriptor, `fcntl` only fails.
        unsafe { libc::fcntl(*descriptor, libc::F_SETFD, libc::FD_CLOEXEC) };
    }
    Ok(())
}

/// This process's descriptors, less the standard streams.
fn open_descriptors() -> Vec<RawFd> {
    let Ok(entries) = fs::read_dir("/dev/fd") else {
        return (3..FALLBACK_DESCRIPTOR_LIMIT).collect();
    };

    entries
        .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok())
        .filter(|descriptor| *descriptor > 2)
        .collect()
}
