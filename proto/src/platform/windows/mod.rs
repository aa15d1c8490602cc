//! Windows.

#![allow(unsafe_code, reason = "the Win32 API has no safe interface")]

mod process;
pub mod security;

use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::io;
use std::os::windows::ffi::OsStrExt;
use std::os::windows::io::{HandleOrInvalid, OwnedHandle, RawHandle};
use std::path::{Component, Path, PathBuf, Prefix};
use std::ptr::null_mut;

pub use process::{executable_of, open_process};
use security::Descriptor;
use windows_sys::Win32::Foundation::{GENERIC_READ, GENERIC_WRITE};
use windows_sys::Win32::Storage::FileSystem::{
    CREATE_NEW, CreateDirectoryW, CreateFileW, FILE_ATTRIBUTE_NORMAL, FILE_SHARE_DELETE,
    FILE_SHARE_READ,
};

use crate::{Error, Reason, Result, fnv1a};

const PIPE_PREFIX: &str = r"\\.\pipe\";
const MAX_PIPE_NAME_CHARS: usize = 256;

/// `USERPROFILE`, else the system's answer.
pub fn user_home() -> Option<PathBuf> {
    std::env::home_dir().filter(|home| home.is_absolute())
}

/// The working directory as the disk spells it, whatever case the shell was given.
pub fn working_directory() -> io::Result<PathBuf> {
    std::env::current_dir().map(|dir| resolve_links(&dir))
}

/// The path as the disk spells it and without links, or as it is if it does not exist.
pub fn resolve_links(path: &Path) -> PathBuf {
    path.canonicalize()
        .map_or_else(|_| path.to_owned(), |path| without_verbatim_prefix(&path))
}

/// Makes a new file for this user alone, whatever its directory allows.
pub fn create_private_file(path: &Path) -> io::Result<File> {
    let private = Descriptor::private_files()?;
    let name = wide_path(path)?;

    // SAFETY: the name ends in NUL, `private` is alive, and the new handle has no other owner.
    unsafe {
        own_file_handle(CreateFileW(
            name.as_ptr(),
            GENERIC_READ | GENERIC_WRITE,
            FILE_SHARE_READ | FILE_SHARE_DELETE,
            &private.attributes(),
            CREATE_NEW,
            FILE_ATTRIBUTE_NORMAL,
            null_mut(),
        ))
    }
}

/// The last error if `result`, a `BOOL`, is false.
pub fn check(result: i32) -> io::Result<()> {
    if result == 0 {
        Err(io::Error::last_os_error())
    } else {
        Ok(())
    }
}

/// The error that a call gave as its result, if it gave one.
pub fn check_code(code: u32) -> io::Result<()> {
    if code == 0 {
        Ok(())
    } else {
        Err(io::Error::from_raw_os_error(code.cast_signed()))
    }
}

/// Owns what a call such as `CreateFileW` has just returned, or gives the last error.
///
/// # Safety
/// `handle` must be `INVALID_HANDLE_VALUE`, or open and without another owner.
pub unsafe fn own_file_handle(handle: RawHandle) -> io::Result<File> {
    // SAFETY: the caller vouches for the handle.
    let handle = OwnedHandle::try_from(unsafe { HandleOrInvalid::from_raw_handle(handle) });
    handle
        .map(File::from)
        .map_err(|_| io::Error::last_os_error())
}

/// UTF-16 with a terminating NUL.
pub fn wide(text: impl AsRef<OsStr>) -> Vec<u16> {
    text.as_ref().encode_wide().chain([0]).collect()
}

/// The size of a value in bytes, as a call wants it. One of 4 GiB or more is given as less.
pub fn byte_size<T: ?Sized>(value: &T) -> u32 {
    u32::try_from(size_of_val(value)).unwrap_or(u32::MAX)
}

/// Makes `dir` with a private access list, or gives an existing one of this user's that list.
pub(super) fn make_dir_private(dir: &Path) -> io::Result<()> {
    let private = Descriptor::private_files()?;
    let name = wide_path(dir)?;
    if let Some(parent) = dir.parent() {
        fs::create_dir_all(parent)?;
    }

    // SAFETY: the name ends in NUL, and the attributes point into `private`, which is alive.
    let created = check(unsafe { CreateDirectoryW(name.as_ptr(), &private.attributes()) });
    if created.is_ok() || !dir.is_dir() {
        return created;
    }

    let present = Descriptor::of_file(&name)?;
    if !security::is_own(&present.owner()?)? {
        return Err(io::Error::other("another user owns it"));
    }
    // Applying a list visits every file below.
    if present.access_list()? == private.access_list()? {
        return Ok(());
    }
    private.apply_to_file(&name)
}

pub(crate) fn default_state_dir() -> Result<PathBuf> {
    let Some(home) = user_home() else {
        let message = "cannot tell where your profile directory is";
        return Err(
            Error::new(Reason::Config, message).with_remedy("set USERPROFILE or AUTHD_HOME")
        );
    };

    Ok(home.join(r"AppData\Local\authd"))
}

/// The name of the pipe that `path` stands for.
#[allow(
    clippy::needless_pass_by_value,
    reason = "on Unix the path itself is the name"
)]
pub(crate) fn socket_name(path: PathBuf) -> Result<PathBuf> {
    pipe_name(&path).map_err(|cause| {
        let message = format!("{} cannot name a pipe: {cause}", path.display());
        Error::new(Reason::Config, message)
            .with_remedy(format!("use a file path, or {PIPE_PREFIX}NAME"))
    })
}

fn pipe_name(path: &Path) -> io::Result<PathBuf> {
    let absolute = std::path::absolute(path)?;
    let text = absolute.to_string_lossy().to_lowercase();

    if text.starts_with(PIPE_PREFIX) {
        if absolute.as_os_str().encode_wide().count() > MAX_PIPE_NAME_CHARS {
            let cause = format!("it is longer than {MAX_PIPE_NAME_CHARS} characters");
            return Err(io::Error::other(cause));
        }
        return Ok(absolute);
    }

    let share = text
        .strip_prefix(r"\\")
        .and_then(|rest| rest.split('\\').nth(1));
    if share == Some("pipe") {
        return Err(io::Error::other("only this machine's pipes can be used"));
    }

    // Pipes share one namespace, so the name holds the user's SID and a hash of the path.
    let user = security::own_sid()?;
    let spelling = resolve_existing_part(&absolute);
    let hash = fnv1a(&spelling.to_string_lossy().to_lowercase());
    Ok(format!("{PIPE_PREFIX}authd-{user}-{hash:016x}").into())
}

/// One spelling for a path, both before and after its directories are made.
fn resolve_existing_part(path: &Path) -> PathBuf {
    for dir in path.ancestors().skip(1) {
        if let Ok(real_dir) = dir.canonicalize()
            && let Ok(rest) = path.strip_prefix(dir)
        {
            return without_verbatim_prefix(&real_dir).join(rest);
        }
    }

    path.to_owned()
}

/// `\\?\C:\a` becomes `C:\a`, and `\\?\UNC\host\share` becomes `\\host\share`.
fn without_verbatim_prefix(path: &Path) -> PathBuf {
    let mut parts = path.components();
    let Some(Component::Prefix(prefix)) = parts.next() else {
        return path.to_owned();
    };

    let mut plain: OsString = match prefix.kind() {
        Prefix::VerbatimDisk(letter) => format!("{}:", char::from(letter)).into(),
        Prefix::VerbatimUNC(host, share) => {
            format!(r"\\{}\{}", host.display(), share.display()).into()
        }
        _ => return path.to_owned(),
    };
    plain.push(parts.as_path());
    plain.into()
}

/// A path for a call: verbatim if its parent exists, since other forms end at 260 characters.
fn wide_path(path: &Path) -> io::Result<Vec<u16>> {
    let path = std::path::absolute(path)?;
    let real_parent = path.parent().and_then(|parent| parent.canonicalize().ok());

    match (real_parent, path.file_name()) {
        (Some(parent), Some(name)) => Ok(wide(parent.join(name))),
        _ => Ok(wide(&path)),
    }
}
