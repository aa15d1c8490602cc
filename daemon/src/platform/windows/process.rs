//! This process and others.

use std::io;
use std::os::windows::io::AsRawHandle;
use std::time::Duration;

use authd_proto::platform::security::{Descriptor, own_process, own_sid};
use authd_proto::platform::{check, executable_of, open_process, own_file_handle};
use tokio::signal::windows::{self, CtrlBreak, CtrlC, CtrlClose, CtrlLogoff, CtrlShutdown};
use windows_sys::Win32::System::Diagnostics::ToolHelp::{
    CreateToolhelp32Snapshot, PROCESSENTRY32W, Process32FirstW, Process32NextW, TH32CS_SNAPPROCESS,
};
use windows_sys::Win32::System::ErrorReporting::{WER_FAULT_REPORTING_FLAG_NOHEAP, WerSetFlags};
use windows_sys::Win32::System::SystemInformation::GetTickCount64;
use windows_sys::Win32::System::Threading::{
    PROCESS_QUERY_LIMITED_INFORMATION, PROCESS_SYNCHRONIZE, PROCESS_TERMINATE,
};

/// The events that ask the daemon to stop. After the last three, Windows allows it a few seconds.
pub(crate) struct Signals {
    ctrl_c: CtrlC,
    ctrl_break: CtrlBreak,
    close: CtrlClose,
    logoff: CtrlLogoff,
    shutdown: CtrlShutdown,
}

impl Signals {
    pub(crate) fn new() -> io::Result<Self> {
        Ok(Self {
            ctrl_c: windows::ctrl_c()?,
            ctrl_break: windows::ctrl_break()?,
            close: windows::ctrl_close()?,
            logoff: windows::ctrl_logoff()?,
            shutdown: windows::ctrl_shutdown()?,
        })
    }

    /// Waits for any of them.
    pub(crate) async fn stop(&mut self) {
        tokio::select! {
            _ = self.ctrl_c.recv() => {}
            _ = self.ctrl_break.recv() => {}
            _ = self.close.recv() => {}
            _ = self.logoff.recv() => {}
            _ = self.shutdown.recv() => {}
        }
    }
}

/// Keeps the heap out of crash reports, and lets the user's other programs watch or end this one
/// but not read it.
pub(crate) fn harden() -> io::Result<()> {
    // It fails where error reporting is off, which is as good.
    // SAFETY: it takes no pointer.
    unsafe { WerSetFlags(WER_FAULT_REPORTING_FLAG_NOHEAP) };

    let user = own_sid()?;
    let allowed = PROCESS_QUERY_LIMITED_INFORMATION | PROCESS_SYNCHRONIZE | PROCESS_TERMINATE;
    // The entry for OW takes away the owner's usual right to change this list.
    let list = format!("D:P(A;;{allowed:#x};;;{user})(A;;RC;;;OW)(A;;GA;;;SY)");
    Descriptor::parse(&list)?.apply_to_handle(own_process())
}

/// The time since boot, sleep and hibernation included.
pub(crate) fn time_since_boot() -> Duration {
    // SAFETY: it takes no pointer.
    Duration::from_millis(unsafe { GetTickCount64() })
}

/// The process's executable. Empty if it is gone or hidden.
pub(crate) fn program_of(pid: u32) -> String {
    let process = open_process(pid, PROCESS_QUERY_LIMITED_INFORMATION);
    process
        .and_then(|process| executable_of(&process))
        .unwrap_or_default()
}

pub(crate) fn parent_of(pid: u32) -> Option<u32> {
    // SAFETY: the new handle has no other owner.
    let snapshot =
        unsafe { own_file_handle(CreateToolhelp32Snapshot(TH32CS_SNAPPROCESS, 0)) }.ok()?;
    let mut entry = PROCESSENTRY32W {
        dwSize: size_of::<PROCESSENTRY32W>().try_into().ok()?,
        ..Default::default()
    };

    // SAFETY: the snapshot is open, and the entry states its size.
    unsafe {
        check(Process32FirstW(snapshot.as_raw_handle(), &raw mut entry)).ok()?;
        while entry.th32ProcessID != pid {
            check(Process32NextW(snapshot.as_raw_handle(), &raw mut entry)).ok()?;
        }
    }
    Some(entry.th32ParentProcessID)
}
