//! This process and others.

use std::time::Duration;
use std::{fs, io};

use rustix::process::{DumpableBehavior, set_dumpable_behavior};

/// The time since boot, suspend included. It goes through the C library, where a test can stand in
/// for a suspend.
#[allow(unsafe_code, reason = "std has no clock that runs during suspend")]
pub(crate) fn time_since_boot() -> Duration {
    let mut time = libc::timespec::default();
    // SAFETY: `time` is valid for writing, and every kernel that Rust supports has this clock.
    unsafe { libc::clock_gettime(libc::CLOCK_BOOTTIME, &raw mut time) };

    Duration::new(
        time.tv_sec.try_into().unwrap_or(0),
        time.tv_nsec.try_into().unwrap_or(0),
    )
}

/// The process's executable or, if that is hidden, its name. Empty if it is gone.
pub(crate) fn program_of(pid: u32) -> String {
    if let Ok(executable) = fs::read_link(format!("/proc/{pid}/exe")) {
        return executable.display().to_string();
    }

    let name = fs::read(format!("/proc/{pid}/comm")).unwrap_or_default();
    String::from_utf8_lossy(&name).trim_end().to_owned()
}

pub(crate) fn parent_of(pid: u32) -> Option<u32> {
    let stat = fs::read(format!("/proc/{pid}/stat")).ok()?;
    let stat = String::from_utf8_lossy(&stat);

    // The line is `PID (NAME) STATE PARENT ...`, and the name may hold brackets of its own.
    let (_, after_name) = stat.rsplit_once(')')?;
    after_name.split_whitespace().nth(1)?.parse().ok()
}

pub(in crate::platform) fn refuse_debuggers() -> io::Result<()> {
    Ok(set_dumpable_behavior(DumpableBehavior::NotDumpable)?)
}
