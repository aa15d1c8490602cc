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
            let _log = crate::log::start()?;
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
    problems.extend(ApiKeys(&config.api_keys).list()?.problems);
    output::fail_on(&problems)?;

    output::print(summary(&config).join("\n"))
}

fn summary(config: &Config) -> Vec<String> {
    let mut lines = vec![format!(
        "issuer {}, audience {}",
        config.issuer, config.audience
    )];

    for (name, trust) in &config.trust {
        let audiences = output::list(&trust.audiences);
        lines.push(format!("trust {name}: {} for {audiences}", trust.issuer));
    }

    for (id, org) in &config.org {
        let workspaces = output::list(&org.workspaces);
        let members = org.members.len();
        lines.push(format!(
            "org {id}: workspaces {workspaces}; member entries: {members}"
        ));
    }

    for origin in config.browser.iter().flat_map(|browser| &browser.origins) {
        lines.push(format!(
            "browser sign-in: redirect URI {}",
            origin.redirect_uri()
        ));
    }
    lines
}
