//! The daemon's own files.

use std::fs::{File, OpenOptions};
use std::io::{self, Seek};
use std::mem::ManuallyDrop;
use std::os::windows::fs::OpenOptionsExt;
use std::os::windows::io::{AsRawHandle, FromRawHandle};
use std::path::{Path, PathBuf};

use authd_proto::platform::{check, own_file_handle};
use windows_sys::Win32::Foundation::GENERIC_WRITE;
use windows_sys::Win32::Storage::FileSystem::{
    BY_HANDLE_FILE_INFORMATION, FILE_SHARE_DELETE, FILE_SHARE_READ, FILE_SHARE_WRITE,
    FILE_TYPE_DISK, GetFileInformationByHandle, GetFileType, ReOpenFile,
};

/// A file that we made, to tell later whether it is still there.
pub(crate) struct Presence {
    /// `None` for a pipe, which nobody can remove from under its server.
    file: Option<(PathBuf, FileId)>,
}

#[derive(PartialEq, Eq)]
struct FileId {
    volume: u32,
    index_high: u32,
    index_low: u32,
}

impl Presence {
    pub(super) const OF_PIPE: Self = Self { file: None };

    pub(crate) fn of(path: &Path) -> io::Result<Self> {
        Ok(Self {
            file: Some((path.to_owned(), FileId::of(path)?)),
        })
    }

    /// Whether the path still names the same file.
    pub(crate) fn is_intact(&self) -> bool {
        let Some((path, id)) = &self.file else {
            return true;
        };
        FileId::of(path).is_ok_and(|present| present == *id)
    }
}

impl FileId {
    fn of(path: &Path) -> io::Result<Self> {
        // With no access asked for, neither a lock nor another program's open handle is in the way.
        let file = OpenOptions::new().access_mode(0).open(path)?;

        let mut info = BY_HANDLE_FILE_INFORMATION::default();
        // SAFETY: the handle is open, and the result goes to a local.
        check(unsafe { GetFileInformationByHandle(file.as_raw_handle(), &raw mut info) })?;

        Ok(Self {
            volume: info.dwVolumeSerialNumber,
            index_high: info.nFileIndexHigh,
            index_low: info.nFileIndexLow,
        })
    }
}

/// Windows sets a process no limit that matters.
pub(crate) fn max_open_files() -> usize {
    usize::MAX
}

/// Options for a file in the daemon's directory, whose private access list it inherits.
pub(crate) fn private_file() -> OpenOptions {
    OpenOptions::new()
}

/// Empties stderr if it is a file longer than `limit`.
pub(crate) fn bound_stderr(limit: u64) {
    let handle = io::stderr().as_raw_handle();
    // SAFETY: any value may be asked about.
    if unsafe { GetFileType(handle) } != FILE_TYPE_DISK {
        return;
    }

    // SAFETY: the handle is an open file, which this never closes.
    let mut stderr = ManuallyDrop::new(unsafe { File::from_raw_handle(handle) });
    if !stderr.metadata().is_ok_and(|file| file.len() > limit) {
        return;
    }

    // A handle for appending may not shorten its file, so another is opened.
    let share = FILE_SHARE_READ | FILE_SHARE_WRITE | FILE_SHARE_DELETE;
    // SAFETY: the handle is open, and the new one has no other owner.
    let writable = unsafe { own_file_handle(ReOpenFile(handle, GENERIC_WRITE, share, 0)) };
    let emptied = writable.as_ref().unwrap_or(&stderr).set_len(0);
    if emptied.is_ok() {
        let _ = stderr.rewind();
    }
}
