//! Starting the daemon on demand, once, however many clients ask.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};
use std::time::Duration;

use authd_proto::{Address, EXIT_ALREADY_RUNNING, Error, Home, Reason, Result};
use tokio::time::{Instant, sleep};

use crate::channel::Channel;
use crate::platform::service::Service;
use crate::{environment, platform};

/// Long enough for a daemon that is stopping to finish a slow refresh.
pub(crate) const HANDOVER_TIMEOUT: Duration = Duration::from_secs(45);

/// The pause between looks doubles from the first of these to the second.
const FIRST_PAUSE: Duration = Duration::from_millis(2);
const LONGEST_PAUSE: Duration = Duration::from_millis(50);

/// How long to leave another daemon that holds the lock before trying again.
const RESPAWN_PAUSE: Duration = Duration::from_millis(400);

/// How long a daemon that the service manager has started may take to listen, before one is spawned.
const SERVICE_PAUSE: Duration = Duration::from_secs(3);

/// A longer log is set aside as `authd.log.1` when a daemon starts.
const MAX_LOG_BYTES: u64 = 1024 * 1024;

const INSTALL_REMEDY: &str = "install authd beside this program or on PATH";

/// What a service manager told this process, which the daemon would take as meant for itself.
const SERVICE_VARIABLES: [&str; 4] = [
    "LISTEN_FDS",
    "LISTEN_PID",
    "LISTEN_FDNAMES",
    "NOTIFY_SOCKET",
];

/// Connects to the daemon of `home`, which this client or another one starts.
pub(crate) async fn start(home: &Home, address: &Address) -> Result<Channel> {
    home.create()?;
    let lock_path = home.dir().join("start.lock");
    let lock = platform::open_private_append(&lock_path)
        .map_err(|cause| cannot_start(&lock_path, &cause))?;
    let mut deadline = Instant::now() + HANDOVER_TIMEOUT;
    let (mut is_our_turn, mut next_spawn, mut pause) = (false, Instant::now(), FIRST_PAUSE);
    let mut daemon: Option<Daemon> = None;
    let mut service = Service::of_user()
        .ok()
        .filter(|service| !home.is_custom() && service.is_installed());
    while Instant::now() < deadline {
        // Where files cannot be locked, the daemons settle it among themselves.
        is_our_turn = is_our_turn || !matches!(lock.try_lock(), Err(TryLockError::WouldBlock));
        if let Some(channel) = Channel::open(address).await? {
            return Ok(channel);
        }
        if daemon.as_mut().map_or(Ok(false), Daemon::has_yielded)? {
            (daemon, next_spawn) = (None, Instant::now() + RESPAWN_PAUSE);
        }
        if daemon.is_none() && is_our_turn && Instant::now() >= next_spawn {
            match service.take() {
                None => daemon = Some(Daemon::spawn(home)?),
                // The manager would take a daemon that yields to one that is stopping for a failed one.
                waiting if is_held(&home.lock_file()) => service = waiting,
                Some(service) => {
                    let asked = Instant::now();
                    next_spawn = ask_manager(&service, home).await;
                    deadline += asked.elapsed();
                }
            }
        }
        sleep(pause).await;
        pause = LONGEST_PAUSE.min(pause * 2);
    }
    let message = format!(
        "no daemon answered at {address} within {} s",
        HANDOVER_TIMEOUT.as_secs()
    );
    Err(Error::new(Reason::DaemonUnreachable, message).with_remedy(see_log(&home.log_file())))
}

/// One of our programs in the directory of the running one, if it is there.
pub(crate) fn program_beside_us(name: &str) -> Option<PathBuf> {
    let file_name = format!("{name}{}", std::env::consts::EXE_SUFFIX);
    Some(std::env::current_exe().ok()?.with_file_name(file_name)).filter(|path| path.is_file())
}

/// The whole path of `authd`: beside this program, else on `PATH`.
pub(crate) fn daemon_program() -> Result<PathBuf> {
    let on_path = || {
        let file_name = format!("authd{}", std::env::consts::EXE_SUFFIX);
        let dirs = std::env::var_os("PATH")?;
        let mut paths = std::env::split_paths(&dirs).map(|dir| dir.join(&file_name));
        paths.find(|path| path.is_absolute() && path.is_file())
    };
    program_beside_us("authd").or_else(on_path).ok_or_else(|| {
        cannot_start(Path::new("authd"), &io::ErrorKind::NotFound.into())
            .with_remedy(INSTALL_REMEDY)
    })
}

/// Whether a daemon holds this lock.
pub(crate) fn is_held(lock_file: &Path) -> bool {
    File::open(lock_file)
        .is_ok_and(|file| matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)))
}

/// Returns when to spawn a daemon if none answers by then.
async fn ask_manager(service: &Service, home: &Home) -> Instant {
    match service.start().await {
        Ok(true) => return Instant::now() + SERVICE_PAUSE,
        Ok(false) => {}
        Err(cause) => {
            let _ = open_log(&home.log_file()).and_then(|(mut log, _)| {
                writeln!(log, "starting without the service manager: {cause}")
            });
        }
    }
    Instant::now()
}

/// A daemon that was spawned and does not answer yet.
struct Daemon {
    child: platform::Detached,
    log: PathBuf,
    /// Where its own lines begin.
    log_start: u64,
}

impl Daemon {
    fn spawn(home: &Home) -> Result<Self> {
        let log = home.log_file();
        let (stderr, log_start) = open_log(&log).map_err(|cause| cannot_start(&log, &cause))?;
        let program = daemon_program()?;
        let mut command = Command::new(&program);
        if home.is_custom() {
            command.env("AUTHD_HOME", home.dir());
        }
        for name in environment::CREDENTIAL_VARIABLES
            .into_iter()
            .chain(SERVICE_VARIABLES)
        {
            command.env_remove(name);
        }
        let child = platform::spawn_detached(command, stderr)
            .map_err(|cause| cannot_start(&program, &cause).with_remedy(INSTALL_REMEDY))?;
        Ok(Self {
            child,
            log,
            log_start,
        })
    }

    /// Whether it left in favour of another daemon, or was told to stop. Fails if it died.
    fn has_yielded(&mut self) -> Result<bool> {
        match self.child.try_wait() {
            Ok(None) => Ok(false),
            Ok(Some(status))
                if !status.success() && status.code() != Some(EXIT_ALREADY_RUNNING.into()) =>
            {
                Err(self.died(status))
            }
            // An error means that it was reaped unseen, as when the caller ignores SIGCHLD.
            _ => Ok(true),
        }
    }

    fn died(&self, status: ExitStatus) -> Error {
        let log = read_from(&self.log, self.log_start).unwrap_or_default();
        let (cause, hint) = last_words(&log);
        let is_config = status.code() == Some(Reason::Config.exit_code().into());
        let reason = if is_config {
            Reason::Config
        } else {
            Reason::DaemonUnreachable
        };
        Error::new(
            reason,
            cause.map_or_else(|| status.to_string(), str::to_owned),
        )
        .context("the daemon failed to start")
        .with_remedy(hint.map_or_else(|| see_log(&self.log), str::to_owned))
    }
}

fn open_log(path: &Path) -> io::Result<(File, u64)> {
    if fs::metadata(path).is_ok_and(|metadata| metadata.len() > MAX_LOG_BYTES) {
        fs::rename(path, path.with_extension("log.1"))?;
    }
    let file = platform::open_private_append(path)?;
    let length = file.metadata()?.len();
    Ok((file, length))
}

fn read_from(path: &Path, offset: u64) -> io::Result<String> {
    let (mut file, mut bytes) = (File::open(path)?, Vec::new());
    file.seek(SeekFrom::Start(offset))?;
    file.take(MAX_LOG_BYTES).read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

/// The last line of a log, and the hint that follows it if there is one.
fn last_words(log: &str) -> (Option<&str>, Option<&str>) {
    let mut lines = log
        .lines()
        .map(str::trim)
        .filter(|line| !line.is_empty())
        .rev()
        .peekable();
    let hint = lines
        .next_if(|line| line.starts_with("hint: "))
        .map(|line| line.trim_start_matches("hint: "));
    (
        lines.next().map(|line| line.trim_start_matches("error: ")),
        hint,
    )
}

fn cannot_start(path: &Path, cause: &io::Error) -> Error {
    Error::new(
        Reason::DaemonUnreachable,
        format!("cannot start the daemon: {}: {cause}", path.display()),
    )
}

fn see_log(log: &Path) -> String {
    format!("see {}, or run `authd` in a terminal", log.display())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn last_words_keep_the_cause_with_its_hint() {
        assert_eq!(
            last_words("starting\nerror: no disk\nhint: buy one\n"),
            (Some("no disk"), Some("buy one"))
        );
        assert_eq!(
            last_words("starting\npanicked\n\n"),
            (Some("panicked"), None)
        );
        assert_eq!(last_words(""), (None, None));
    }

    #[test]
    fn a_long_log_is_set_aside() {
        let dir = tempfile::tempdir().unwrap();
        let log = dir.path().join("authd.log");
        File::create(&log).unwrap().set_len(MAX_LOG_BYTES).unwrap();
        assert_eq!(open_log(&log).unwrap().1, MAX_LOG_BYTES);
        File::create(&log)
            .unwrap()
            .set_len(MAX_LOG_BYTES + 1)
            .unwrap();
        assert_eq!(open_log(&log).unwrap().1, 0);
        assert!(dir.path().join("authd.log.1").exists());
    }
}
