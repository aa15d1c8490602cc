//! Windows: named pipes and Credential Manager.

#![allow(unsafe_code, reason = "these system calls have no safe binding")]

mod files;
mod keyring;
mod peer;
mod pipe;
mod process;

pub(crate) use authd_proto::platform::resolve_links;
pub(crate) use files::{Presence, bound_stderr, max_open_files, private_file};
pub(crate) use keyring::{
    UNLOCK_WITHOUT_DISPLAY, classify_keyring_error, keyring_may_be_prompting, open_keyring,
};
pub(crate) use pipe::{Inherited, Listener, Stream, adopt, has_listener, is_bound_to, listen};
pub(crate) use process::{Signals, harden, parent_of, program_of, time_since_boot};
