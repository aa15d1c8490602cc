//! Finding and ending the daemon's process.

use std::io;
use std::path::Path;

use rustix::process::{Pid, Signal, kill_process, test_kill_process};

const DAEMON_NAME: &str = "authd";

/// A process that is known to be this user's daemon.
pub(crate) struct DaemonProcess(Pid);

impl DaemonProcess {
    /// Checks an id that a lock's file gave. It may be a stale one, or another host's.
    pub(crate) fn holding(lock_file: &Path, pid: u32) -> Option<Self> {
        let process = to_pid(pid)?;
        is_daemon_holding(lock_file, pid).then_some(Self(process))
    }

    pub(crate) fn pid(&self) -> u32 {
        self.0.as_raw_nonzero().get().unsigned_abs()
    }

    /// Has it finish its refreshes and exit, waking it if it is suspended.
    pub(crate) fn ask_to_end(&self) {
        let _ = kill_process(self.0, Signal::TERM);
        let _ = kill_process(self.0, Signal::CONT);
    }

    pub(crate) fn kill(&self) -> io::Result<()> {
        Ok(kill_process(self.0, Signal::KILL)?)
    }
}

/// Whether a process of this user has that id.
pub(crate) fn is_process_alive(pid: u32) -> bool {
    to_pid(pid).is_some_and(|pid| test_kill_process(pid).is_ok())
}

fn to_pid(pid: u32) -> Option<Pid> {
    Pid::from_raw(pid.try_into().ok()?)
}

/// Whether the process is an `authd` of this user, and the kernel lists it as the lock's holder.
#[cfg(target_os = "linux")]
fn is_daemon_holding(lock_file: &Path, pid: u32) -> bool {
    use std::fs;
    use std::os::unix::fs::MetadataExt;

    let Ok(lock) = fs::metadata(lock_file) else {
        return false;
    };
    let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap_or_default();
    let locks = fs::read_to_string("/proc/locks").unwrap_or_default();

    let is_daemon = status.starts_with(&format!("Name:\t{DAEMON_NAME}\n"));
    let is_ours = status.contains(&format!("\nUid:\t{}\t", authd_proto::platform::uid()));
    is_daemon && is_ours && locks.lines().any(|line| is_lock(line, pid, lock.ino()))
}

/// Reads a line such as `1: FLOCK ADVISORY WRITE 4321 fe:00:98765 0 EOF`. The device is not
/// compared, since some file systems give `stat` another.
#[cfg(target_os = "linux")]
fn is_lock(line: &str, pid: u32, inode: u64) -> bool {
    let words: Vec<&str> = line.split_whitespace().collect();
    let [_, "FLOCK", _, "WRITE", holder, file, ..] = words[..] else {
        return false;
    };

    holder.parse() == Ok(pid) && file.ends_with(&format!(":{inode}"))
}

/// Whether the process is an `authd` of this user. macOS does not say who holds a lock.
#[cfg(target_os = "macos")]
fn is_daemon_holding(_lock_file: &Path, pid: u32) -> bool {
    let asked = std::process::Command::new("/bin/ps")
        .args(["-o", "uid=", "-o", "ucomm=", "-p", &pid.to_string()])
        .output();
    let listing = asked.map(|output| output.stdout).unwrap_or_default();

    let uid = authd_proto::platform::uid().to_string();
    String::from_utf8_lossy(&listing)
        .split_whitespace()
        .eq([uid.as_str(), DAEMON_NAME])
}
