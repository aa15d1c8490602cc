//! Windows.

use std::io;
use std::path::Path;

use tokio::signal::windows::{ctrl_break, ctrl_c, ctrl_close, ctrl_shutdown};

/// Creates a directory that only its owner can enter. One that exists is left as it is.
pub(crate) fn create_private_dir(path: &Path) -> io::Result<()> {
    if path.is_dir() {
        return Ok(());
    }
    authd_proto::platform::create_private_dir(path).map_err(io::Error::other)
}

/// Whether stdout is known to be a regular file. Windows gives a pipe a file's metadata, so it
/// never is.
pub(crate) fn stdout_is_a_file() -> bool {
    false
}

/// Starts listening for Ctrl-C, Ctrl-Break, a closed console and shutdown. The future ends at the
/// first.
pub(crate) fn stop_requested() -> io::Result<impl Future<Output = ()>> {
    let mut interrupt = ctrl_c()?;
    let mut breaking = ctrl_break()?;
    let mut close = ctrl_close()?;
    let mut shutdown = ctrl_shutdown()?;

    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = breaking.recv() => {}
            _ = close.recv() => {}
            _ = shutdown.recv() => {}
        }
    })
}
