//! Windows.

#![allow(unsafe_code, reason = "the Win32 API has no safe interface")]

mod daemon;
mod pipe;

pub(crate) use daemon::{Detached, open_private_append, spawn_detached};
pub(crate) use pipe::{connect, is_sandbox_refusal};

#[cfg(feature = "cli")]
mod command;
#[cfg(feature = "cli")]
mod console;
#[cfg(feature = "cli")]
mod desktop;
#[cfg(feature = "cli")]
mod process;

#[cfg(feature = "cli")]
pub(crate) use {
    command::{
        command, exit_like, supervise as hand_over, supervise as run_in_foreground, supervise,
    },
    console::{HiddenInput, Interrupts},
    desktop::{
        BROWSER_LIST_SEPARATOR, EDITORS, URL_OPENERS, has_display, keep_owner, make_executable,
        shield_from_ctrl_c,
    },
    process::{DaemonProcess, is_process_alive},
};
