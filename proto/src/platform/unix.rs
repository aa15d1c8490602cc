//! Linux and macOS.

use std::fs::{self, DirBuilder, File, Permissions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use crate::{Error, Reason, Result};

/// `sun_path`, less its terminating NUL.
const MAX_SOCKET_PATH_BYTES: usize = if cfg!(target_os = "linux") { 107 } else { 103 };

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

/// Makes `dir` with mode 0700, or closes an existing one to other users. Refuses one that another user owns.
pub fn create_private_dir(dir: &Path) -> Result<()> {
    let failed = |cause: io::Error| {
        Error::new(
            Reason::Config,
            format!("cannot use the directory {}: {cause}", dir.display()),
        )
        .with_remedy("choose a directory that you own, such as with AUTHD_HOME")
    };
    DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(dir)
        .map_err(failed)?;
    let link_owner = fs::symlink_metadata(dir).map_err(failed)?.uid();
    let metadata = fs::metadata(dir).map_err(failed)?;
    if metadata.uid() != uid() || (link_owner != uid() && link_owner != 0) {
        return Err(failed(io::Error::other("another user owns it")));
    }
    // Closing a shared directory such as /tmp would lock every other user out of it.
    if metadata.mode() & 0o1000 != 0 {
        return Err(failed(io::Error::other("it is shared with other users")));
    }
    if metadata.mode() & 0o077 != 0 {
        fs::set_permissions(dir, Permissions::from_mode(0o700)).map_err(failed)?;
    }
    Ok(())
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

pub(crate) fn default_state_dir() -> Result<PathBuf> {
    // Container runtimes set HOME=/ for a user they do not know.
    Ok(
        match user_home().filter(|home| home.parent().is_some() && home.is_dir()) {
            Some(home) => home.join(STATE_UNDER_HOME),
            None => PathBuf::from(format!("/tmp/authd-{}", uid())),
        },
    )
}

pub(crate) fn socket_name(path: PathBuf) -> Result<PathBuf> {
    let length = path.as_os_str().len();
    if length <= MAX_SOCKET_PATH_BYTES {
        return Ok(path);
    }
    let message = format!(
        "the socket path is too long ({length} bytes, and this system allows {MAX_SOCKET_PATH_BYTES}): {}",
        path.display()
    );
    Err(Error::new(Reason::Config, message)
        .with_remedy("use a shorter path, such as with AUTHD_HOME"))
}

/// Asks `getent`, because `getpwuid` in a statically linked program cannot load NSS modules safely.
#[cfg(target_os = "linux")]
fn home_from_user_database() -> Option<PathBuf> {
    let output = std::process::Command::new("/usr/bin/getent")
        .args(["passwd", &uid().to_string()])
        .output()
        .ok()?;
    let home = PathBuf::from(String::from_utf8(output.stdout).ok()?.split(':').nth(5)?);
    home.is_absolute().then_some(home)
}

#[cfg(not(target_os = "linux"))]
fn home_from_user_database() -> Option<PathBuf> {
    std::env::home_dir()
}
