//! `authd-mcp URL`: speaks MCP on standard input and output, and passes each message unchanged to a
//! server over HTTP, with the token that the server's host rule gives.
//!
//! [`Message`] and [`EventParser`] are the parsers of outside input, and are public for the fuzzer.

#![warn(missing_docs)]

mod call;
mod dispatch;
mod events;
mod headers;
mod message;
mod relay;
mod server;
mod stdio;

use std::process::ExitCode;

use authd_client::cli::{block_on, report};
use clap::{CommandFactory, Parser};
use url::Url;

pub use events::EventParser;
pub use message::{MAX_MESSAGE_BYTES, Message};

/// Relays MCP from standard input to a server over HTTP, with the tokens of authd
///
/// It gets a token only for a URL that has a host rule. Run `auth-client setup mcp URL`.
#[derive(Parser)]
#[command(name = "authd-mcp", version)]
struct Args {
    /// The MCP server, such as https://mcp.example.com/mcp
    url: Url,
}

/// Runs the relay with this process's arguments, until its input ends.
pub fn main() -> ExitCode {
    match block_on(dispatch::run(Args::parse().url)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => report(stdio::PREFIX, &error),
    }
}

/// The command line, for its man page.
pub fn command() -> clap::Command {
    Args::command()
}
