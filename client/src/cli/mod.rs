//! The `auth-client` program, and the parts of it that the credential helpers share.

mod args;
mod audit;
mod aws;
mod browser;
mod check;
mod completions;
mod config;
mod daemon;
mod doctor;
mod errors;
mod exec;
mod files;
mod flags;
mod go_auth;
mod help;
mod info;
mod input;
mod keys;
mod lock;
mod login;
mod logout;
mod names;
mod naming;
mod orgs;
mod output;
mod profile;
mod programs;
mod provider;
mod runtime;
mod service;
mod setup;
mod status;
mod stop;
mod style;
mod time;
mod token;
mod variables;
mod verify;
mod watch;

use std::process::ExitCode;

use authd_proto::Result;
use clap::Parser;

use crate::Client;
use crate::platform::Interrupts;
use args::{Cli, Command, Frequent};
pub use completions::script as completion_script;
use errors::failed;
pub use flags::RequestArgs;
pub use help::command;
pub use output::{print, report, warn};
pub use runtime::block_on;

/// Runs `auth-client` with this process's arguments.
pub fn main() -> ExitCode {
    completions::answer_if_asked();
    let client = client("");

    let result = match Frequent::try_parse() {
        Ok(Frequent::Token(args)) => exit_code(block_on(token::run(args, &client))),
        Ok(Frequent::GoAuth(args)) => exit_code(block_on(go_auth::run(args, &client))),
        Err(_) => parse_and_run(&client),
    };
    result.unwrap_or_else(|error| report("", &error))
}

/// The client of a program that shows the daemon's warnings, each once and after `prefix`.
pub fn client(prefix: &'static str) -> Client {
    Client::from_env().on_warning(move |warning| warn(prefix, &[warning]))
}

/// Runs any command line, or shows the help or the mistake. It is not inlined, so that the frequent
/// commands do not pay for its stack.
#[inline(never)]
fn parse_and_run(client: &Client) -> Result<ExitCode> {
    // The groups and examples are put together only when there is something to show.
    let cli = Cli::try_parse()
        .unwrap_or_else(|plain| command().try_get_matches().err().unwrap_or(plain).exit());

    block_on(run(cli.command, client))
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
        Command::Config(command) => exit_code(config::run(command, client).await),
        Command::GoAuth(args) => exit_code(go_auth::run(args, client).await),
        Command::Audit(args) => exit_code(audit::run(args, client).await),
        Command::Daemon(command) => exit_code(daemon::run(command, client).await),
        Command::Completions { shell } => exit_code(print(&completions::script(shell)?)),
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
