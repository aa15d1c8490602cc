//! Credential helpers that give git, docker, kubectl and cargo their tokens from `authd`.
//!
//! Each module has a `main`, and a pure `parse` for what the tool sends.

#![warn(missing_docs)]

pub mod cargo;
pub mod docker;
pub mod git;
mod helper;
mod input;
pub mod kubectl;

pub use input::MAX_INPUT_BYTES;
