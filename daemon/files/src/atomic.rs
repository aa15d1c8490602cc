//! Writes that a crash cannot leave half done.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use tempfile::NamedTempFile;

/// How a draft's name begins, until it takes the place of its file.
const DRAFT_PREFIX: &str = ".tmp-";

/// Windows does not replace a file while a reader has it open, so the rename is repeated.
const BUSY_RETRIES: u32 = if cfg!(windows) { 200 } else { 0 };
const BUSY_PAUSE: Duration = Duration::from_millis(25);

/// The longest chain of links that is followed, as on Linux.
const MAX_LINKS: usize = 40;

/// Replaces `path` with a file that only its owner can read. It is on disk when this returns.
pub fn write_private(path: &Path, contents: &[u8]) -> io::Result<()> {
    let draft = tempfile::Builder::new()
        .prefix(DRAFT_PREFIX)
        .tempfile_in(parent(path))?;

    commit(draft, contents, path)
}

/// Like [`write_private`], but `create` makes the new file, and so chooses its owner and mode.
/// It must fail if its path is taken.
pub fn replace_with(
    path: &Path,
    contents: &[u8],
    create: impl FnMut(&Path) -> io::Result<File>,
) -> io::Result<()> {
    let draft = tempfile::Builder::new()
        .prefix(DRAFT_PREFIX)
        .make_in(parent(path), create)?;

    commit(draft, contents, path)
}

/// Removes `path`, so that a crash cannot bring it back. A missing file is no error.
pub fn remove_durably(path: &Path) -> io::Result<()> {
    // On a read-only disk, removing a missing file fails with another error than "not found".
    let is_missing = path
        .symlink_metadata()
        .is_err_and(|cause| cause.kind() == ErrorKind::NotFound);
    if is_missing {
        return Ok(());
    }

    fs::remove_file(path)?;
    sync_dir(parent(path))
}

/// The file to replace so that a link at `path` stays a link.
///
/// Unlike `canonicalize`, this also follows a link to a file that does not exist yet.
pub fn follow_links(path: &Path) -> io::Result<PathBuf> {
    let mut path = std::path::absolute(path)?;

    for _ in 0..MAX_LINKS {
        let Ok(target) = fs::read_link(&path) else {
            return Ok(path);
        };
        path.pop();
        path.push(target);
    }

    Err(io::Error::other("its links form a loop"))
}

/// Fills the draft, and puts it in the place of `path`.
fn commit(mut draft: NamedTempFile, contents: &[u8], path: &Path) -> io::Result<()> {
    draft.write_all(contents)?;
    draft.as_file().sync_all()?;

    let mut retries_left = BUSY_RETRIES;
    while let Err(failure) = draft.persist(path) {
        if retries_left == 0 || failure.error.kind() != ErrorKind::PermissionDenied {
            return Err(failure.error);
        }

        retries_left -= 1;
        draft = failure.file;
        std::thread::sleep(BUSY_PAUSE);
    }

    sync_dir(parent(path))
}

fn parent(path: &Path) -> &Path {
    path.parent()
        .filter(|dir| !dir.as_os_str().is_empty())
        .unwrap_or(Path::new("."))
}

/// Puts a directory's entries on disk. Only Unix can open a directory as a file.
fn sync_dir(dir: &Path) -> io::Result<()> {
    if !cfg!(unix) {
        return Ok(());
    }

    File::open(dir)?.sync_all()
}

#[cfg(all(test, unix))]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn links_are_followed_to_a_missing_file_but_not_round_a_loop() {
        let dir = tempfile::tempdir().unwrap();
        symlink("second", dir.path().join("first")).unwrap();
        symlink("missing", dir.path().join("second")).unwrap();
        symlink("loop", dir.path().join("loop")).unwrap();

        let target = follow_links(&dir.path().join("first")).unwrap();
        assert_eq!(target, dir.path().join("missing"));
        assert!(follow_links(&dir.path().join("loop")).is_err());
    }
}
