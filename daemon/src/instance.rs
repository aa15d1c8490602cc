//! One daemon for each home, and so for each set of stored logins.

use std::fs::{File, TryLockError};
use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;

use authd_proto::{Error, Home, Reason, Result};

use crate::platform::{self, Presence};

/// A client takes the lock for an instant to see whether a daemon runs, so one refusal proves nothing.
const LOCK_TRIES: u32 = 5;
const LOCK_PAUSE: Duration = Duration::from_millis(10);

/// The home's lock. The system lifts it when the process ends, however it ends.
pub(crate) struct Instance {
    _file: File,
    presence: Presence,
}

impl Instance {
    /// `None` means that another daemon holds it.
    pub(crate) fn acquire(home: &Home) -> Result<Option<Self>> {
        let path: PathBuf = home.lock_file();
        let acquire = || -> io::Result<Option<Self>> {
            // On a read-only disk the daemon can still serve what is stored.
            let opened = platform::private_file()
                .write(true)
                .create(true)
                .truncate(false)
                .open(&path);
            let mut file = opened.or_else(|cause| File::open(&path).map_err(|_| cause))?;
            for _ in 0..LOCK_TRIES {
                match file.try_lock() {
                    Ok(()) => {
                        let _ = file
                            .set_len(0)
                            .and_then(|()| writeln!(file, "{}", std::process::id()));
                        return Ok(Some(Self {
                            _file: file,
                            presence: Presence::of(&path)?,
                        }));
                    }
                    Err(TryLockError::WouldBlock) => std::thread::sleep(LOCK_PAUSE),
                    Err(TryLockError::Error(cause)) => return Err(cause),
                }
            }
            Ok(None)
        };
        acquire().map_err(|cause| {
            Error::new(
                Reason::Config,
                format!("cannot lock {}: {cause}", path.display()),
            )
            .with_remedy("set AUTHD_HOME to a writable directory on a local disk")
        })
    }

    /// Takes the lock anew if its file has been removed. False means that this daemon no longer owns the home.
    pub(crate) fn hold(&mut self, home: &Home) -> bool {
        self.presence.is_intact()
            || Self::acquire(home)
                .ok()
                .flatten()
                .map(|again| *self = again)
                .is_some()
    }
}
