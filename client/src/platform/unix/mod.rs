//! Linux and macOS.

#![allow(unsafe_code)]

mod command;
mod daemon;
mod desktop;
mod signals;
mod socket;
mod terminal;

pub use command::{command, exit_like, replace_process, supervise};
pub use daemon::{Detached, is_process_alive, open_private_append, spawn_detached};
pub use desktop::{
    BROWSER_LIST_SEPARATOR, URL_OPENERS, has_display, keep_owner, shield_from_ctrl_c,
};
pub use signals::Interrupts;
pub use socket::connect;
pub use terminal::HiddenInput;
