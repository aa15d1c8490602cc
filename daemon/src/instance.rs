//! One daemon for each home, and so for each set of stored logins.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use authd_proto::{Error, Home, Reason, Result};

use crate::platform::{self, Presence};

/// A client takes the lock for an instant to see whether a daemon runs, so one refusal proves nothing.
const LOCK_TRIES: u32 = 5;
const LOCK_PAUSE: Duration = Duration::from_millis(10);

/// How long the service manager's daemon waits for another to finish its refreshes.
const TAKEOVER_TIME: Duration = Duration::from_secs(150);

/// The home's lock. The system lifts it when the process ends, however it ends.
pub(crate) struct Instance {
    _file: File,
    presence: Presence,
    /// The file that tells `daemon stop` that this daemon is finishing its work, and is not hung.
    stopping_mark: PathBuf,
}

impl Instance {
    /// Takes the lock. `None` means that another daemon holds it.
    pub(crate) fn acquire(home: &Home) -> Result<Option<Self>> {
        let path = home.lock_file();

        Self::lock(&path).map_err(|cause| {
            let message = format!("cannot lock {}: {cause}", path.display());
            Error::new(Reason::Config, message)
                .with_remedy("set AUTHD_HOME to a writable directory on a local disk")
        })
    }

    /// Takes the lock from a daemon that a client started. That one stops once it finds the service
    /// manager's socket in place of its own.
    pub(crate) fn take_over(home: &Home) -> Result<Option<Self>> {
        let deadline = Instant::now() + TAKEOVER_TIME;

        loop {
            let acquired = Self::acquire(home)?;
            if acquired.is_some() || Instant::now() >= deadline {
                return Ok(acquired);
            }
        }
    }

    /// Runs the daemon's last work, with a mark on disk that says so.
    pub(crate) async fn while_stopping(&self, work: impl Future<Output = ()>) {
        let _ = File::create(&self.stopping_mark);
        work.await;
        let _ = fs::remove_file(&self.stopping_mark);
    }

    /// Takes the lock anew if its file has been removed. False means that this daemon no longer owns
    /// the home.
    pub(crate) fn hold(&mut self, home: &Home) -> bool {
        if self.presence.is_intact() {
            return true;
        }

        let Ok(Some(again)) = Self::acquire(home) else {
            return false;
        };
        *self = again;
        true
    }

    fn lock(path: &Path) -> io::Result<Option<Self>> {
        let file = open(path)?;

        for _ in 0..LOCK_TRIES {
            match file.try_lock() {
                Ok(()) => return Self::holding(file, path).map(Some),
                Err(TryLockError::WouldBlock) => std::thread::sleep(LOCK_PAUSE),
                Err(TryLockError::Error(cause)) => return Err(cause),
            }
        }
        Ok(None)
    }

    fn holding(mut file: File, path: &Path) -> io::Result<Self> {
        // The pid is how `daemon stop` finds a daemon that does not answer.
        let pid = std::process::id();
        let _ = file.set_len(0).and_then(|()| writeln!(file, "{pid}"));
        if cfg!(windows) {
            // There, nobody else can read a file that is locked.
            let _ = fs::write(path.with_extension("pid"), pid.to_string());
        }

        let stopping_mark = path.with_extension("stopping");
        let _ = fs::remove_file(&stopping_mark);

        Ok(Self {
            _file: file,
            stopping_mark,
            presence: Presence::of(path)?,
        })
    }
}

/// Opens the lock's file. On a read-only disk that is for reading: what is stored can still be served.
fn open(path: &Path) -> io::Result<File> {
    let mut options = platform::private_file();
    let writable = options.write(true).create(true).truncate(false).open(path);
    writable.or_else(|cause| File::open(path).map_err(|_| cause))
}
