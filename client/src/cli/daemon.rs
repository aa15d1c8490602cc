//! `daemon` and its commands.

use std::path::{Path, PathBuf};
use std::time::Duration;

use authd_proto::{Error, Home, Reason, Result, VERSION, v1};
use serde_json::json;
use tokio::time::{sleep, timeout};

use super::flags::JsonFlag;
use super::output::{fields, or_null, print, print_json, say, warning};
use super::service;
use crate::autostart::{self, HANDOVER_TIMEOUT, is_held};
use crate::channel::is_daemon_gone;
use crate::{Client, Rpc, platform};

/// What to do about a daemon of another version.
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

async fn stop(client: &Client) -> Result<()> {
    let lock_file = lock_file(client)?;

    let pid = match client.rpc_if_running().await? {
        Some(rpc) => ask_to_stop(rpc).await?,
        // It has stopped listening, and is finishing a refresh.
        None if is_held(&lock_file) => None,
        None => {
            say("no daemon is running");
            return Ok(());
        }
    };
    client.disconnect();

    wait_for_exit(&lock_file, pid).await?;
    say("stopped the daemon");
    Ok(())
}

/// The file that the daemon at the client's address holds locked.
fn lock_file(client: &Client) -> Result<PathBuf> {
    if let Some(home) = client.home() {
        return Ok(home.lock_file());
    }
    // A pipe is in no directory.
    if cfg!(windows) {
        return Ok(PathBuf::new());
    }

    let dir = client.address()?.path().parent().unwrap_or(Path::new("."));
    Ok(Home::at(dir)?.lock_file())
}

/// Tells the daemon to stop. Gives its process id, unless it went before it could tell.
async fn ask_to_stop(mut rpc: Rpc) -> Result<Option<u32>> {
    let pid = match rpc.get_daemon_info(v1::Empty {}).await {
        Ok(info) => info.into_inner().pid,
        Err(status) if is_daemon_gone(&status) => return Ok(None),
        Err(status) => return Err(status.into()),
    };

    match rpc.shutdown(v1::Empty {}).await {
        Err(status) if !is_daemon_gone(&status) => Err(status.into()),
        _ => Ok(Some(pid)),
    }
}

/// Waits until the lock is free, or the process has ended: another client may start a new daemon
/// before we see the lock free.
async fn wait_for_exit(lock_file: &Path, pid: Option<u32>) -> Result<()> {
    let exit = async {
        while is_held(lock_file) && pid.is_none_or(platform::is_process_alive) {
            sleep(STOP_PAUSE).await;
        }
    };

    timeout(HANDOVER_TIMEOUT, exit).await.map_err(|_| {
        let seconds = HANDOVER_TIMEOUT.as_secs();
        let message = format!("the daemon did not stop within {seconds} s");
        let remedy = format!("end the process that holds {}", lock_file.display());
        Error::new(Reason::Other, message).with_remedy(remedy)
    })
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
