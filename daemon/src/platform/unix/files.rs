//! The daemon's own files.

use std::fs::{self, OpenOptions};
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use rustix::fs::{FileType, SeekFrom};

/// A file that we rely on, to tell later whether it is still there.
pub(crate) struct Presence {
    watched: Watched,
    removes_on_drop: bool,
}

enum Watched {
    File(PathBuf, FileId),
    /// There is no file to look after.
    Nothing,
    /// The file had gone before we looked.
    Gone,
}

#[derive(PartialEq, Eq)]
struct FileId {
    device: u64,
    inode: u64,
}

impl Presence {
    pub(super) const UNWATCHED: Self = Self::watching(Watched::Nothing);
    pub(super) const GONE: Self = Self::watching(Watched::Gone);

    pub(crate) fn of(path: &Path) -> io::Result<Self> {
        let id = FileId::of(path)?;
        Ok(Self::watching(Watched::File(path.to_owned(), id)))
    }

    /// Whether the path still names the same file.
    pub(crate) fn is_intact(&self) -> bool {
        match &self.watched {
            Watched::File(path, id) => FileId::of(path).is_ok_and(|present| present == *id),
            Watched::Nothing => true,
            Watched::Gone => false,
        }
    }

    /// Has the file removed with this value, unless another has taken its place by then.
    pub(super) fn removing_on_drop(mut self) -> Self {
        self.removes_on_drop = true;
        self
    }

    const fn watching(watched: Watched) -> Self {
        Self {
            watched,
            removes_on_drop: false,
        }
    }
}

impl Drop for Presence {
    fn drop(&mut self) {
        if let Watched::File(path, _) = &self.watched
            && self.removes_on_drop
            && self.is_intact()
        {
            let _ = fs::remove_file(path);
        }
    }
}

impl FileId {
    fn of(path: &Path) -> io::Result<Self> {
        let file = fs::symlink_metadata(path)?;
        Ok(Self {
            device: file.dev(),
            inode: file.ino(),
        })
    }
}

/// Options that make a file for its owner alone.
pub(crate) fn private_file() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.mode(0o600);
    options
}

/// The path without links, or as it is if it does not exist.
pub(crate) fn resolve_links(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.to_owned())
}

/// Empties stderr if it is a file longer than `limit`.
pub(crate) fn bound_stderr(limit: u64) {
    let stderr = io::stderr();
    let Ok(file) = rustix::fs::fstat(&stderr) else {
        return;
    };
    let is_file = FileType::from_raw_mode(file.st_mode).is_file();
    if !is_file || file.st_size.unsigned_abs() <= limit {
        return;
    }

    let emptied = rustix::fs::ftruncate(&stderr, 0);
    if emptied.is_ok() {
        let _ = rustix::fs::seek(&stderr, SeekFrom::Start(0));
    }
}
