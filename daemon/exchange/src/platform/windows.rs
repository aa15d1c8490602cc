use std::io;
use std::os::windows::ffi::OsStrExt;
use std::path::Path;
use std::ptr::null_mut;

use tokio::signal::windows::{ctrl_break, ctrl_c, ctrl_close, ctrl_shutdown};
use windows_sys::Win32::Foundation::LocalFree;
use windows_sys::Win32::Security::Authorization::{
    ConvertStringSecurityDescriptorToSecurityDescriptorW, SDDL_REVISION_1,
};
use windows_sys::Win32::Security::SECURITY_ATTRIBUTES;
use windows_sys::Win32::Storage::FileSystem::CreateDirectoryW;

/// Creates a directory for its owner, the system and administrators alone. One that exists is left as it is.
#[allow(
    unsafe_code,
    reason = "the standard library cannot give a directory an access list"
)]
pub fn create_private_dir(path: &Path) -> io::Result<()> {
    path.parent().map_or(Ok(()), std::fs::create_dir_all)?;
    let list = windows_sys::w!("D:P(A;OICI;FA;;;OW)(A;OICI;FA;;;SY)(A;OICI;FA;;;BA)");
    let name: Vec<u16> = path.as_os_str().encode_wide().chain([0]).collect();
    let mut attributes = SECURITY_ATTRIBUTES {
        nLength: size_of::<SECURITY_ATTRIBUTES>() as u32,
        ..Default::default()
    };
    let descriptor = &raw mut attributes.lpSecurityDescriptor;
    // SAFETY: both strings end in NUL, and the descriptor, null unless it was made, is freed after its use.
    let failure = unsafe {
        let has_failed = ConvertStringSecurityDescriptorToSecurityDescriptorW(
            list,
            SDDL_REVISION_1,
            descriptor,
            null_mut(),
        ) == 0
            || CreateDirectoryW(name.as_ptr(), &raw const attributes) == 0;
        let failure = has_failed.then(io::Error::last_os_error);
        LocalFree(attributes.lpSecurityDescriptor);
        failure
    };
    failure.filter(|_| !path.is_dir()).map_or(Ok(()), Err)
}

/// Starts listening for Ctrl-C, Ctrl-Break, a closed console and shutdown. The future ends at the first.
pub fn stop_requested() -> io::Result<impl Future<Output = ()>> {
    let mut events = (ctrl_c()?, ctrl_break()?, ctrl_close()?, ctrl_shutdown()?);
    Ok(async move {
        tokio::select! {
            _ = events.0.recv() => {}
            _ = events.1.recv() => {}
            _ = events.2.recv() => {}
            _ = events.3.recv() => {}
        }
    })
}
