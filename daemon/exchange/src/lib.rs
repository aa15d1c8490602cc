//! `auth-exchange`: mints org-scoped tokens for teams whose provider cannot, and checks them for a proxy.
//!
//! It keeps no state beyond its files, which it looks at on every request, so replicas need only share them.

mod api_keys;
mod cli;
mod config;
mod error;
mod org_token;
mod platform;
mod service;
mod signing_keys;
mod text;

pub use cli::{command, main};
