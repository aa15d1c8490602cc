//! What differs between systems. Each back end offers the same names, and none imports another
//! module of the daemon.

mod environment;
mod keyring_error;
#[cfg(target_os = "linux")]
mod linux;
#[cfg(target_os = "macos")]
mod macos;
#[cfg(unix)]
mod unix;
#[cfg(not(target_os = "linux"))]
mod unmanaged;
#[cfg(windows)]
mod windows;

pub(crate) use environment::Environment;
pub(crate) use keyring_error::KeyringError;
#[cfg(target_os = "linux")]
pub(crate) use linux::*;
#[cfg(target_os = "macos")]
pub(crate) use macos::*;
#[cfg(unix)]
pub(crate) use unix::*;
#[cfg(not(target_os = "linux"))]
pub(crate) use unmanaged::*;
#[cfg(windows)]
pub(crate) use windows::*;

/// A new connection, and who is at its other end.
pub(crate) struct Accepted {
    pub stream: Stream,
    pub pid: Option<u32>,
    /// Who the peer is, if not this user.
    pub stranger: Option<String>,
}
