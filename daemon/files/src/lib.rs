//! Reading files as people save them, writing them atomically, and laying out tables.

mod atomic;
mod config;
pub mod table;
mod text;
mod watch;

pub use atomic::{follow_links, remove_durably, replace_with, write_private};
pub use config::{ConfigError, ConfigText, MAX_CONFIG_BYTES};
pub use text::{DecodeError, decode, decode_secret, read_limited};
pub use watch::{ConfigWatch, Stamp};
