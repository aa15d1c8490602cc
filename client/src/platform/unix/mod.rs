//! Linux and macOS.

#![allow(unsafe_code)]

mod command;
mod daemon;
mod desktop;
mod signals;
mod socket;
mod terminal;

pub(crate) use command::{command, exit_like, replace_process, supervise};
pub(crate) use daemon::{Detached, is_process_alive, open_private_append, spawn_detached};
pub(crate) use desktop::{
    BROWSER_LIST_SEPARATOR, URL_OPENERS, has_display, keep_owner, shield_from_ctrl_c,
};
pub(crate) use signals::Interrupts;
pub(crate) use socket::connect;
pub(crate) use terminal::HiddenInput;
