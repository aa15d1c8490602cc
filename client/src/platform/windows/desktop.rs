//! The person's browser and files.

use std::fs::{File, Metadata};

use authd_proto::env_var;
use tokio::process::Command;
use windows_sys::Win32::System::Threading::CREATE_NEW_PROCESS_GROUP;

/// What parts the commands in `BROWSER`.
pub const BROWSER_LIST_SEPARATOR: char = ';';

/// Commands that open the URL put after them. `cmd /c start` would take its `&` for the end of a command.
pub const URL_OPENERS: &[&str] = &["rundll32.exe url.dll,FileProtocolHandler"];

/// Whether a browser opened here would appear before the person.
pub fn has_display() -> bool {
    env_var("SSH_CONNECTION").is_none()
}

/// Keeps a Ctrl-C that is meant for us from closing the browser too.
pub fn shield_from_ctrl_c(command: &mut Command) {
    command.creation_flags(CREATE_NEW_PROCESS_GROUP);
}

/// Elevation does not change the user, so a replacement file has the right owner already.
pub fn keep_owner(_replacement: &File, _original: &Metadata) {}
