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

/// Windows sets a process no limit that matters.
pub fn max_open_files() -> usize {
    usize::MAX
}

/// Options for a file in the daemon's directory, whose private access list it inherits.
pub fn private_file() -> OpenOptions {
    OpenOptions::new()
}

/// Empties stderr if it is a file longer than `limit`.
pub fn bound_stderr(limit: u64) {
    let handle = io::stderr().as_raw_handle();
    // SAFETY: any value may be asked about.
    if unsafe { GetFileType(handle) } != FILE_TYPE_DISK {
        return;
    }
    // SAFETY: the handle is an open file, which this never closes.
    let mut stderr = ManuallyDrop::new(unsafe { File::from_raw_handle(handle) });
    if stderr.metadata().is_ok_and(|file| file.len() > limit) {
        let share = FILE_SHARE_READ | FILE_SHARE_WRITE | FILE_SHARE_DELETE;
        // A handle for appending may not shorten its file.
        // SAFETY: the handle is open, and the new one has no other owner.
        let writable = unsafe { own_file_handle(ReOpenFile(handle, GENERIC_WRITE, share, 0)) };
        if writable.as_ref().unwrap_or(&stderr).set_len(0).is_ok() {
            let _ = stderr.rewind();
        }
    }
}

/// A file that we made, to tell later whether it is still there.
pub struct Presence(Option<(PathBuf, FileId)>);

/// The volume, and the two halves of the index on it.
type FileId = [u32; 3];

impl Presence {
    /// Nobody can remove a pipe from under its server.
    pub(super) const OF_PIPE: Self = Self(None);

    pub fn of(path: &Path) -> io::Result<Self> {
        Ok(Self(Some((path.to_owned(), file_id(path)?))))
    }

    pub fn is_intact(&self) -> bool {
        self.0
            .as_ref()
            .is_none_or(|(path, id)| file_id(path).is_ok_and(|present| present == *id))
    }
}

/// Asks for no access, so neither a lock nor another program's open handle is in the way.
fn file_id(path: &Path) -> io::Result<FileId> {
    let file = OpenOptions::new().access_mode(0).open(path)?;
    let mut info = BY_HANDLE_FILE_INFORMATION::default();
    // SAFETY: the handle is open, and the result goes to a local.
    check(unsafe { GetFileInformationByHandle(file.as_raw_handle(), &raw mut info) })?;
    Ok([
        info.dwVolumeSerialNumber,
        info.nFileIndexHigh,
        info.nFileIndexLow,
    ])
}
