//! The sessions that were signed out of, so that a copy of the cookie ends with the original.
//!
//! Each is an empty file `EXPIRY-ID.ended`, which is deleted some time after the session would
//! have ended by itself.

use std::path::{Path, PathBuf};

use authd_verify::unix_now;

use crate::dir::{file_name, files_in};
use crate::error::Error;
use crate::platform::create_private_dir;

/// Seconds that a file outlasts its session, for a replica whose clock is behind.
const GRACE: i64 = 3600;

/// The directory of ended sessions.
pub(super) struct EndedSessions<'a>(pub &'a Path);

impl EndedSessions<'_> {
    pub(super) fn contains(&self, id: &str, expires_at: i64) -> Result<bool, Error> {
        let path = self.path(id, expires_at);
        path.try_exists().map_err(Error::io("look for", &path))
    }

    pub(super) fn add(&self, id: &str, expires_at: i64) -> Result<(), Error> {
        create_private_dir(self.0).map_err(Error::io("create", self.0))?;

        let path = self.path(id, expires_at);
        authd_files::write_private(&path, b"").map_err(Error::io("write", &path))?;

        self.sweep();
        Ok(())
    }

    /// Deletes the files that are no longer needed. One that stays does no harm.
    fn sweep(&self) {
        let horizon = unix_now() - GRACE;

        for path in files_in(self.0).unwrap_or_default() {
            if expiry_in(file_name(&path)).is_some_and(|expiry| expiry < horizon) {
                let _ = std::fs::remove_file(path);
            }
        }
    }

    fn path(&self, id: &str, expires_at: i64) -> PathBuf {
        self.0.join(format!("{expires_at}-{id}.ended"))
    }
}

fn expiry_in(file_name: &str) -> Option<i64> {
    let (expiry, _) = file_name.strip_suffix(".ended")?.split_once('-')?;
    expiry.parse().ok()
}
