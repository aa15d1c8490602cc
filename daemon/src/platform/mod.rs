//! What differs between systems. Each back end offers the same names.

#[cfg(target_os = "linux")]
mod linux;
#[cfg(target_os = "macos")]
mod macos;
#[cfg(unix)]
mod unix;
#[cfg(unix)]
mod unix_socket;
#[cfg(not(target_os = "linux"))]
mod unmanaged;
#[cfg(windows)]
mod windows;

#[cfg(target_os = "linux")]
pub(crate) use linux::*;
#[cfg(target_os = "macos")]
pub use macos::*;
#[cfg(not(target_os = "linux"))]
pub use unmanaged::*;
#[cfg(windows)]
pub use windows::*;
#[cfg(unix)]
pub(crate) use {unix::*, unix_socket::*};
