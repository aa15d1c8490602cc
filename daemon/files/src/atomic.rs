//! Writes that a crash cannot leave half done.

use std::io::{self, Write};
use std::path::Path;

/// Replaces `path` with a file that only its owner can read. It is on disk when this returns.
pub fn write_private(path: &Path, contents: &[u8]) -> io::Result<()> {
    let dir = parent(path);
    let mut file = tempfile::Builder::new().prefix(".tmp-").tempfile_in(dir)?;
    file.write_all(contents)?;
    file.as_file().sync_all()?;
    file.persist(path).map_err(|failure| failure.error)?;
    sync_dir(dir)
}

/// Removes `path`, so that a crash cannot bring it back. A missing file is no error.
pub fn remove_durably(path: &Path) -> io::Result<()> {
    // On a read-only disk, removing a missing file fails with another error than "not found".
    if path
        .symlink_metadata()
        .is_err_and(|cause| cause.kind() == io::ErrorKind::NotFound)
    {
        return Ok(());
    }
    std::fs::remove_file(path)?;
    sync_dir(parent(path))
}

fn parent(path: &Path) -> &Path {
    path.parent()
        .filter(|dir| !dir.as_os_str().is_empty())
        .unwrap_or(Path::new("."))
}

/// Only Unix can open a directory as a file.
fn sync_dir(dir: &Path) -> io::Result<()> {
    if cfg!(unix) {
        std::fs::File::open(dir)?.sync_all()
    } else {
        Ok(())
    }
}
