//! Replacing a file so that no reader sees it half written.

use std::fs::Metadata;
use std::io::{self, Write};
use std::path::Path;
use std::time::Duration;

use authd_proto::platform::create_private_file;

use crate::platform;

/// Windows does not replace a file while a reader has it open.
const BUSY_TRIES: u32 = 200;
const BUSY_PAUSE: Duration = Duration::from_millis(25);

/// Replaces `path` with a file that has the mode and owner of `like`, or else is private.
pub(super) fn replace(path: &Path, contents: &[u8], like: Option<&Metadata>) -> io::Result<()> {
    let dir = path
        .parent()
        .filter(|dir| !dir.as_os_str().is_empty())
        .unwrap_or(Path::new("."));
    let mut file = tempfile::Builder::new()
        .prefix(".authd-")
        .make_in(dir, create_private_file)?;
    file.write_all(contents)?;
    if let Some(original) = like {
        platform::keep_owner(file.as_file(), original);
        file.as_file().set_permissions(original.permissions())?;
    }
    file.as_file().sync_all()?;
    for _ in (0..BUSY_TRIES).take_while(|_| cfg!(windows)) {
        match file.persist(path) {
            Err(failure) if failure.error.kind() == io::ErrorKind::PermissionDenied => {
                file = failure.file;
            }
            done => return done.map(drop).map_err(|failure| failure.error),
        }
        std::thread::sleep(BUSY_PAUSE);
    }
    file.persist(path)
        .map(drop)
        .map_err(|failure| failure.error)
}
