//! The `auth-client` program, and the parts of it that the credential helpers share.

mod args;
mod audit;
mod browser;
mod config;
mod daemon;
mod doctor;
mod exec;
mod files;
mod input;
mod lock;
mod login;
mod orgs;
mod output;
mod service;
mod setup;
mod status;
mod table;
mod token;
mod verify;
mod watch;

use std::ffi::OsString;
use std::process::ExitCode;
use std::sync::OnceLock;

pub use args::RequestArgs;
use authd_proto::{Error, Reason, Result};
use clap::{CommandFactory, Parser};
pub use output::{print, report, warn};
use tokio::runtime::{Builder, Runtime};

use crate::Client;
use crate::platform::Interrupts;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub use crate::platform::entry::enter;
use args::{Cli, Command};

/// Runs `auth-client` with this process's arguments.
pub fn main() -> ExitCode {
    let words: Vec<OsString> = std::env::args_os().collect();
    // Scripts run `token` all the time, and loading the code of the full parser would add a tenth to its time.
    let result = match token::parse_plain(&words) {
        Some(request) => block_on(token::fetch(request, &Client::from_env()))
            .and_then(|token| token::print_raw(&token))
            .map(|()| ExitCode::SUCCESS),
        None => parse_and_run(words),
    };
    result.unwrap_or_else(|error| report("", &error))
}

/// The whole command line, for man pages and completions.
pub fn command() -> clap::Command {
    Cli::command()
}

/// A program's completion script.
pub fn completions(shell: clap_complete::Shell, mut command: clap::Command) -> String {
    let (name, mut script) = (command.get_name().to_owned(), Vec::new());
    clap_complete::generate(shell, &mut command, &name, &mut script);
    // For bash, clap_complete spells a name that has a hyphen in two ways, and no subcommand would complete.
    String::from_utf8_lossy(&script)
        .replace(&name.replace('-', "__subcmd__"), &name.replace('-', "__"))
}

/// Runs a program's work on this thread.
pub fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    // Never dropped, since taking a runtime apart costs about as much as a call does.
    static RUNTIME: OnceLock<Result<Runtime>> = OnceLock::new();
    let build = || {
        Builder::new_current_thread()
            .enable_all()
            .build()
            .map_err(failed("cannot set up I/O"))
    };
    RUNTIME
        .get_or_init(build)
        .as_ref()
        .map_err(Error::clone)?
        .block_on(work)
}

/// Not inlined, so that `token` does not pay for its stack.
#[inline(never)]
fn parse_and_run(words: Vec<OsString>) -> Result<ExitCode> {
    block_on(run(Cli::parse_from(words).command, &Client::from_env()))
}

async fn run(command: Command, client: &Client) -> Result<ExitCode> {
    match command {
        Command::Login(args) => return interruptible(login::run(args, client)).await,
        Command::DevLogin(args) => return interruptible(login::with_password(args, client)).await,
        Command::Provider(command) => {
            return interruptible(config::provider(command, client)).await;
        }
        Command::Lock(args) => return interruptible(lock::lock(args, client)).await,
        Command::Unlock(args) => return interruptible(lock::unlock(args, client)).await,
        Command::Verify(args) => return interruptible(verify::run(args, client)).await,
        Command::Watch(args) => return interruptible(watch::run(args, client)).await,
        Command::Exec(args) => return exec::run(args, client).await,
        Command::Status(args) => return status::status(args, client).await,
        Command::Doctor(args) => return doctor::run(args, client).await,
        Command::Token(args) => token::run(args, client).await?,
        Command::Logout(args) => status::logout(args, client).await?,
        Command::Info(args) => status::info(args, client).await?,
        Command::Orgs(args) => orgs::orgs(args, client).await?,
        Command::Workspaces(args) => orgs::workspaces(args, client).await?,
        Command::Profile(command) => config::profile(command, client).await?,
        Command::Setup(command) => setup::run(command, client).await?,
        Command::Audit(args) => audit::run(args, client).await?,
        Command::Daemon(command) => daemon::run(command, client).await?,
        Command::Completions { shell } => print(&completions(shell, self::command()))?,
    }
    Ok(ExitCode::SUCCESS)
}

/// Drops `work` at Ctrl-C or SIGTERM, so that its guards restore the terminal and remove its files.
async fn interruptible(work: impl Future<Output = Result<()>>) -> Result<ExitCode> {
    let mut interrupts = Interrupts::listen().map_err(failed("cannot catch signals"))?;
    tokio::select! {
        biased;
        code = interrupts.next() => Ok(code.into()),
        done = work => done.map(|()| ExitCode::SUCCESS),
    }
}

fn failed(doing: impl std::fmt::Display) -> impl Fn(std::io::Error) -> Error {
    move |cause| Error::new(Reason::Other, format!("{doing}: {cause}"))
}

fn usage(message: impl AsRef<str>, remedy: impl AsRef<str>) -> Error {
    Error::new(Reason::Usage, message).with_remedy(remedy)
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_command_line_is_consistent() {
        super::command().debug_assert();
    }
}
