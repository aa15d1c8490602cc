//! Reading files as people save them, and writing them atomically.

mod atomic;
mod config;
mod text;

pub use atomic::{remove_durably, write_private};
pub use config::{ConfigError, ConfigText, MAX_CONFIG_BYTES, Stamp};
pub use text::{DecodeError, decode, decode_secret, read_limited};
