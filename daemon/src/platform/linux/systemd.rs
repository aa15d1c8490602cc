//! Running as a systemd service. Without systemd, these do nothing.

use sd_notify::NotifyState;

use crate::platform::Inherited;

/// The socket from systemd's socket activation.
pub(crate) fn inherited() -> Option<Inherited> {
    let mut sockets = listenfd::ListenFd::from_env();
    sockets.take_unix_listener(0).ok().flatten()
}

pub(crate) fn notify_ready() {
    let _ = sd_notify::notify(&[NotifyState::Ready]);
}

pub(crate) fn notify_stopping() {
    let _ = sd_notify::notify(&[NotifyState::Stopping]);
}
