//! Spawning a daemon that holds on to nothing of its caller's.

use std::fs::{self, File, OpenOptions};
use std::io;
use std::os::fd::RawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::process::Stdio;

use rustix::process::{Pid, setsid, test_kill_process};
use tokio::process::Command;

/// Where the open descriptors cannot be listed, those below this are closed.
const FALLBACK_DESCRIPTOR_LIMIT: RawFd = 1024;

pub(crate) type Detached = tokio::process::Child;

/// Gives the child its own session, `/` as its directory, no blocked signal and only its standard streams.
/// An inherited pipe would keep `$(auth-client token)` waiting for as long as the daemon lives.
pub(crate) fn spawn_detached(command: std::process::Command, log: File) -> io::Result<Detached> {
    let mut command = Command::from(command);
    let descriptors = open_descriptors();
    let in_child = move || {
        setsid()?;
        // SAFETY: a zeroed `sigset_t` is valid to initialise, and `fcntl` on a closed descriptor only fails.
        unsafe {
            let mut none: libc::sigset_t = std::mem::zeroed();
            libc::sigemptyset(&raw mut none);
            libc::sigprocmask(libc::SIG_SETMASK, &raw const none, std::ptr::null_mut());
            for descriptor in &descriptors {
                libc::fcntl(*descriptor, libc::F_SETFD, libc::FD_CLOEXEC);
            }
        }
        Ok(())
    };
    // SAFETY: the closure allocates nothing and makes only async-signal-safe calls.
    unsafe { command.current_dir("/").pre_exec(in_child) };
    command
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .stderr(log)
        .spawn()
}

/// Opens a file for appending. A new one is readable by its owner alone.
pub(crate) fn open_private_append(path: &Path) -> io::Result<File> {
    OpenOptions::new()
        .append(true)
        .create(true)
        .mode(0o600)
        .open(path)
}

/// Whether a process of this user has that id.
pub(crate) fn is_process_alive(pid: u32) -> bool {
    i32::try_from(pid)
        .ok()
        .and_then(Pid::from_raw)
        .is_some_and(|pid| test_kill_process(pid).is_ok())
}

fn open_descriptors() -> Vec<RawFd> {
    let Ok(entries) = fs::read_dir("/dev/fd") else {
        return (3..FALLBACK_DESCRIPTOR_LIMIT).collect();
    };
    entries
        .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok())
        .filter(|fd| *fd > 2)
        .collect()
}
