//! Writing and removing the files that describe the service.

use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use authd_proto::{Error, Reason, Result};

use super::manager::is_ours;

/// systemd complains of a unit that others cannot read, and launchd of one that they can write.
const MODE: u32 = 0o644;

/// Refuses a file that is there and is not ours.
pub(super) fn check_replaceable(path: &Path) -> Result<()> {
    if path.symlink_metadata().is_err() || is_ours(path) {
        return Ok(());
    }

    let message = format!("{} was not written by authd", path.display());
    Err(Error::new(Reason::Config, message)
        .with_remedy("keep using it, or move it away and try again"))
}

/// Replaces the file atomically, making its directory if need be.
pub(super) fn write(path: &Path, text: &str) -> Result<()> {
    let dir = path.parent().unwrap_or(path);

    fs::create_dir_all(dir)
        .and_then(|()| authd_files::replace_with(path, text.as_bytes(), create_readable))
        .map_err(|cause| cannot("write", path, &cause))
}

/// Removes the file. A missing one is no error.
pub(super) fn remove(path: &Path) -> Result<()> {
    match fs::remove_file(path) {
        Err(cause) if cause.kind() != ErrorKind::NotFound => Err(cannot("remove", path, &cause)),
        _ => Ok(()),
    }
}

fn create_readable(path: &Path) -> io::Result<File> {
    let file = authd_proto::platform::create_private_file(path)?;
    file.set_permissions(Permissions::from_mode(MODE))?;
    Ok(file)
}

fn cannot(verb: &str, path: &Path, cause: &io::Error) -> Error {
    let message = format!("cannot {verb} {}: {cause}", path.display());
    Error::new(Reason::Other, message).with_remedy("check the directory's permissions")
}
