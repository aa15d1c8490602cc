//! macOS: the login keychain and libproc.

#![allow(unsafe_code)]

use std::io;
use std::ptr::null_mut;
use std::sync::Arc;
use std::time::Duration;

use keyring_core::CredentialStore;

use crate::store::KeyringError;

// Security.framework's result codes.
const USER_CANCELED: i32 = -128;
const NOT_AVAILABLE: i32 = -25291;
const AUTH_FAILED: i32 = -25293;
const NO_SUCH_KEYCHAIN: i32 = -25294;
const NO_DEFAULT_KEYCHAIN: i32 = -25307;
const INTERACTION_NOT_ALLOWED: i32 = -25308;
const INTERACTION_REQUIRED: i32 = -25315;
const IN_DARK_WAKE: i32 = -25320;

pub fn refuse_debuggers() -> io::Result<()> {
    // SAFETY: this request takes no address.
    match unsafe { libc::ptrace(libc::PT_DENY_ATTACH, 0, null_mut(), 0) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// Sleep included, which the clock of `Instant` leaves out here.
pub fn time_since_boot() -> Duration {
    let mut time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: the result goes to a local.
    unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC_RAW, &raw mut time) };
    Duration::from_secs(time.tv_sec.unsigned_abs())
        + Duration::from_nanos(time.tv_nsec.unsigned_abs())
}

/// The process's executable. Empty if it is gone.
pub fn program_of(pid: u32) -> String {
    let mut path = [0_u8; libc::PROC_PIDPATHINFO_MAXSIZE as usize];
    // SAFETY: the buffer has the length that is given.
    let length = unsafe {
        libc::proc_pidpath(
            pid.cast_signed(),
            path.as_mut_ptr().cast(),
            path.len() as u32,
        )
    };
    let path = usize::try_from(length)
        .ok()
        .and_then(|length| path.get(..length));
    String::from_utf8_lossy(path.unwrap_or_default()).into_owned()
}

pub fn parent_of(pid: u32) -> Option<u32> {
    let size = size_of::<libc::proc_bsdinfo>() as libc::c_int;
    // SAFETY: the structure holds only integers, so zeroes are valid, and it has the size that is given.
    unsafe {
        let mut info: libc::proc_bsdinfo = std::mem::zeroed();
        let written = libc::proc_pidinfo(
            pid.cast_signed(),
            libc::PROC_PIDTBSDINFO,
            0,
            (&raw mut info).cast(),
            size,
        );
        (written == size).then_some(info.pbi_ppid)
    }
}

pub fn open_keyring() -> keyring_core::Result<Arc<CredentialStore>> {
    Ok(apple_native_keyring_store::keychain::Store::new()?)
}

pub fn keyring_fault(error: keyring_core::Error) -> KeyringError {
    let (keyring_core::Error::NoStorageAccess(cause) | keyring_core::Error::PlatformFailure(cause)) =
        &error
    else {
        return KeyringError::Failed(error.to_string());
    };
    match cause
        .downcast_ref::<security_framework::base::Error>()
        .map(|cause| cause.code())
    {
        // Over SSH, a locked keychain cannot prompt.
        Some(
            USER_CANCELED
            | AUTH_FAILED
            | INTERACTION_NOT_ALLOWED
            | INTERACTION_REQUIRED
            | IN_DARK_WAKE,
        ) => KeyringError::Locked,
        Some(NOT_AVAILABLE | NO_SUCH_KEYCHAIN | NO_DEFAULT_KEYCHAIN) => {
            KeyringError::Absent("this user has no login keychain".into())
        }
        _ => KeyringError::Failed(cause.to_string()),
    }
}
