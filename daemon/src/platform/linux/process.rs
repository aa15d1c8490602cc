//! This process and others.

use std::ffi::OsStr;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::time::Duration;
use std::{fs, io};

use rustix::process::{DumpableBehavior, set_dumpable_behavior};

use crate::platform::Environment;

/// How much of another process's environment is read.
const MAX_ENVIRONMENT_BYTES: u64 = 256 * 1024;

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

/// The environment that a process started with, unless it is gone or hides it.
pub(crate) fn environment_of(pid: u32) -> Option<Environment> {
    let file = fs::File::open(format!("/proc/{pid}/environ")).ok()?;
    let mut bytes = Vec::with_capacity(8192);
    file.take(MAX_ENVIRONMENT_BYTES)
        .read_to_end(&mut bytes)
        .ok()?;

    // Each assignment ends in a NUL, so one that the limit has cut is left out.
    let assignments = bytes.split_inclusive(|byte| *byte == 0);
    Some(parse_environment(
        assignments.filter_map(|it| it.strip_suffix(b"\0")),
    ))
}

/// Reads assignments of the form `NAME=VALUE`.
pub(super) fn parse_environment<'a>(assignments: impl Iterator<Item = &'a [u8]>) -> Environment {
    let variables = assignments.filter_map(|assignment| {
        let mut parts = assignment
            .splitn(2, |byte| *byte == b'=')
            .map(OsStr::from_bytes);
        Some((parts.next()?.to_owned(), parts.next()?.to_owned()))
    });
    variables.collect()
}

pub(in crate::platform) fn refuse_debuggers() -> io::Result<()> {
    Ok(set_dumpable_behavior(DumpableBehavior::NotDumpable)?)
}
