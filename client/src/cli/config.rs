//! `config` and its commands. The daemon says where the file is, and whether it is valid.

mod edit;

use std::path::{Path, PathBuf};

use authd_proto::{Error, Reason, Result, printable, v1};

use super::errors::failed;
use super::output::{print, say};
use crate::Client;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Edit config.toml in $VISUAL or $EDITOR; it is checked before it is saved
    Edit,
    /// Print where config.toml is
    Path,
    /// Check config.toml, and name the line of its first mistake
    Check {
        /// A file to check in its place
        file: Option<PathBuf>,
    },
}

pub(super) async fn run(command: Command, client: &Client) -> Result<()> {
    match command {
        Command::Edit => edit::run(&path(client).await?, client).await,
        Command::Path => {
            let path = path(client).await?;
            print(&format!("{}\n", printable(&path.to_string_lossy())))
        }
        Command::Check { file } => report_on(file.as_deref(), client).await,
    }
}

/// The file that the daemon reads, which need not exist.
async fn path(client: &Client) -> Result<PathBuf> {
    let info = client.rpc().await?.get_daemon_info(v1::Empty {}).await?;
    let info = info.into_inner();

    if info.restricted {
        let message = "a restricted socket does not show the config";
        return Err(Error::new(Reason::Denied, message).with_remedy("use the main socket"));
    }
    Ok(info.config_path.into())
}

async fn report_on(file: Option<&Path>, client: &Client) -> Result<()> {
    // The daemon's warning about a broken edit would only repeat the error.
    let client = client.clone().on_warning(|_| ());

    let checked = check(file, &client).await.map_err(|error| {
        if file.is_some() || error.remedy().is_some() {
            return error;
        }
        error.with_remedy("correct it with `auth-client config edit`")
    })?;

    say(format!(
        "{} is valid, with {}, {} and {}",
        checked.path,
        counted(checked.providers, "provider"),
        counted(checked.profiles, "profile"),
        counted(checked.hosts, "host rule")
    ));
    Ok(())
}

/// Has the daemon check a file, or else its own.
async fn check(file: Option<&Path>, client: &Client) -> Result<v1::CheckedConfig> {
    let path = file.map(std::path::absolute).transpose();
    let path = path.map_err(failed("cannot find the file"))?;

    let request = v1::CheckConfigRequest {
        path: path.unwrap_or_default().to_string_lossy().into_owned(),
    };
    let reply = client.rpc().await?.check_config(request).await?;
    Ok(reply.into_inner())
}

fn counted(count: u32, noun: &str) -> String {
    let ending = if count == 1 { "" } else { "s" };
    format!("{count} {noun}{ending}")
}
