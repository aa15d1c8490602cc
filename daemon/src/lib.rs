//! The per-user daemon. `docs/architecture.md` follows one request through it.

mod agent;
mod audit;
mod broker;
mod caller;
mod clock;
mod config;
mod desktop;
mod doctor;
#[doc(hidden)]
pub mod fuzz;
mod instance;
mod ipc;
mod json;
mod locking;
mod logging;
mod login;
mod logout;
mod manage;
mod narrowing;
mod platform;
mod policy;
mod program;
mod run;
mod secret;
mod status;
mod store;
mod tokens;
mod upstream;
mod verify;

pub use run::{command, main};
