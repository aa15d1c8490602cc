//! The per-user token broker. `docs/architecture.md` follows one request through it.

mod agent;
mod audit;
mod broker;
mod clock;
mod config;
mod doctor;
#[doc(hidden)]
pub mod fuzz;
mod instance;
mod ipc;
mod issue;
mod logging;
mod login;
mod manage;
mod narrowing;
mod platform;
mod policy;
mod run;
mod secret;
mod store;
mod upstream;

pub use run::{command, main};
