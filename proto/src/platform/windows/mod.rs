//! Windows.

#![allow(unsafe_code)]

pub mod security;

use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::io;
use std::os::windows::ffi::OsStrExt;
use std::os::windows::io::{HandleOrInvalid, OwnedHandle, RawHandle};
use std::path::{Component, Path, PathBuf, Prefix};
use std::ptr::null_mut;

use security::Descriptor;
use windows_sys::Win32::Foundation::{GENERIC_READ, GENERIC_WRITE};
use windows_sys::Win32::Storage::FileSystem::{
    CREATE_NEW, CreateDirectoryW, CreateFileW, FILE_ATTRIBUTE_NORMAL, FILE_SHARE_DELETE,
    FILE_SHARE_READ,
};

use crate::{Error, Reason, Result};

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

/// Makes `dir` for this user alone, or closes an existing one to others. Refuses one that another user owns.
pub fn create_private_dir(dir: &Path) -> Result<()> {
    let create = || -> io::Result<()> {
        let (private, name) = (Descriptor::private_files()?, wide_path(dir)?);
        dir.parent().map_or(Ok(()), fs::create_dir_all)?;
        // SAFETY: the name ends in NUL, and the attributes point into `private`, which is alive.
        let Err(cause) = check(unsafe { CreateDirectoryW(name.as_ptr(), &private.attributes()) })
        else {
            return Ok(());
        };
        if !dir.is_dir() {
            return Err(cause);
        }
        let present = Descriptor::of_file(&name)?;
        if !security::is_own(&present.owner()?)? {
            return Err(io::Error::other("another user owns it"));
        }
        // Applying a list visits every file below.
        if present.access_list()? == private.access_list()? {
            Ok(())
        } else {
            private.apply_to_file(&name)
        }
    };
    create().map_err(|cause| {
        Error::new(
            Reason::Config,
            format!("cannot use the directory {}: {cause}", dir.display()),
        )
        .with_remedy("choose a directory that you own, such as with AUTHD_HOME")
    })
}

/// Makes a new file for this user alone, whatever its directory allows.
pub fn create_private_file(path: &Path) -> io::Result<File> {
    let (private, name) = (Descriptor::private_files()?, wide_path(path)?);
    // SAFETY: the name ends in NUL, the attributes point into `private`, and the new handle has no other owner.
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

pub(crate) fn default_state_dir() -> Result<PathBuf> {
    user_home()
        .map(|home| home.join(r"AppData\Local\authd"))
        .ok_or_else(|| {
            Error::new(
                Reason::Config,
                "cannot tell where your profile directory is",
            )
            .with_remedy("set USERPROFILE or AUTHD_HOME")
        })
}

/// Pipes share one namespace, so the name of a path's pipe holds the user's SID and a hash of the path.
pub(crate) fn socket_name(path: PathBuf) -> Result<PathBuf> {
    let unusable = |cause: &dyn std::fmt::Display| {
        Error::new(
            Reason::Config,
            format!("{} cannot name a pipe: {cause}", path.display()),
        )
        .with_remedy(format!("use a file path, or {PIPE_PREFIX}NAME"))
    };
    let absolute = std::path::absolute(&path).map_err(|cause| unusable(&cause))?;
    let text = absolute.to_string_lossy().to_lowercase();
    if text.starts_with(PIPE_PREFIX) {
        return match absolute.as_os_str().encode_wide().count() {
            ..=MAX_PIPE_NAME_CHARS => Ok(absolute),
            _ => Err(unusable(&format!(
                "it is longer than {MAX_PIPE_NAME_CHARS} characters"
            ))),
        };
    }
    if text
        .strip_prefix(r"\\")
        .is_some_and(|rest| rest.split('\\').nth(1) == Some("pipe"))
    {
        return Err(unusable(&"only this machine's pipes can be used"));
    }
    let user = security::own_sid().map_err(|cause| unusable(&cause))?;
    let hash = fnv1a(
        &resolve_existing_part(&absolute)
            .to_string_lossy()
            .to_lowercase(),
    );
    Ok(format!("{PIPE_PREFIX}authd-{user}-{hash:016x}").into())
}

/// Gives one spelling for a path, both before and after its directories are made.
fn resolve_existing_part(path: &Path) -> PathBuf {
    let resolved = path.ancestors().skip(1).find_map(|dir| {
        Some(without_verbatim_prefix(&dir.canonicalize().ok()?).join(path.strip_prefix(dir).ok()?))
    });
    resolved.unwrap_or_else(|| path.to_owned())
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

/// In the verbatim form where the parent exists, since other forms are limited to 260 characters.
fn wide_path(path: &Path) -> io::Result<Vec<u16>> {
    let path = std::path::absolute(path)?;
    let verbatim = || Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
    Ok(wide(verbatim().unwrap_or(path)))
}

/// Clients of any release must find the daemon by this, so it must never change. It protects nothing.
fn fnv1a(text: &str) -> u64 {
    let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3);
    text.bytes().fold(0xcbf2_9ce4_8422_2325, step)
}
