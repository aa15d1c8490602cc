//! What Linux and macOS share.

mod files;
mod process;
mod socket;

pub(crate) use files::{Presence, bound_stderr, private_file, resolve_links};
pub(crate) use process::{Signals, harden, max_open_files};
pub(crate) use socket::{Inherited, Listener, Stream, adopt, has_listener, is_bound_to, listen};
