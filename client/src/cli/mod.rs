//! The `auth-client` program, and the parts of it that the credential helpers share.

mod args;
mod audit;
mod aws;
mod browser;
mod check;
mod daemon;
mod doctor;
mod errors;
mod exec;
mod files;
mod flags;
mod go_auth;
mod info;
mod input;
mod lock;
mod login;
mod logout;
mod orgs;
mod output;
mod profile;
mod provider;
mod service;
mod setup;
mod status;
mod stop;
mod time;
mod token;
mod variables;
mod verify;
mod watch;

use std::ffi::OsString;
use std::process::ExitCode;
use std::sync::OnceLock;

use authd_proto::{Error, Result};
use clap::{CommandFactory, Parser};
use tokio::runtime::{Builder, Runtime};

use crate::Client;
use crate::platform::Interrupts;
use args::{Cli, Command};
use errors::failed;
pub use flags::RequestArgs;
pub use output::{print, report, warn};

/// Runs `auth-client` with this process's arguments.
pub fn main() -> ExitCode {
    let words: Vec<OsString> = std::env::args_os().collect();
    let client = client("");

    // Scripts run `token` all the time, and loading the full parser would add a tenth to its time.
    let result = match token::parse_plain(&words) {
        Some(request) => block_on(token::run_plain(request, &client)).map(|()| ExitCode::SUCCESS),
        None => parse_and_run(words, &client),
    };

    result.unwrap_or_else(|error| report("", &error))
}

/// The client of a program that shows the daemon's warnings, each once and after `prefix`.
pub fn client(prefix: &'static str) -> Client {
    Client::from_env().on_warning(move |warning| warn(prefix, &[warning]))
}

/// The whole command line, for man pages and completions.
pub fn command() -> clap::Command {
    Cli::command()
}

/// A program's completion script.
pub fn completions(shell: clap_complete::Shell, mut command: clap::Command) -> String {
    let name = command.get_name().to_owned();
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, &name, &mut script);

    // For bash, clap_complete spells a hyphenated name in two ways, and no subcommand completes.
    let odd_spelling = name.replace('-', "__subcmd__");
    String::from_utf8_lossy(&script).replace(&odd_spelling, &name.replace('-', "__"))
}

/// Runs a program's work on this thread.
pub fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    // Never dropped, since taking a runtime apart costs about as much as a call does.
    static RUNTIME: OnceLock<Result<Runtime>> = OnceLock::new();

    let runtime = RUNTIME.get_or_init(|| {
        let built = Builder::new_current_thread().enable_all().build();
        built.map_err(failed("cannot set up I/O"))
    });
    runtime.as_ref().map_err(Error::clone)?.block_on(work)
}

/// Runs any command line. It is not inlined, so that `token` does not pay for its stack.
#[inline(never)]
fn parse_and_run(words: Vec<OsString>, client: &Client) -> Result<ExitCode> {
    let command = Cli::parse_from(words).command;
    block_on(run(command, client))
}

async fn run(command: Command, client: &Client) -> Result<ExitCode> {
    match command {
        // These may hide typing or keep a file.
        Command::Login(args) => interruptible(login::run(args, client)).await,
        Command::DevLogin(args) => interruptible(login::with_password(args, client)).await,
        Command::Provider(command) => interruptible(provider::run(command, client)).await,
        Command::Setup(args) => interruptible(setup::run(args, client)).await,
        Command::Lock(args) => interruptible(lock::lock(args, client)).await,
        Command::Unlock(args) => interruptible(lock::unlock(args, client)).await,
        Command::Verify(args) => interruptible(verify::run(args, client)).await,
        Command::Watch(args) => interruptible(watch::run(args, client)).await,

        // These choose their own exit code.
        Command::Exec(args) => exec::run(args, client).await,
        Command::Status(args) => status::run(args, client).await,
        Command::Doctor(args) => doctor::run(args, client).await,

        Command::Token(args) => exit_code(token::run(args, client).await),
        Command::AwsCredentials(args) => exit_code(aws::run(args, client).await),
        Command::Logout(args) => exit_code(logout::run(args, client).await),
        Command::Info(args) => exit_code(info::run(args, client).await),
        Command::Orgs(args) => exit_code(orgs::orgs(args, client).await),
        Command::Workspaces(args) => exit_code(orgs::workspaces(args, client).await),
        Command::Profile(command) => exit_code(profile::run(command, client).await),
        Command::GoAuth(args) => exit_code(go_auth::run(args, client).await),
        Command::Audit(args) => exit_code(audit::run(args, client).await),
        Command::Daemon(command) => exit_code(daemon::run(command, client).await),
        Command::Completions { shell } => exit_code(print(&completions(shell, self::command()))),
    }
}

/// Drops `work` at Ctrl-C or SIGTERM, so that its guards restore the terminal and remove its files.
async fn interruptible(work: impl Future<Output = Result<()>>) -> Result<ExitCode> {
    let mut interrupts = Interrupts::listen().map_err(failed("cannot catch signals"))?;

    tokio::select! {
        biased;
        code = interrupts.next() => Ok(code.into()),
        done = work => exit_code(done),
    }
}

fn exit_code(done: Result<()>) -> Result<ExitCode> {
    done.map(|()| ExitCode::SUCCESS)
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_command_line_is_consistent() {
        super::command().debug_assert();
    }
}
