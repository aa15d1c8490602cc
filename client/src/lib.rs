//! Gets short-lived tokens from `authd`, starting it if need be.
//!
//! ```no_run
//! use authd_client::{Client, ExposeSecret, TokenRequest};
//!
//! # async fn run() -> authd_client::Result<()> {
//! let client = Client::from_env();
//! let token = client.token(TokenRequest::new().org("acme").audience("billing")).await?;
//! let (name, value) = token.header();
//! # let send = |_: &str, _: &str| ();
//! send(name, value.expose_secret());
//! # Ok(())
//! # }
//! ```
//!
//! Keep the [`Client`] and ask it before each request: the daemon caches and renews, so a program
//! needs no cache of its own. Calls need a Tokio runtime with I/O and time enabled. An [`Error`]
//! carries a [`Reason`] to act on and a remedy to show. [`Client::rpc`] reaches the rest of the API.

#![warn(missing_docs)]

mod autostart;
mod channel;
// Shared with the helpers, and no part of the library's promise.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
mod client;
mod environment;
mod host;
mod platform;
mod programs;
mod request;
mod target;
mod token;
mod watch;

pub use authd_proto::{Address, Error, Home, Reason, Result, v1};
pub use channel::{Channel, Rpc};
pub use client::Client;
pub use host::HostCredential;
#[cfg(all(feature = "cli", target_os = "linux", target_env = "gnu"))]
#[doc(hidden)]
pub use platform::entry::glibc::enter;
pub use request::TokenRequest;
pub use secrecy::{ExposeSecret, SecretString};
pub use token::{Token, TokenKind};
pub use watch::TokenWatch;
