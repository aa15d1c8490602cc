//! The person's browser and files.

use std::fs::{self, File, Metadata, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;

use authd_proto::env_var;
use tokio::process::Command;

/// What parts the commands in `BROWSER`.
pub(crate) const BROWSER_LIST_SEPARATOR: char = ':';

/// Commands that open the URL put after them, in the order to try.
pub(crate) const URL_OPENERS: &[&str] = if cfg!(target_os = "macos") {
    &["/usr/bin/open"]
} else {
    &["xdg-open", "wslview", "sensible-browser", "x-www-browser"]
};

/// The editors to try if the person has named none. Debian's `editor` is the system's choice.
pub(crate) const EDITORS: &[&str] = &["editor", "nano", "vi"];

/// Whether a browser opened here would appear before the person.
pub(crate) fn has_display() -> bool {
    if cfg!(target_os = "macos") {
        env_var("SSH_CONNECTION").is_none()
    } else {
        env_var("DISPLAY").is_some() || env_var("WAYLAND_DISPLAY").is_some()
    }
}

/// Keeps a Ctrl-C that is meant for us from closing the browser too.
pub(crate) fn shield_from_ctrl_c(command: &mut Command) {
    command.process_group(0);
}

/// Gives a replacement file the owner of the original, where we may, as under `sudo`.
pub(crate) fn keep_owner(replacement: &File, original: &Metadata) {
    let _ = std::os::unix::fs::fchown(replacement, Some(original.uid()), Some(original.gid()));
}

/// Lets a file's owner run it.
pub(crate) fn make_executable(path: &Path) -> io::Result<()> {
    let mode = fs::metadata(path)?.mode();
    fs::set_permissions(path, Permissions::from_mode(mode | 0o100))
}
