//! Finding and ending the daemon's process.

use std::io;
use std::os::windows::io::{AsRawHandle, OwnedHandle};
use std::path::Path;

use authd_proto::platform::{check, executable_of, open_process};
use windows_sys::Win32::System::Threading::{
    PROCESS_QUERY_LIMITED_INFORMATION, PROCESS_SYNCHRONIZE, PROCESS_TERMINATE, TerminateProcess,
};

use super::daemon::is_running;

const DAEMON_PATH_END: &str = r"\authd.exe";

/// A process that is known to be this user's daemon.
pub(crate) struct DaemonProcess {
    pid: u32,
    handle: OwnedHandle,
}

impl DaemonProcess {
    /// Checks an id that was written beside a lock. A daemon lets only its own user open it so.
    pub(crate) fn holding(_lock_file: &Path, pid: u32) -> Option<Self> {
        let handle =
            open_process(pid, PROCESS_QUERY_LIMITED_INFORMATION | PROCESS_TERMINATE).ok()?;

        let is_daemon = executable_of(&handle)
            .ok()?
            .to_lowercase()
            .ends_with(DAEMON_PATH_END);
        is_daemon.then_some(Self { pid, handle })
    }

    pub(crate) fn pid(&self) -> u32 {
        self.pid
    }

    /// Does nothing: no signal reaches a process on another console.
    #[allow(clippy::unused_self, reason = "every system offers the same methods")]
    pub(crate) fn ask_to_end(&self) {}

    pub(crate) fn kill(&self) -> io::Result<()> {
        // SAFETY: the handle is open.
        check(unsafe { TerminateProcess(self.handle.as_raw_handle(), 1) })
    }
}

/// Whether a process of this user has that id.
pub(crate) fn is_process_alive(pid: u32) -> bool {
    open_process(pid, PROCESS_SYNCHRONIZE).is_ok_and(|process| is_running(&process))
}
