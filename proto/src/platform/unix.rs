//! Linux and macOS.

use std::fs::{self, DirBuilder, File, Permissions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use crate::{Error, Reason, Result};

/// The length of `sun_path`, less its terminating NUL.
const MAX_SOCKET_PATH_BYTES: usize = if cfg!(target_os = "linux") { 107 } else { 103 };

/// The bit of a mode that marks a directory, such as `/tmp`, as shared by every user.
const STICKY_BIT: u32 = 0o1000;
const GROUP_AND_OTHER_BITS: u32 = 0o077;
const PRIVATE_DIR_MODE: u32 = 0o700;

const STATE_UNDER_HOME: &str = if cfg!(target_os = "macos") {
    "Library/Application Support/authd"
} else {
    ".local/state/authd"
};

/// The effective user id.
pub fn uid() -> u32 {
    rustix::process::geteuid().as_raw()
}

/// `HOME`, else the user database's answer.
pub fn user_home() -> Option<PathBuf> {
    let from_env = std::env::var_os("HOME")
        .map(PathBuf::from)
        .filter(|home| home.is_absolute());
    from_env.or_else(home_from_user_database)
}

/// The working directory, without links.
pub fn working_directory() -> io::Result<PathBuf> {
    std::env::current_dir()
}

/// Makes a new file with mode 0600.
pub fn create_private_file(path: &Path) -> io::Result<File> {
    File::options()
        .read(true)
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(path)
}

/// Makes `dir` with mode 0700, or gives an existing one of this user's that mode.
pub(super) fn make_dir_private(dir: &Path) -> io::Result<()> {
    DirBuilder::new()
        .recursive(true)
        .mode(PRIVATE_DIR_MODE)
        .create(dir)?;

    let link_owner = fs::symlink_metadata(dir)?.uid();
    let metadata = fs::metadata(dir)?;
    if metadata.uid() != uid() || (link_owner != uid() && link_owner != 0) {
        return Err(io::Error::other("another user owns it"));
    }
    // Closing a shared directory would lock every other user out of it.
    if metadata.mode() & STICKY_BIT != 0 {
        return Err(io::Error::other("it is shared with other users"));
    }

    if metadata.mode() & GROUP_AND_OTHER_BITS != 0 {
        fs::set_permissions(dir, Permissions::from_mode(PRIVATE_DIR_MODE))?;
    }
    Ok(())
}

#[allow(clippy::unnecessary_wraps, reason = "on Windows it can fail")]
pub(crate) fn default_state_dir() -> Result<PathBuf> {
    // Container runtimes set HOME=/ for a user they do not know.
    let home = user_home().filter(|home| home.parent().is_some() && home.is_dir());

    match home {
        Some(home) => Ok(home.join(STATE_UNDER_HOME)),
        None => Ok(format!("/tmp/authd-{}", uid()).into()),
    }
}

/// The path itself, if it is short enough for a socket.
pub(crate) fn socket_name(path: PathBuf) -> Result<PathBuf> {
    let length = path.as_os_str().len();
    if length <= MAX_SOCKET_PATH_BYTES {
        return Ok(path);
    }

    let message = format!(
        "the socket path is too long \
         ({length} bytes, and this system allows {MAX_SOCKET_PATH_BYTES}): {}",
        path.display()
    );
    Err(Error::new(Reason::Config, message)
        .with_remedy("use a shorter path, such as with AUTHD_HOME"))
}

/// The home directory by `getent`. `getpwuid` in a static program cannot load NSS modules safely.
#[cfg(target_os = "linux")]
fn home_from_user_database() -> Option<PathBuf> {
    const HOME_FIELD: usize = 5;

    let output = std::process::Command::new("/usr/bin/getent")
        .args(["passwd", &uid().to_string()])
        .output()
        .ok()?;

    let entry = String::from_utf8(output.stdout).ok()?;
    let home = PathBuf::from(entry.split(':').nth(HOME_FIELD)?);
    home.is_absolute().then_some(home)
}

#[cfg(not(target_os = "linux"))]
fn home_from_user_database() -> Option<PathBuf> {
    std::env::home_dir()
}
