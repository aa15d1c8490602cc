//! The per-user token broker. `docs/architecture.md` follows one request through it.

mod agent;
mod audit;
mod broker;
mod clock;
mod config;
mod doctor;
mod exchange;
#[doc(hidden)]
pub mod fuzz;
mod instance;
mod ipc;
mod issue;
mod logging;
mod login;
mod platform;
mod policy;
mod provider;
mod run;
mod secret;
mod setup;
mod store;

pub use run::{command, main};
