//! Everything that differs between systems. Each back end exports the same names.

#[cfg(unix)]
mod unix;
#[cfg(unix)]
pub use unix::*;
