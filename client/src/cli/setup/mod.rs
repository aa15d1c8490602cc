//! `setup`: a host rule, and the lines in a tool's own config that lead to our helper.
//!
//! Each tool's module turns arguments into a [`Job`](tool::Job), and text into text. [`apply`] and
//! [`undo`] do the writing.

mod apply;
mod aws;
mod cargo;
mod checks;
mod docker;
mod git;
mod go;
mod journal;
mod json;
mod kubectl;
mod lines;
mod list;
mod mcp;
mod options;
mod places;
mod pnpm;
mod podman;
mod python;
mod recorded;
mod rules;
mod text_file;
mod toml;
mod tool;
mod undo;

use authd_proto::Result;

use super::flags::JsonFlag;
use crate::Client;
pub(super) use checks::checks;
use journal::Journal;
use options::{Mode, Writes};
use python::Installer;

#[derive(clap::Args)]
#[command(args_conflicts_with_subcommands = true, arg_required_else_help = true)]
pub(super) struct Args {
    #[command(subcommand)]
    command: Option<Command>,
    /// Put back what was there before; needs --all, or a tool before it
    #[arg(long, requires = "all")]
    undo: bool,
    /// With --undo, every set-up that `setup list` shows
    #[arg(long, requires = "undo")]
    all: bool,
    /// With --undo --all, say what would change, and change nothing
    #[arg(long, requires = "all")]
    dry_run: bool,
}

#[derive(clap::Subcommand)]
enum Command {
    #[command(flatten)]
    Tool(Box<ToolCommand>),
    /// List what has been set up
    List(JsonFlag),
}

#[derive(clap::Subcommand)]
enum ToolCommand {
    /// Use your login for a git host, or for a path on it
    Git(git::Args),
    /// Use your login for a container registry
    Docker(docker::Args),
    /// Use your login for a kubeconfig context
    Kubectl(kubectl::Args),
    /// Use your login for a cargo registry
    Cargo(cargo::Args),
    /// Use your login for a Python package index, with pip
    Pip(python::Args),
    /// Use your login for a Python package index, with uv
    Uv(python::Args),
    /// Use your login for an npm registry, with pnpm
    Pnpm(pnpm::Args),
    /// Use your login for a Go module proxy or import host
    Go(go::Args),
    /// Sign in to an MCP server, and have a coding agent use that login
    Mcp(mcp::Args),
    /// Use your login for a role in an AWS profile
    Aws(aws::Args),
}

pub(super) async fn run(args: Args, client: &Client) -> Result<()> {
    match args.command {
        Some(Command::Tool(command)) => run_for_tool(*command, client).await,
        Some(Command::List(args)) => list::run(args, client).await,
        None => undo::everything(Writes::unless(args.dry_run), client).await,
    }
}

async fn run_for_tool(command: ToolCommand, client: &Client) -> Result<()> {
    let mode = command.mode();
    // Its lock comes before the tool's file is read, or one set-up could overwrite another.
    let mut journal = Journal::open(mode.writes()).await?;

    let job = match command {
        ToolCommand::Git(args) => git::job(args, client).await?,
        ToolCommand::Docker(args) => docker::job(args, &journal)?,
        ToolCommand::Kubectl(args) => kubectl::job(args, client).await?,
        ToolCommand::Aws(args) => aws::job(args, client).await?,
        ToolCommand::Cargo(args) => cargo::job(args)?,
        ToolCommand::Pip(args) => python::job(Installer::Pip, args, client).await?,
        ToolCommand::Uv(args) => python::job(Installer::Uv, args, client).await?,
        ToolCommand::Pnpm(args) if mode.undo => pnpm::job(args, client).await?,
        ToolCommand::Pnpm(args) => return pnpm::set_up(args, &mut journal, client).await,
        ToolCommand::Go(args) => go::job(args, client).await?,
        ToolCommand::Mcp(args) if mode.undo => mcp::job_to_undo(args, &journal, client).await?,
        ToolCommand::Mcp(args) => return mcp::set_up(args, journal, client).await,
    };

    if mode.undo {
        return undo::one(&job, &mut journal, mode.writes(), client).await;
    }
    apply::run(&job, &mut journal, mode.writes(), client).await
}

impl ToolCommand {
    fn mode(&self) -> Mode {
        match self {
            Self::Git(args) => args.mode,
            Self::Docker(args) => args.mode,
            Self::Kubectl(args) => args.mode,
            Self::Aws(args) => args.mode,
            Self::Cargo(args) => args.mode,
            Self::Pip(args) | Self::Uv(args) => args.mode,
            Self::Pnpm(args) => args.mode,
            Self::Go(args) => args.mode,
            Self::Mcp(args) => args.mode,
        }
    }
}
