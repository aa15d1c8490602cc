//! Windows.

#![allow(unsafe_code)]

mod command;
mod console;
mod daemon;
mod desktop;
mod pipe;

pub use command::{command, exit_like, replace_process, supervise};
pub use console::{HiddenInput, Interrupts};
pub use daemon::{Detached, is_process_alive, open_private_append, spawn_detached};
pub use desktop::{
    BROWSER_LIST_SEPARATOR, URL_OPENERS, has_display, keep_owner, shield_from_ctrl_c,
};
pub use pipe::connect;
