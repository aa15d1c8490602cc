//! Having the system start the daemon of the default directory.
//!
//! Each system's `Service` offers the same methods:
//!
//! - `is_installed` looks only at files or the registry;
//! - `start` asks the manager for the daemon.
//!
//! Its `install` module adds two for the command line:
//!
//! - `install` sets it up, says in a line what it did, and leaves a running daemon alone;
//! - `uninstall` undoes `install`, and gives what there is to warn of.

#[cfg(all(unix, feature = "cli"))]
mod files;
#[cfg(any(target_os = "macos", all(unix, test, feature = "cli")))]
mod launchd;
#[cfg(windows)]
mod logon;
#[cfg(unix)]
mod manager;
mod started;
#[cfg(target_os = "linux")]
mod systemd;

#[cfg(target_os = "macos")]
pub(crate) use launchd::Service;
#[cfg(windows)]
pub(crate) use logon::Service;
pub(crate) use started::Started;
#[cfg(target_os = "linux")]
pub(crate) use systemd::Service;
