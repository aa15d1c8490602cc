//! Where a daemon keeps its state, and the address that follows from it.

use std::fmt;
use std::path::{Path, PathBuf};

use crate::{Error, Reason, Result, platform};

/// The directory of one daemon: its lock, its state and, on Unix, its socket.
///
/// The default depends on the user's home directory alone. `XDG_RUNTIME_DIR`, `XDG_STATE_HOME` and
/// `TMPDIR` differ between a desktop, SSH and cron, which would give one user several daemons.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Home {
    dir: PathBuf,
    is_custom: bool,
}

impl Home {
    /// `AUTHD_HOME`, else the platform's default.
    pub fn from_env() -> Result<Self> {
        if let Some(dir) = std::env::var_os("AUTHD_HOME").filter(|dir| !dir.is_empty()) {
            return Self::at(dir);
        }

        Ok(Self {
            dir: platform::default_state_dir()?,
            is_custom: false,
        })
    }

    /// A directory that holds `config.toml` too, as `AUTHD_HOME` does.
    pub fn at(dir: impl AsRef<Path>) -> Result<Self> {
        let dir = std::path::absolute(dir).map_err(|cause| {
            let message = format!("cannot resolve AUTHD_HOME: {cause}");
            Error::new(Reason::Config, message).with_remedy("set it to an absolute path")
        })?;

        Ok(Self {
            dir,
            is_custom: true,
        })
    }

    /// The directory.
    pub fn dir(&self) -> &Path {
        &self.dir
    }

    /// Whether it was chosen, as by `AUTHD_HOME`.
    pub fn is_custom(&self) -> bool {
        self.is_custom
    }

    /// Makes the directory if need be, and makes sure that it is this user's alone.
    pub fn create(&self) -> Result<()> {
        platform::create_private_dir(&self.dir)
    }

    /// The daemon's main address.
    pub fn address(&self) -> Result<Address> {
        Address::new(self.dir.join("authd.sock"))
    }

    /// The file that a running daemon holds locked.
    pub fn lock_file(&self) -> PathBuf {
        self.dir.join("authd.lock")
    }

    /// Where a daemon that a client started writes its log.
    pub fn log_file(&self) -> PathBuf {
        self.dir.join("authd.log")
    }
}

/// The path of a Unix socket, or the name of a Windows pipe.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Address(PathBuf);

impl Address {
    /// Checks that `path` can name a socket. On Windows, a file path stands for a pipe.
    pub fn new(path: impl Into<PathBuf>) -> Result<Self> {
        platform::socket_name(path.into()).map(Self)
    }

    /// What to bind or connect to.
    pub fn path(&self) -> &Path {
        &self.0
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.display().fmt(f)
    }
}
