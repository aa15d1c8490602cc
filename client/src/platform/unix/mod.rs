//! Linux and macOS.

#![allow(unsafe_code, reason = "signals and forks have no safe interface")]

mod daemon;
mod socket;

pub(crate) use daemon::{Detached, open_private_append, spawn_detached};
pub(crate) use socket::{connect, is_sandbox_refusal};

#[cfg(feature = "cli")]
mod command;
#[cfg(feature = "cli")]
mod desktop;
#[cfg(feature = "cli")]
mod process;
#[cfg(feature = "cli")]
mod signals;
#[cfg(feature = "cli")]
mod terminal;

#[cfg(feature = "cli")]
pub(crate) use {
    command::{command, exit_like, hand_over, run_in_foreground, supervise},
    desktop::{
        BROWSER_LIST_SEPARATOR, EDITORS, URL_OPENERS, has_display, keep_owner, make_executable,
        shield_from_ctrl_c,
    },
    process::{DaemonProcess, is_process_alive},
    signals::Interrupts,
    terminal::HiddenInput,
};
