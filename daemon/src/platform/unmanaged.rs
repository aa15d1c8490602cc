//! macOS and Windows, where the daemon makes its own socket and looks at its files by the clock.
//!
//! launchd could hand over a socket, but a client would then see root, and not its own user, at the
//! other end.

use std::path::Path;
use std::time::Duration;

use super::{Environment, Inherited};

/// The longest wait for a `[socket]` to open or close. Requests read the config themselves.
const POLL_TIME: Duration = Duration::from_secs(2);

pub(crate) fn inherited() -> Option<Inherited> {
    None
}

pub(crate) fn is_managed() -> bool {
    false
}

/// Gives nothing: here, no variable names the desktop or moves the config.
pub(crate) fn environment_of(_pid: u32) -> Option<Environment> {
    None
}

pub(crate) fn managers_environment() -> impl Future<Output = Option<Environment>> {
    std::future::ready(None)
}

pub(crate) fn notify_ready() {}

pub(crate) fn notify_stopping() {}

/// Says when something in some directories may have changed.
pub(crate) struct DirWatch;

#[allow(clippy::unused_self, reason = "every system offers the same methods")]
impl DirWatch {
    pub(crate) fn new() -> Self {
        Self
    }

    pub(crate) fn follow<'a>(&mut self, _dirs: impl Iterator<Item = &'a Path>) {}

    pub(crate) async fn changed(&mut self) {
        tokio::time::sleep(POLL_TIME).await;
    }
}
