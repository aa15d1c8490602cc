//! A value in the user's Run key, which needs no administrator, unlike a service.

#![allow(unsafe_code, reason = "the registry has no safe interface")]
#![allow(
    clippy::unnecessary_wraps,
    clippy::unused_async,
    reason = "every system's service has the same methods"
)]

#[cfg(feature = "cli")]
mod install;

use std::ptr::null_mut;

use authd_proto::Result;
use authd_proto::platform::wide;
use windows_sys::Win32::System::Registry::{HKEY_CURRENT_USER, RRF_RT_ANY, RegGetValueW};

use super::started::Started;

const RUN_KEY: &str = r"Software\Microsoft\Windows\CurrentVersion\Run";
const VALUE: &str = "authd";

/// This user's entry among the programs that are run at logon. Both names end in NUL.
pub(crate) struct Service {
    key: Vec<u16>,
    value: Vec<u16>,
}

impl Service {
    pub(crate) fn of_user() -> Result<Self> {
        Ok(Self {
            key: wide(RUN_KEY),
            value: wide(VALUE),
        })
    }

    pub(crate) fn is_installed(&self) -> bool {
        // SAFETY: both names end in NUL, and no result is asked for.
        let code = unsafe {
            RegGetValueW(
                HKEY_CURRENT_USER,
                self.key.as_ptr(),
                self.value.as_ptr(),
                RRF_RT_ANY,
                null_mut(),
                null_mut(),
                null_mut(),
            )
        };
        code == 0
    }

    /// Does nothing: no manager watches over a program that was started at logon.
    pub(crate) async fn start(&self) -> Result<Started> {
        Ok(Started::NoManager)
    }
}
