//! Having the system start the daemon of the default directory.
//!
//! Each system's `Service` offers the same methods:
//!
//! - `is_installed` looks only at files or the registry;
//! - `install` sets it up, says in a line what it did, and leaves a running daemon alone;
//! - `start` asks the manager for the daemon, and gives `false` if there is none to ask;
//! - `uninstall` undoes `install`, and gives what there is to warn of.

#[cfg(any(target_os = "macos", all(unix, test)))]
mod launchd;
#[cfg(windows)]
mod logon;
#[cfg(unix)]
mod manager;
#[cfg(target_os = "linux")]
mod systemd;

#[cfg(target_os = "macos")]
pub use launchd::Service;
#[cfg(windows)]
pub use logon::Service;
#[cfg(target_os = "linux")]
pub(crate) use systemd::Service;
