//! Running under systemd, or beside it. Without systemd, these do nothing.

use std::time::Duration;

use sd_notify::NotifyState;
use zbus::zvariant::OwnedValue;

use super::process::parse_environment;
use crate::platform::{Environment, Inherited};

/// How long the user's manager has to tell its environment.
const MANAGER_TIME: Duration = Duration::from_secs(2);

/// The socket from systemd's socket activation.
pub(crate) fn inherited() -> Option<Inherited> {
    let mut sockets = listenfd::ListenFd::from_env();
    sockets.take_unix_listener(0).ok().flatten()
}

/// Whether systemd started this process.
pub(crate) fn is_managed() -> bool {
    std::env::var_os("NOTIFY_SOCKET").is_some()
}

/// What the user's manager gives a service that starts now. Desktops put their display in it.
pub(crate) async fn managers_environment() -> Option<Environment> {
    let asked = tokio::time::timeout(MANAGER_TIME, ask_for_environment());
    let assignments = asked.await.ok()?.ok()?;

    Some(parse_environment(assignments.iter().map(String::as_bytes)))
}

pub(crate) fn notify_ready() {
    let _ = sd_notify::notify(&[NotifyState::Ready]);
}

pub(crate) fn notify_stopping() {
    let _ = sd_notify::notify(&[NotifyState::Stopping]);
}

async fn ask_for_environment() -> zbus::Result<Vec<String>> {
    let bus = zbus::Connection::session().await?;
    let reply = bus
        .call_method(
            Some("org.freedesktop.systemd1"),
            "/org/freedesktop/systemd1",
            Some("org.freedesktop.DBus.Properties"),
            "Get",
            &("org.freedesktop.systemd1.Manager", "Environment"),
        )
        .await?;

    let value: OwnedValue = reply.body().deserialize()?;
    Ok(value.try_into()?)
}
