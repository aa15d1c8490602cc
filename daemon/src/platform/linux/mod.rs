//! Linux: the Secret Service, systemd, inotify and /proc.

mod keyring;
mod process;
mod systemd;
mod watch;

pub(super) use keyring::limit_keyring_threads;
pub(crate) use keyring::{classify_keyring_error, open_keyring};
pub(super) use process::refuse_debuggers;
pub(crate) use process::{parent_of, program_of, time_since_boot};
pub(crate) use systemd::{inherited, notify_ready, notify_stopping};
pub(crate) use watch::DirWatch;
