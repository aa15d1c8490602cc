//! `daemon` and its commands.

use authd_proto::{Result, VERSION, v1};
use serde_json::json;

use super::flags::JsonFlag;
use super::output::{fields, or_null, print, print_json, say, warning};
use super::{service, stop};
use crate::{Client, autostart};

/// What to do about a daemon of another version.
pub(super) const RESTART_REMEDY: &str =
    "run `auth-client daemon stop`; the next command starts the installed one";

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Start the daemon, unless it is running
    Start,
    /// Stop the daemon, after any refresh in flight; logins stay
    Stop,
    /// Show the running daemon, or exit 7
    Status(JsonFlag),
    /// Have the system start the daemon: systemd, launchd, or at logon on Windows
    Install,
    /// Undo `daemon install`; logins stay
    Uninstall,
}

pub(super) async fn run(command: Command, client: &Client) -> Result<()> {
    match command {
        Command::Start => start(client).await,
        Command::Stop => stop::run(client).await,
        Command::Status(args) => status(args, &client.clone().without_autostart()).await,
        Command::Install => service::install(client).await,
        Command::Uninstall => service::uninstall(client).await,
    }
}

async fn start(client: &Client) -> Result<()> {
    let was_running = client.rpc_if_running().await?.is_some();
    if was_running {
        let pid = describe(client).await?.pid;
        say(format!("the daemon is already running (pid {pid})"));
        return Ok(());
    }

    // Asked for by name, so AUTHD_NO_AUTOSTART does not apply.
    if let Some(home) = client.home() {
        autostart::start(home, client.address()?).await?;
    }

    let pid = describe(client).await?.pid;
    say(format!("started the daemon (pid {pid})"));
    Ok(())
}

async fn status(args: JsonFlag, client: &Client) -> Result<()> {
    let info = describe(client).await?;
    let address = client.address()?.to_string();

    if args.json {
        return print_json(&json!({
            "version": info.version,
            "pid": or_null(&info.pid),
            "address": address,
            "config_path": or_null(&info.config_path),
            "restricted": info.restricted,
        }));
    }

    let title = if info.restricted {
        "running, behind a restricted socket"
    } else {
        "running"
    };
    let pid = match info.pid {
        0 => String::new(),
        pid => pid.to_string(),
    };
    let details = fields(&[
        ("version", &info.version),
        ("pid", &pid),
        ("socket", &address),
        ("config", &info.config_path),
    ]);

    print(&format!("{title}\n{details}"))
}

/// Asks the daemon about itself, and warns if it is of another version.
async fn describe(client: &Client) -> Result<v1::DaemonInfo> {
    let mut rpc = client.rpc().await?;
    let info = rpc.get_daemon_info(v1::Empty {}).await?.into_inner();

    if info.version != VERSION {
        warning(format!(
            "the daemon is {}, and this client is {VERSION}; {RESTART_REMEDY}",
            info.version
        ));
    }
    Ok(info)
}
