//! The command line.

mod api_key;
mod output;
mod signing_key;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::api_keys::ApiKeys;
use crate::config::Config;
use crate::error::Error;
use crate::signing_keys::SigningKeys;

/// Runs `auth-exchange` with the process's arguments.
pub fn main() -> ExitCode {
    match run(Arguments::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            output::note(format_args!("auth-exchange: {error}"));
            error.exit_code()
        }
    }
}

/// The command line's definition, for manual pages and completions.
pub fn command() -> clap::Command {
    Arguments::command()
}

/// Give org-scoped tokens to people signed in at your identity provider, and check them for your API
#[derive(Parser)]
#[command(name = "auth-exchange", version)]
struct Arguments {
    /// The service's config file
    #[arg(
        long,
        global = true,
        value_name = "FILE",
        default_value = "auth-exchange.toml"
    )]
    config: PathBuf,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the service; audit lines go to stdout and the log to stderr
    Serve,
    /// Check the config file and the stored keys, changing nothing
    Check,
    /// Manage API keys for machines
    #[command(subcommand)]
    Key(api_key::Command),
    /// Manage the keys that sign org tokens
    #[command(subcommand)]
    SigningKey(signing_key::Command),
}

fn run(Arguments { config, command }: Arguments) -> Result<(), Error> {
    match command {
        Command::Serve => {
            tracing_subscriber::fmt()
                .with_writer(std::io::stderr)
                .with_target(false)
                .log_internal_errors(false)
                .init();
            crate::service::serve(&config)
        }
        Command::Check => check(&config),
        Command::Key(command) => command.run(&Config::load(&config)?),
        Command::SigningKey(command) => command.run(&Config::load(&config)?),
    }
}

fn check(path: &Path) -> Result<(), Error> {
    let config = Config::load(path)?;
    let mut problems = SigningKeys::read(&config.keys)?.problems;
    problems.extend(
        ApiKeys(&config.api_keys)
            .list()?
            .1
            .iter()
            .map(Error::to_string),
    );
    output::fail_on(&problems)?;
    let mut summary = format!("issuer {}, audience {}\n", config.issuer, config.audience);
    for (name, trust) in &config.trust {
        summary += &format!(
            "trust {name}: {} for {}\n",
            trust.issuer,
            output::list(&trust.audiences)
        );
    }
    for (id, org) in &config.org {
        let (members, workspaces) = (org.members.len(), output::list(&org.workspaces));
        summary += &format!("org {id}: workspaces {workspaces}; member entries: {members}\n");
    }
    output::print(summary.trim_end())
}
