//! What differs between systems. Each back end offers the same names.

#[cfg(target_os = "linux")]
mod linux;
#[cfg(unix)]
mod unix;
#[cfg(unix)]
mod unix_socket;

#[cfg(target_os = "linux")]
pub use linux::*;
#[cfg(unix)]
pub use {unix::*, unix_socket::*};
