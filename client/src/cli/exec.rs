//! `exec`: a command with a token, or with a socket of its own.

use std::convert::Infallible;
use std::ffi::{OsStr, OsString};
use std::io;
use std::process::{Command, ExitCode};
use std::time::Duration;

use authd_proto::{Address, Error, Reason, Result, v1};
use secrecy::ExposeSecret;
use tokio::time::{sleep, timeout};
use tonic::Streaming;

use super::flags::{RequestArgs, parse_non_blank};
use super::names;
use super::output::{report, warn, warning};
use super::variables::{self, SELECTION_VARIABLES};
use crate::channel::daemon_stopped;
use crate::environment::{ACCESS_TOKEN, CREDENTIAL_VARIABLES, PROVIDER, SOCK};
use crate::{Client, Token, platform};

/// How long to wait for the daemon to close a lent socket after the command has ended.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);
const CLOSE_PAUSE: Duration = Duration::from_millis(2);

/// The exit codes of a shell that cannot run a command.
const EXIT_CANNOT_RUN: u8 = 126;
const EXIT_NOT_FOUND: u8 = 127;

/// The flags that make no sense for a command that gets no token.
const TOKEN_FLAGS: [&str; 5] = [
    "env_var",
    "min_ttl",
    "force_refresh",
    "id_token",
    "SelectionArgs",
];

#[derive(clap::Args)]
pub(super) struct Args {
    /// Give the command no token, but a socket that serves only this profile; may be repeated
    #[arg(long, value_name = "PROFILE", conflicts_with_all = TOKEN_FLAGS, value_parser = parse_non_blank, add = names::profiles())]
    only: Vec<String>,
    /// The variable that gets the token
    #[arg(long, value_name = "NAME", default_value = ACCESS_TOKEN, value_parser = variables::parse_name)]
    env_var: String,
    /// The command and its arguments
    #[arg(value_name = "COMMAND", required = true, trailing_var_arg = true, value_hint = clap::ValueHint::CommandWithArguments)]
    words: Vec<OsString>,
    #[command(flatten)]
    request: RequestArgs,
}

pub(super) async fn run(args: Args, client: &Client) -> Result<ExitCode> {
    let (program, arguments) = args.words.split_first().expect("clap requires a command");
    let mut command = platform::command(program);
    command.args(arguments);

    if !args.only.is_empty() {
        return run_with_lent_socket(command, args.only, client).await;
    }

    let token = client.token(args.request.into()).await?;
    warn("", &token.warnings);
    give_token(&mut command, &token, &args.env_var);

    let ended = platform::hand_over(command).await;
    Ok(ended.map_or_else(|cause| cannot_run(program, &cause), platform::exit_like))
}

fn give_token(command: &mut Command, token: &Token, variable: &str) {
    for variable in variables::for_token(token, variable) {
        match &variable.value {
            Some(value) => command.env(variable.name, value.expose_secret()),
            None => command.env_remove(variable.name),
        };
    }

    if let Some(provider) = &token.provider {
        command.env(PROVIDER, provider);
    }
}

/// Runs the command with a socket that serves only `profiles`, and closes that afterwards.
async fn run_with_lent_socket(
    mut command: Command,
    profiles: Vec<String>,
    client: &Client,
) -> Result<ExitCode> {
    let request = v1::LendSocketRequest { profiles };
    let mut loan = client
        .retrying(request, |mut rpc, request| async move {
            rpc.lend_socket(request).await
        })
        .await?;
    let socket = loan.message().await?.ok_or_else(daemon_stopped)?;
    let address = Address::new(socket.address)?;

    for name in CREDENTIAL_VARIABLES.into_iter().chain(SELECTION_VARIABLES) {
        command.env_remove(name);
    }
    command.env(SOCK, address.path());

    let program = command.get_program().to_owned();
    let ended = tokio::select! {
        ended = platform::supervise(command) => ended,
        never = hold(loan) => match never {},
    };

    let _ = timeout(CLOSE_TIMEOUT, wait_until_closed(&address)).await;
    Ok(ended.map_or_else(|cause| cannot_run(&program, &cause), platform::exit_like))
}

/// Keeps the lent socket open until this is dropped.
async fn hold(mut loan: Streaming<v1::LentSocket>) -> Infallible {
    while let Ok(Some(_)) = loan.message().await {}

    warning("the daemon closed the lent socket, so the command can get no more tokens");
    std::future::pending().await
}

async fn wait_until_closed(address: &Address) {
    while let Ok(Some(_)) = platform::connect(address).await {
        sleep(CLOSE_PAUSE).await;
    }
}

fn cannot_run(program: &OsStr, cause: &io::Error) -> ExitCode {
    let message = format!("cannot run {}: {cause}", program.display());
    report("", &Error::new(Reason::Other, message));

    match cause.kind() {
        io::ErrorKind::NotFound => EXIT_NOT_FOUND.into(),
        _ => EXIT_CANNOT_RUN.into(),
    }
}
