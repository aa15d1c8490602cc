//! Linux: the Secret Service, systemd, inotify and /proc.

mod keyring;
mod process;
mod systemd;
mod watch;

pub(super) use keyring::limit_keyring_threads;
pub(crate) use keyring::{
    UNLOCK_WITHOUT_DISPLAY, classify_keyring_error, keyring_may_be_prompting, open_keyring,
};
pub(super) use process::refuse_debuggers;
pub(crate) use process::{environment_of, parent_of, program_of, time_since_boot};
pub(crate) use systemd::{
    inherited, is_managed, managers_environment, notify_ready, notify_stopping,
};
pub(crate) use watch::DirWatch;
