//! A value in the user's Run key, which needs no administrator, unlike a service.

#![allow(unsafe_code)]

use std::ffi::{OsStr, OsString};
use std::io;
use std::path::Path;
use std::ptr::null_mut;

use authd_proto::platform::{check_code, wide};
use authd_proto::{Error, Home, Reason, Result};
use windows_sys::Win32::System::Registry::{
    HKEY_CURRENT_USER, REG_SZ, RRF_RT_ANY, RegDeleteKeyValueW, RegGetValueW, RegSetKeyValueW,
};

const RUN_KEY: &str = r"Software\Microsoft\Windows\CurrentVersion\Run";
const VALUE: &str = "authd";

/// Windows passes over a longer command.
const MAX_COMMAND_CHARS: usize = 260;

pub struct Service {
    key: Vec<u16>,
    value: Vec<u16>,
}

impl Service {
    pub fn of_user() -> Result<Self> {
        Ok(Self {
            key: wide(RUN_KEY),
            value: wide(VALUE),
        })
    }

    pub fn is_installed(&self) -> bool {
        let (key, value) = (self.key.as_ptr(), self.value.as_ptr());
        // SAFETY: both names end in NUL, and no result is asked for.
        unsafe {
            RegGetValueW(
                HKEY_CURRENT_USER,
                key,
                value,
                RRF_RT_ANY,
                null_mut(),
                null_mut(),
                null_mut(),
            ) == 0
        }
    }

    /// Names this client and not the daemon, whose console window would stay open.
    pub async fn install(&self, _program: &Path, _home: &Home) -> Result<String> {
        let client = std::env::current_exe().map_err(failed)?;
        let line = OsString::from_iter([
            OsStr::new("\""),
            client.as_os_str(),
            OsStr::new("\" daemon start"),
        ]);
        let command = wide(&line);
        if command.len() > MAX_COMMAND_CHARS {
            let message = format!(
                "the path {} is too long to be run at logon",
                client.display()
            );
            return Err(Error::new(Reason::Config, message)
                .with_remedy("move the programs to a shorter one"));
        }
        let (key, value, size) = (
            self.key.as_ptr(),
            self.value.as_ptr(),
            size_of_val(command.as_slice()) as u32,
        );
        // SAFETY: all three strings end in NUL, and the command has the size that is given.
        check_code(unsafe {
            RegSetKeyValueW(
                HKEY_CURRENT_USER,
                key,
                value,
                REG_SZ,
                command.as_ptr().cast(),
                size,
            )
        })
        .map_err(failed)?;
        Ok(format!(
            r"set {VALUE} in HKCU\{RUN_KEY} to {}",
            line.display()
        ))
    }

    /// Nothing watches over a program that was started at logon.
    pub async fn start(&self) -> Result<bool> {
        Ok(false)
    }

    pub async fn uninstall(&self) -> Result<Option<Error>> {
        // SAFETY: both names end in NUL.
        match check_code(unsafe {
            RegDeleteKeyValueW(HKEY_CURRENT_USER, self.key.as_ptr(), self.value.as_ptr())
        }) {
            Err(cause) if cause.kind() != io::ErrorKind::NotFound => Err(failed(cause)),
            _ => Ok(None),
        }
    }
}

fn failed(cause: io::Error) -> Error {
    Error::new(
        Reason::Other,
        format!(r"cannot change HKCU\{RUN_KEY}: {cause}"),
    )
    .with_remedy("do without it: any command starts the daemon")
}
