//! Who the user is and where their files go, on each system.

use std::path::Path;

use crate::{Error, Reason, Result};

#[cfg(unix)]
mod unix;
#[cfg(unix)]
pub use unix::*;

#[cfg(windows)]
mod windows;
#[cfg(windows)]
pub use windows::*;

/// Makes `dir` for this user alone, or closes an existing one to other users. Refuses one that
/// another user owns.
pub fn create_private_dir(dir: &Path) -> Result<()> {
    make_dir_private(dir).map_err(|cause| {
        let message = format!("cannot use the directory {}: {cause}", dir.display());
        Error::new(Reason::Config, message)
            .with_remedy("choose a directory that you own, such as with AUTHD_HOME")
    })
}
