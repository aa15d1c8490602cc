//! `daemon` and its commands.

use std::path::{Path, PathBuf};
use std::time::Duration;

use authd_proto::{Error, Home, Reason, Result, VERSION, v1};
use serde_json::json;
use tokio::time::{sleep, timeout};

use super::args::JsonFlag;
use super::output::{or_null, print, print_json, say};
use super::table::fields;
use crate::autostart::{self, HANDOVER_TIMEOUT, is_held};
use crate::channel::is_daemon_gone;
use crate::{Client, platform};

pub(super) const RESTART_REMEDY: &str =
    "run `auth-client daemon stop`; the next command starts the installed one";

const STOP_PAUSE: Duration = Duration::from_millis(10);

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
        Command::Stop => stop(client).await,
        Command::Status(args) => status(args, &client.clone().without_autostart()).await,
        Command::Install => super::service::install(client).await,
        Command::Uninstall => super::service::uninstall(client).await,
    }
}

async fn start(client: &Client) -> Result<()> {
    let was_running = client.rpc_if_running().await?.is_some();
    // Asked for by name, so AUTHD_NO_AUTOSTART does not apply.
    if !was_running && let Some(home) = client.home() {
        autostart::start(home, client.address()?).await?;
    }
    let info = describe(client).await?;
    say(format!(
        "{} (pid {})",
        if was_running {
            "the daemon is already running"
        } else {
            "started the daemon"
        },
        info.pid
    ));
    Ok(())
}

async fn stop(client: &Client) -> Result<()> {
    let mut pid = 0;
    let rpc = client.rpc_if_running().await?;
    if let Some(mut rpc) = rpc.clone() {
        let asked = async {
            pid = rpc.get_daemon_info(v1::Empty {}).await?.into_inner().pid;
            rpc.shutdown(v1::Empty {}).await
        };
        match asked.await {
            Err(status) if !is_daemon_gone(&status) => return Err(status.into()),
            _ => client.disconnect(),
        }
    }
    let lock_file = match client.home() {
        Some(home) => home.lock_file(),
        // A pipe is in no directory.
        None if cfg!(windows) => PathBuf::new(),
        None => Home::at(client.address()?.path().parent().unwrap_or(Path::new(".")))?.lock_file(),
    };
    if rpc.is_none() && !is_held(&lock_file) {
        say("no daemon is running");
        return Ok(());
    }
    drop(rpc);
    // Another client may start a new daemon before we see the lock free, so the old one's end counts too.
    let stopped = async {
        while is_held(&lock_file) && (pid == 0 || platform::is_process_alive(pid)) {
            sleep(STOP_PAUSE).await;
        }
    };
    timeout(HANDOVER_TIMEOUT, stopped).await.map_err(|_| {
        Error::new(
            Reason::Other,
            format!(
                "the daemon did not stop within {} s",
                HANDOVER_TIMEOUT.as_secs()
            ),
        )
        .with_remedy(format!(
            "end the process that holds {}",
            lock_file.display()
        ))
    })?;
    say("stopped the daemon");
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
    let details = fields(&[
        ("version", &info.version),
        (
            "pid",
            &if info.pid == 0 {
                String::new()
            } else {
                info.pid.to_string()
            },
        ),
        ("socket", &address),
        ("config", &info.config_path),
    ]);
    print(&format!(
        "running{}\n{details}",
        if info.restricted {
            ", behind a restricted socket"
        } else {
            ""
        }
    ))
}

async fn describe(client: &Client) -> Result<v1::DaemonInfo> {
    let info = client
        .rpc()
        .await?
        .get_daemon_info(v1::Empty {})
        .await?
        .into_inner();
    if info.version != VERSION {
        say(format!(
            "warning: the daemon is {}, and this client is {VERSION}; {RESTART_REMEDY}",
            info.version
        ));
    }
    Ok(info)
}
