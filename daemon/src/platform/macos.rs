//! macOS: the login keychain and libproc.

#![allow(unsafe_code, reason = "libproc and ptrace have no safe binding")]

use std::io;
use std::ptr::null_mut;
use std::sync::Arc;
use std::time::Duration;

use keyring_core::CredentialStore;

use super::KeyringError;

// Security.framework's result codes.
const USER_CANCELED: i32 = -128;
const NOT_AVAILABLE: i32 = -25291;
const AUTH_FAILED: i32 = -25293;
const NO_SUCH_KEYCHAIN: i32 = -25294;
const NO_DEFAULT_KEYCHAIN: i32 = -25307;
const INTERACTION_NOT_ALLOWED: i32 = -25308;
const INTERACTION_REQUIRED: i32 = -25315;
const IN_DARK_WAKE: i32 = -25320;

const MAX_PATH_BYTES: u32 = libc::PROC_PIDPATHINFO_MAXSIZE.unsigned_abs();

/// How to unlock the keyring where it cannot show its prompt.
pub(crate) const UNLOCK_WITHOUT_DISPLAY: &str = "run `security unlock-keychain`";

pub(crate) fn open_keyring() -> keyring_core::Result<Arc<CredentialStore>> {
    Ok(apple_native_keyring_store::keychain::Store::new()?)
}

/// Whether a slow call may be waiting for the person. Any may, even in an unlocked keychain.
pub(crate) fn keyring_may_be_prompting() -> bool {
    true
}

/// Says what an error means. One that is not known to mean "absent" or "locked" is a failure.
pub(crate) fn classify_keyring_error(error: &keyring_core::Error) -> KeyringError {
    use keyring_core::Error::{NoStorageAccess, PlatformFailure};

    let (NoStorageAccess(cause) | PlatformFailure(cause)) = error else {
        return KeyringError::Failed(error.to_string());
    };
    let Some(cause) = cause.downcast_ref::<security_framework::base::Error>() else {
        return KeyringError::Failed(cause.to_string());
    };

    match cause.code() {
        // The last three are a locked keychain that cannot prompt, as over SSH.
        USER_CANCELED
        | AUTH_FAILED
        | INTERACTION_NOT_ALLOWED
        | INTERACTION_REQUIRED
        | IN_DARK_WAKE => KeyringError::Locked,
        NOT_AVAILABLE | NO_SUCH_KEYCHAIN | NO_DEFAULT_KEYCHAIN => {
            KeyringError::Absent("this user has no login keychain".into())
        }
        _ => KeyringError::Failed(cause.to_string()),
    }
}

/// The time since boot, sleep included, which the clock of `Instant` leaves out here.
pub(crate) fn time_since_boot() -> Duration {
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
pub(crate) fn program_of(pid: u32) -> String {
    let mut path = vec![0_u8; MAX_PATH_BYTES as usize];
    // SAFETY: the buffer has the length that is given.
    let length =
        unsafe { libc::proc_pidpath(pid.cast_signed(), path.as_mut_ptr().cast(), MAX_PATH_BYTES) };

    path.truncate(usize::try_from(length).unwrap_or(0));
    String::from_utf8_lossy(&path).into_owned()
}

pub(crate) fn parent_of(pid: u32) -> Option<u32> {
    let size = libc::c_int::try_from(size_of::<libc::proc_bsdinfo>()).ok()?;
    // SAFETY: the structure holds only integers, so zeroes are valid.
    let mut info: libc::proc_bsdinfo = unsafe { std::mem::zeroed() };

    let buffer = (&raw mut info).cast();
    // SAFETY: the buffer has the size that is given.
    let written =
        unsafe { libc::proc_pidinfo(pid.cast_signed(), libc::PROC_PIDTBSDINFO, 0, buffer, size) };
    (written == size).then_some(info.pbi_ppid)
}

pub(super) fn refuse_debuggers() -> io::Result<()> {
    // SAFETY: this request takes no address.
    match unsafe { libc::ptrace(libc::PT_DENY_ATTACH, 0, null_mut(), 0) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}
