//! Windows: named pipes and Credential Manager.

#![allow(unsafe_code)]

mod files;
mod keyring;
mod pipe;
mod process;

pub use authd_proto::platform::resolve_links;
pub use files::{Presence, bound_stderr, max_open_files, private_file};
pub use keyring::{keyring_fault, open_keyring};
pub use pipe::{Accepted, Inherited, Listener, adopt, listen};
pub use process::{Signals, harden, parent_of, program_of, time_since_boot};
