//! Setting and removing the value.

use std::ffi::{OsStr, OsString};
use std::io;
use std::path::Path;

use authd_proto::platform::{byte_size, check_code, wide};
use authd_proto::{Error, Home, Reason, Result};
use windows_sys::Win32::System::Registry::{
    HKEY_CURRENT_USER, REG_SZ, RegDeleteKeyValueW, RegSetKeyValueW,
};

use super::{RUN_KEY, Service, VALUE};

/// Windows passes over a longer command.
const MAX_COMMAND_CHARS: usize = 260;

impl Service {
    /// Has this client run at logon. The daemon itself would keep a console window open.
    pub(crate) async fn install(&self, _program: &Path, _home: &Home) -> Result<String> {
        let client = std::env::current_exe().map_err(|cause| cannot_change(&cause))?;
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

        // SAFETY: all three strings end in NUL, and the command has the size that is given.
        let code = unsafe {
            RegSetKeyValueW(
                HKEY_CURRENT_USER,
                self.key.as_ptr(),
                self.value.as_ptr(),
                REG_SZ,
                command.as_ptr().cast(),
                byte_size(command.as_slice()),
            )
        };
        check_code(code).map_err(|cause| cannot_change(&cause))?;

        Ok(format!(
            r"set {VALUE} in HKCU\{RUN_KEY} to {}",
            line.display()
        ))
    }

    pub(crate) async fn uninstall(&self) -> Result<Vec<String>> {
        // SAFETY: both names end in NUL.
        let code = unsafe {
            RegDeleteKeyValueW(HKEY_CURRENT_USER, self.key.as_ptr(), self.value.as_ptr())
        };

        match check_code(code) {
            Err(cause) if cause.kind() != io::ErrorKind::NotFound => Err(cannot_change(&cause)),
            _ => Ok(Vec::new()),
        }
    }
}

fn cannot_change(cause: &io::Error) -> Error {
    let message = format!(r"cannot change HKCU\{RUN_KEY}: {cause}");
    Error::new(Reason::Other, message).with_remedy("do without it: any command starts the daemon")
}
