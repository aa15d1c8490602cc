//! Everything that differs between systems. Each back end exports the same names.

pub mod service;

pub mod entry;
#[cfg(unix)]
mod unix;
#[cfg(unix)]
pub use unix::*;
#[cfg(windows)]
mod windows;
#[cfg(windows)]
pub use windows::*;
