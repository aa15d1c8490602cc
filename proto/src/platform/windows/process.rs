//! Other processes.

use std::io;
use std::os::windows::io::{AsRawHandle, HandleOrNull, OwnedHandle};

use windows_sys::Win32::System::Threading::{
    OpenProcess, PROCESS_NAME_WIN32, QueryFullProcessImageNameW,
};

use super::check;

const MAX_PATH_CHARS: u32 = 32_768;

/// Opens a process with these access rights.
pub fn open_process(pid: u32, access: u32) -> io::Result<OwnedHandle> {
    // SAFETY: the result is null, or a handle with no other owner.
    let handle = unsafe { HandleOrNull::from_raw_handle(OpenProcess(access, 0, pid)) };
    handle.try_into().map_err(|_| io::Error::last_os_error())
}

/// The path of a process's executable.
pub fn executable_of(process: &OwnedHandle) -> io::Result<String> {
    let mut path = vec![0_u16; MAX_PATH_CHARS as usize];
    let mut length = MAX_PATH_CHARS;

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
}
