//! The person's browser and files.

use std::fs::{File, Metadata};
use std::io;
use std::path::Path;

use authd_proto::env_var;
use tokio::process::Command;
use windows_sys::Win32::System::Threading::CREATE_NEW_PROCESS_GROUP;

/// What parts the commands in `BROWSER`.
pub(crate) const BROWSER_LIST_SEPARATOR: char = ';';

/// Commands that open the URL put after them. `cmd /c start` would end the command at its `&`.
pub(crate) const URL_OPENERS: &[&str] = &["rundll32.exe url.dll,FileProtocolHandler"];

/// The editors to try if the person has named none.
pub(crate) const EDITORS: &[&str] = &["notepad"];

/// Whether a browser opened here would appear before the person.
pub(crate) fn has_display() -> bool {
    env_var("SSH_CONNECTION").is_none()
}

/// Keeps a Ctrl-C that is meant for us from closing the browser too.
pub(crate) fn shield_from_ctrl_c(command: &mut Command) {
    command.creation_flags(CREATE_NEW_PROCESS_GROUP);
}

/// Does nothing: elevation does not change the user, so a replacement file has the right owner.
pub(crate) fn keep_owner(_replacement: &File, _original: &Metadata) {}

/// Only checks that the file is there, since its name says whether it can be run.
pub(crate) fn make_executable(path: &Path) -> io::Result<()> {
    path.metadata().map(drop)
}
