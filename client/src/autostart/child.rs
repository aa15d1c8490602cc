//! A daemon that this client has spawned, until it answers.

use std::io;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};

use authd_proto::{EXIT_ALREADY_RUNNING, Error, Home, Reason, Result};

use super::log::{self, LastWords};
use crate::{environment, platform, programs};

const INSTALL_REMEDY: &str = "install authd beside this program or on PATH";

/// What a service manager told this process, which the daemon would take as meant for itself.
const SERVICE_VARIABLES: [&str; 4] = [
    "LISTEN_FDS",
    "LISTEN_PID",
    "LISTEN_FDNAMES",
    "NOTIFY_SOCKET",
];

/// A daemon that was spawned and does not answer yet.
pub(super) struct Child {
    process: platform::Detached,
    log_path: PathBuf,
    /// Where its own lines begin in the log.
    log_start: u64,
}

/// How a [`Child`] is doing.
#[derive(PartialEq, Eq)]
pub(super) enum Progress {
    Starting,
    /// It left in favour of another daemon, or was told to stop.
    Yielded,
}

impl Child {
    pub(super) fn spawn(home: &Home) -> Result<Self> {
        let log_path = home.log_file();
        let log = log::open(&log_path).map_err(|cause| cannot_start(&log_path, &cause))?;
        let log_start = log.metadata().map_or(0, |metadata| metadata.len());

        let program = daemon_program()?;
        let process = platform::spawn_detached(command(&program, home), log)
            .map_err(|cause| cannot_start(&program, &cause).with_remedy(INSTALL_REMEDY))?;

        Ok(Self {
            process,
            log_path,
            log_start,
        })
    }

    /// Looks at the process without waiting. Fails if it has died.
    pub(super) fn progress(&mut self) -> Result<Progress> {
        let status = match self.process.try_wait() {
            Ok(None) => return Ok(Progress::Starting),
            Ok(Some(status)) => status,
            // It was reaped unseen, as when the caller ignores SIGCHLD.
            Err(_) => return Ok(Progress::Yielded),
        };

        if status.success() || status.code() == Some(EXIT_ALREADY_RUNNING.into()) {
            return Ok(Progress::Yielded);
        }
        Err(self.cause_of_death(status))
    }

    fn cause_of_death(&self, status: ExitStatus) -> Error {
        let reason = if status.code() == Some(Reason::Config.exit_code().into()) {
            Reason::Config
        } else {
            Reason::DaemonUnreachable
        };

        let words = LastWords::read(&self.log_path, self.log_start);
        let cause = words.cause.unwrap_or_else(|| status.to_string());
        let remedy = words.hint.unwrap_or_else(|| log::remedy(&self.log_path));

        Error::new(reason, cause)
            .context("the daemon failed to start")
            .with_remedy(remedy)
    }
}

/// The whole path of `authd`: beside this program, else on `PATH`.
pub(crate) fn daemon_program() -> Result<PathBuf> {
    let found = programs::beside_us("authd").or_else(|| programs::on_path("authd"));

    found.ok_or_else(|| {
        cannot_start(Path::new("authd"), &io::ErrorKind::NotFound.into())
            .with_remedy(INSTALL_REMEDY)
    })
}

/// The error for a file or program without which no daemon can start.
pub(super) fn cannot_start(path: &Path, cause: &io::Error) -> Error {
    let message = format!("cannot start the daemon: {}: {cause}", path.display());
    Error::new(Reason::DaemonUnreachable, message)
}

/// The daemon's command, with our variables less those that are meant for this process alone.
fn command(program: &Path, home: &Home) -> Command {
    let mut command = Command::new(program);
    if home.is_custom() {
        command.env("AUTHD_HOME", home.dir());
    }

    for name in [environment::CREDENTIAL_VARIABLES, SERVICE_VARIABLES].concat() {
        command.env_remove(name);
    }
    command
}
