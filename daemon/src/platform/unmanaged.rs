//! macOS and Windows, where the daemon makes its own socket and looks at its files by the clock.
//!
//! launchd could hand over a socket, but a client would then see root, and not its own user, at the other end.

use std::path::Path;
use std::time::Duration;

use super::Inherited;

/// Requests read the config themselves. This only bounds the wait for a `[socket]` to open or close.
const POLL_TIME: Duration = Duration::from_secs(2);

pub fn inherited() -> Option<Inherited> {
    None
}

pub fn notify_ready() {}

pub fn notify_stopping() {}

/// Says when something in some directories may have changed.
pub struct DirWatch;

impl DirWatch {
    pub fn new() -> Self {
        Self
    }

    pub fn follow<'a>(&mut self, _dirs: impl Iterator<Item = &'a Path>) {}

    pub async fn changed(&mut self) {
        tokio::time::sleep(POLL_TIME).await;
    }
}
