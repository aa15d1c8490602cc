//! Unix.

use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;

use tokio::signal::unix::{SignalKind, signal};

/// Creates a directory that only its owner can enter. One that exists is left as it is.
pub(crate) fn create_private_dir(path: &Path) -> io::Result<()> {
    std::fs::DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(path)
}

/// Starts listening for SIGTERM and SIGINT. The future ends at the first.
pub(crate) fn stop_requested() -> io::Result<impl Future<Output = ()>> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;

    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}
