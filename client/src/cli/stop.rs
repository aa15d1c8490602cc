//! `daemon stop`: asking first, then signalling, and killing only a daemon that is hung.

use std::fs;
use std::path::{Path, PathBuf};
use std::pin::pin;
use std::time::Duration;

use authd_proto::{Error, Home, Reason, Result, v1};
use tokio::time::{sleep, timeout};

use super::output::say;
use crate::autostart::is_held;
use crate::channel::is_daemon_gone;
use crate::platform::{self, DaemonProcess};
use crate::{Client, Rpc};

/// A daemon that has not answered by now is told by a signal as well, and woken if it is suspended.
const ANSWER_TIME: Duration = Duration::from_secs(3);

/// How long a daemon may take to finish its refreshes. The service managers allow the same.
const FINISH_TIME: Duration = Duration::from_secs(150);

/// How long a daemon that has been killed may take to go.
const KILL_TIME: Duration = Duration::from_secs(5);

const LOOK_PAUSE: Duration = Duration::from_millis(10);

/// What came of asking the daemon to stop.
enum Asked {
    NotListening,
    /// It is stopping, or has gone meanwhile without telling its process id.
    Stopping {
        pid: Option<u32>,
    },
    Unanswered,
}

/// The lock that a daemon holds for as long as it lives.
struct Lock(PathBuf);

pub(super) async fn run(client: &Client) -> Result<()> {
    let lock = Lock::of(client)?;
    let asked = ask_and_signal(client, &lock).await?;
    client.disconnect();

    let pid = match asked {
        Asked::NotListening if !lock.is_held() => {
            say("no daemon is running");
            return Ok(());
        }
        // It is finishing a refresh, or has lost its socket.
        Asked::NotListening => lock.signal_holder(),
        Asked::Stopping { pid } => pid,
        // Under systemd the socket stays open, with nobody behind it, while the daemon finishes.
        Asked::Unanswered if lock.holder_is_stopping() => lock.holder().map(|daemon| daemon.pid()),
        Asked::Unanswered => return kill(&lock).await,
    };

    if !finishes_in_time(&lock, pid).await {
        return kill(&lock).await;
    }
    say("stopped the daemon");
    Ok(())
}

async fn ask_and_signal(client: &Client, lock: &Lock) -> Result<Asked> {
    let mut asking = pin!(ask(client));
    if let Ok(asked) = timeout(ANSWER_TIME, &mut asking).await {
        return asked;
    }

    let signalled = lock.signal_holder();
    // The connection gives up by itself on a daemon that answers no ping.
    match asking.await {
        Ok(Asked::Stopping { pid }) => Ok(Asked::Stopping {
            pid: pid.or(signalled),
        }),
        Err(error) if error.reason() == Reason::DaemonUnreachable => Ok(Asked::Unanswered),
        other => other,
    }
}

async fn ask(client: &Client) -> Result<Asked> {
    match client.rpc_if_running().await? {
        Some(rpc) => Ok(Asked::Stopping {
            pid: request_shutdown(rpc).await?,
        }),
        None => Ok(Asked::NotListening),
    }
}

/// Tells the daemon to stop. Gives its process id, unless it went before it could tell.
async fn request_shutdown(mut rpc: Rpc) -> Result<Option<u32>> {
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

async fn finishes_in_time(lock: &Lock, pid: Option<u32>) -> bool {
    let mut exit = pin!(lock.released_by(pid));
    if timeout(ANSWER_TIME, &mut exit).await.is_ok() {
        return true;
    }

    let seconds = FINISH_TIME.as_secs();
    say(format!(
        "waiting up to {seconds} s for the daemon to finish its work"
    ));
    timeout(FINISH_TIME, exit).await.is_ok()
}

async fn kill(lock: &Lock) -> Result<()> {
    let Some(daemon) = lock.holder() else {
        return Err(lock.cannot_end("its process cannot be told for certain"));
    };
    let pid = daemon.pid();

    daemon
        .kill()
        .map_err(|cause| lock.cannot_end(&format!("process {pid} cannot be killed: {cause}")))?;
    timeout(KILL_TIME, lock.released_by(Some(pid)))
        .await
        .map_err(|_| lock.cannot_end(&format!("process {pid} is still there after a kill")))?;

    say(format!(
        "killed the daemon (pid {pid}), which was hung; stored logins stay"
    ));
    Ok(())
}

impl Lock {
    /// The lock of the daemon at the client's address.
    fn of(client: &Client) -> Result<Self> {
        if let Some(home) = client.home() {
            return Ok(Self(home.lock_file()));
        }
        // A pipe is in no directory.
        if cfg!(windows) {
            return Ok(Self(PathBuf::new()));
        }

        let socket = client.address()?;
        let home = Home::at(socket.path().parent().unwrap_or(Path::new(".")))?;
        // A restricted socket may not stop the daemon, even if it is in the daemon's directory.
        let is_main = home.address()?.path().file_name() == socket.path().file_name();
        Ok(Self(if is_main {
            home.lock_file()
        } else {
            PathBuf::new()
        }))
    }

    fn is_held(&self) -> bool {
        is_held(&self.0)
    }

    /// The process that the lock's file names, if it is our daemon beyond doubt.
    fn holder(&self) -> Option<DaemonProcess> {
        if !self.is_held() {
            return None;
        }

        // On Windows, nobody else can read a locked file, so the id is in one beside it.
        let pid_file = if cfg!(windows) {
            self.0.with_extension("pid")
        } else {
            self.0.clone()
        };
        let pid = fs::read_to_string(pid_file).ok()?.trim().parse().ok()?;
        DaemonProcess::holding(&self.0, pid)
    }

    /// Whether the holder has begun to stop, and so is not hung where it stands.
    fn holder_is_stopping(&self) -> bool {
        self.is_held() && self.0.with_extension("stopping").exists()
    }

    /// Asks the holder to stop, by a signal. Gives its process id if it could be found.
    fn signal_holder(&self) -> Option<u32> {
        let daemon = self.holder()?;
        daemon.ask_to_end();
        Some(daemon.pid())
    }

    /// Waits until the lock is free, or the process has ended: another client may start a new daemon
    /// before we see the lock free.
    async fn released_by(&self, pid: Option<u32>) {
        while self.is_held() && pid.is_none_or(platform::is_process_alive) {
            sleep(LOOK_PAUSE).await;
        }
    }

    fn cannot_end(&self, cause: &str) -> Error {
        let remedy = if self.is_held() {
            format!("end the process that holds {}", self.0.display())
        } else {
            "end the process that serves this socket".to_owned()
        };
        Error::new(Reason::Other, format!("the daemon is hung, and {cause}")).with_remedy(remedy)
    }
}
