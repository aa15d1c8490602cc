//! Everything that differs between systems. Each back end exports the same names.

#[cfg(feature = "cli")]
pub(crate) mod entry;
pub(crate) mod service;

#[cfg(unix)]
mod unix;
#[cfg(unix)]
pub(crate) use unix::*;

#[cfg(windows)]
mod windows;
#[cfg(windows)]
pub(crate) use windows::*;
