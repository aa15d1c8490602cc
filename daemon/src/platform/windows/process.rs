//! This process and others.

use std::io;
use std::os::windows::io::{AsRawHandle, HandleOrNull, OwnedHandle};
use std::time::Duration;

use authd_proto::platform::security::{Descriptor, own_process, own_sid};
use authd_proto::platform::{check, own_file_handle};
use tokio::signal::windows::{self, CtrlBreak, CtrlC, CtrlClose, CtrlLogoff, CtrlShutdown};
use windows_sys::Win32::System::Diagnostics::ToolHelp::{
    CreateToolhelp32Snapshot, PROCESSENTRY32W, Process32FirstW, Process32NextW, TH32CS_SNAPPROCESS,
};
use windows_sys::Win32::System::ErrorReporting::{WER_FAULT_REPORTING_FLAG_NOHEAP, WerSetFlags};
use windows_sys::Win32::System::SystemInformation::GetTickCount64;
use windows_sys::Win32::System::Threading::{
    OpenProcess, PROCESS_NAME_WIN32, PROCESS_QUERY_LIMITED_INFORMATION, PROCESS_SYNCHRONIZE,
    PROCESS_TERMINATE, QueryFullProcessImageNameW,
};

const MAX_PATH_CHARS: usize = 32_768;

/// Keeps the heap out of crash reports, and lets the user's other programs watch or end this one but not read it.
pub fn harden() -> io::Result<()> {
    // It fails where error reporting is off, which is as good.
    // SAFETY: it takes no pointer.
    unsafe { WerSetFlags(WER_FAULT_REPORTING_FLAG_NOHEAP) };
    let allowed = PROCESS_QUERY_LIMITED_INFORMATION | PROCESS_SYNCHRONIZE | PROCESS_TERMINATE;
    // The entry for OW takes away the owner's usual right to change this list.
    let list = format!(
        "D:P(A;;{allowed:#x};;;{})(A;;RC;;;OW)(A;;GA;;;SY)",
        own_sid()?
    );
    Descriptor::parse(&list)?.apply_to_handle(own_process())
}

/// Sleep and hibernation included.
pub fn time_since_boot() -> Duration {
    // SAFETY: it takes no pointer.
    Duration::from_millis(unsafe { GetTickCount64() })
}

/// The process's executable. Empty if it is gone or hidden.
pub fn program_of(pid: u32) -> String {
    let ask = |process: OwnedHandle| {
        let (mut path, mut length) = (vec![0_u16; MAX_PATH_CHARS], MAX_PATH_CHARS as u32);
        // SAFETY: the handle is open, and the buffer has the length that is given.
        check(unsafe {
            QueryFullProcessImageNameW(
                process.as_raw_handle(),
                PROCESS_NAME_WIN32,
                path.as_mut_ptr(),
                &raw mut length,
            )
        })?;
        Ok(String::from_utf16_lossy(&path[..length as usize]))
    };
    open_process(pid).and_then(ask).unwrap_or_default()
}

pub fn parent_of(pid: u32) -> Option<u32> {
    // SAFETY: the new handle has no other owner.
    let snapshot =
        unsafe { own_file_handle(CreateToolhelp32Snapshot(TH32CS_SNAPPROCESS, 0)) }.ok()?;
    let mut entry = PROCESSENTRY32W {
        dwSize: size_of::<PROCESSENTRY32W>() as u32,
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

pub(super) fn open_process(pid: u32) -> io::Result<OwnedHandle> {
    // SAFETY: the result is null, or a handle with no other owner.
    let handle = unsafe {
        HandleOrNull::from_raw_handle(OpenProcess(PROCESS_QUERY_LIMITED_INFORMATION, 0, pid))
    };
    handle.try_into().map_err(|_| io::Error::last_os_error())
}

/// The events that ask the daemon to stop. After the last three, Windows allows it a few seconds.
pub struct Signals(CtrlC, CtrlBreak, CtrlClose, CtrlLogoff, CtrlShutdown);

impl Signals {
    pub fn new() -> io::Result<Self> {
        use windows::{ctrl_break, ctrl_c, ctrl_close, ctrl_logoff, ctrl_shutdown};
        Ok(Self(
            ctrl_c()?,
            ctrl_break()?,
            ctrl_close()?,
            ctrl_logoff()?,
            ctrl_shutdown()?,
        ))
    }

    pub async fn stop(&mut self) {
        tokio::select! {
            _ = self.0.recv() => {}
            _ = self.1.recv() => {}
            _ = self.2.recv() => {}
            _ = self.3.recv() => {}
            _ = self.4.recv() => {}
        }
    }
}
