//! `auth-exchange`: mints org-scoped tokens for teams whose provider cannot, signs people in to web
//! apps, and checks both for a proxy.
//!
//! It keeps no state beyond its files, which it looks at on every request, so replicas need only
//! share them.

mod api_keys;
mod cli;
mod config;
mod dir;
mod error;
mod log;
mod membership;
mod org_token;
mod platform;
mod service;
mod signing_keys;
mod text;

pub use cli::{command, main};
