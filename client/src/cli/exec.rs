//! `exec`: a command with a token, or with a socket of its own.

use std::ffi::{OsStr, OsString};
use std::io;
use std::process::{Command, ExitCode, ExitStatus};
use std::time::Duration;

use authd_proto::{Address, Error, Reason, Result, v1};
use tokio::time::{sleep, timeout};

use super::output::{say, warn};
use super::{RequestArgs, token};
use crate::environment::{ACCESS_TOKEN, CREDENTIAL_VARIABLES, PROVIDER, SELECTION_VARIABLES, SOCK};
use crate::{Client, platform};

/// How long to wait for the daemon to close a lent socket after the command has ended.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);
const CLOSE_PAUSE: Duration = Duration::from_millis(2);

/// As in a shell.
const EXIT_CANNOT_RUN: u8 = 126;
const EXIT_NOT_FOUND: u8 = 127;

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
    #[arg(long, value_name = "PROFILE", conflicts_with_all = TOKEN_FLAGS)]
    only: Vec<String>,
    /// The variable that gets the token
    #[arg(long, value_name = "NAME", default_value = ACCESS_TOKEN, value_parser = token::parse_variable_name)]
    env_var: String,
    /// The command and its arguments
    #[arg(value_name = "COMMAND", required = true, trailing_var_arg = true)]
    words: Vec<OsString>,
    #[command(flatten)]
    request: RequestArgs,
}

pub(super) async fn run(args: Args, client: &Client) -> Result<ExitCode> {
    let (program, arguments) = args.words.split_first().expect("clap requires a command");
    let mut command = platform::command(program);
    command.args(arguments);
    let ended = if args.only.is_empty() {
        let token = client.token(args.request.into()).await?;
        warn("", &token.warnings);
        for (name, value) in token::variables(&token, &args.env_var) {
            match value {
                Some(value) => command.env(name, value),
                None => command.env_remove(name),
            };
        }
        command.envs(token.provider.map(|provider| (PROVIDER, provider)));
        match platform::replace_process(&mut command) {
            Ok(()) => platform::supervise(command).await,
            Err(cause) => Err(cause),
        }
    } else {
        with_lent_socket(command, args.only, client).await?
    };
    Ok(ended.map_or_else(|cause| cannot_run(program, &cause), platform::exit_like))
}

async fn with_lent_socket(
    mut command: Command,
    profiles: Vec<String>,
    client: &Client,
) -> Result<io::Result<ExitStatus>> {
    for name in CREDENTIAL_VARIABLES.into_iter().chain(SELECTION_VARIABLES) {
        command.env_remove(name);
    }
    let call = |mut rpc: crate::Rpc, request| async move { rpc.lend_socket(request).await };
    let mut loan = client
        .retrying(v1::LendSocketRequest { profiles }, call)
        .await?;
    let no_socket =
        || Error::new(Reason::DaemonUnreachable, "the daemon stopped").with_remedy("try again");
    let address = Address::new(loan.message().await?.ok_or_else(no_socket)?.address)?;
    command.env(SOCK, address.path());

    let hold_loan = async move {
        while let Ok(Some(_)) = loan.message().await {}
        say("warning: the daemon closed the lent socket, so the command can get no more tokens");
        std::future::pending().await
    };
    let ended = tokio::select! {
        ended = platform::supervise(command) => ended,
        never = hold_loan => never,
    };
    let closed = async {
        while let Ok(Some(_)) = platform::connect(&address).await {
            sleep(CLOSE_PAUSE).await;
        }
    };
    let _ = timeout(CLOSE_TIMEOUT, closed).await;
    Ok(ended)
}

fn cannot_run(program: &OsStr, cause: &io::Error) -> ExitCode {
    say(format!("error: cannot run {}: {cause}", program.display()));
    if cause.kind() == io::ErrorKind::NotFound {
        EXIT_NOT_FOUND
    } else {
        EXIT_CANNOT_RUN
    }
    .into()
}
