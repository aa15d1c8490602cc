//! Linux: the Secret Service, systemd, inotify and /proc.

use std::io;
use std::os::fd::OwnedFd;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use keyring_core::CredentialStore;
use rustix::fs::inotify::{self, CreateFlags, WatchFlags};
use rustix::process::DumpableBehavior;

use sd_notify::NotifyState;
use tokio::io::unix::AsyncFd;

use super::Inherited;
use crate::store::KeyringError;

/// How often files are looked at if the user has run out of inotify instances.
const POLL_TIME: Duration = Duration::from_secs(2);

pub(crate) fn refuse_debuggers() -> io::Result<()> {
    Ok(rustix::process::set_dumpable_behavior(
        DumpableBehavior::NotDumpable,
    )?)
}

/// The D-Bus library starts a runtime of its own, which would otherwise have a thread for each core.
#[allow(
    unsafe_code,
    reason = "the library takes this setting from the environment alone"
)]
pub(super) fn limit_keyring_threads() {
    // SAFETY: the process has no other thread yet.
    unsafe { std::env::set_var("TOKIO_WORKER_THREADS", "1") };
}

/// Suspend included. It goes through the C library, where a test can stand in for a suspend.
#[allow(unsafe_code, reason = "std has no clock that runs during suspend")]
pub(crate) fn time_since_boot() -> Duration {
    let mut time = libc::timespec::default();
    // SAFETY: `time` is valid for writing, and every kernel that Rust supports has this clock.
    unsafe { libc::clock_gettime(libc::CLOCK_BOOTTIME, &raw mut time) };
    Duration::new(
        time.tv_sec.try_into().unwrap_or(0),
        time.tv_nsec.try_into().unwrap_or(0),
    )
}

/// The process's executable or, if that is hidden, its name. Empty if it is gone.
pub(crate) fn program_of(pid: u32) -> String {
    let executable =
        std::fs::read_link(format!("/proc/{pid}/exe")).map(|path| path.display().to_string());
    let name = || {
        std::fs::read(format!("/proc/{pid}/comm"))
            .map(|name| String::from_utf8_lossy(&name).trim_end().into())
    };
    executable.or_else(|_| name()).unwrap_or_default()
}

pub(crate) fn parent_of(pid: u32) -> Option<u32> {
    let stat = std::fs::read(format!("/proc/{pid}/stat")).ok()?;
    // The name before it may hold anything, brackets included.
    String::from_utf8_lossy(&stat)
        .rsplit_once(')')?
        .1
        .split_whitespace()
        .nth(1)?
        .parse()
        .ok()
}

/// The socket from systemd's socket activation.
pub(crate) fn inherited() -> Option<Inherited> {
    listenfd::ListenFd::from_env()
        .take_unix_listener(0)
        .ok()
        .flatten()
}

pub(crate) fn notify_ready() {
    let _ = sd_notify::notify(&[NotifyState::Ready]);
}

pub(crate) fn notify_stopping() {
    let _ = sd_notify::notify(&[NotifyState::Stopping]);
}

pub(crate) fn open_keyring() -> keyring_core::Result<Arc<CredentialStore>> {
    Ok(zbus_secret_service_keyring_store::Store::new()?)
}

pub(crate) fn keyring_fault(error: keyring_core::Error) -> KeyringError {
    use secret_service::Error as Service;
    let (keyring_core::Error::NoStorageAccess(cause) | keyring_core::Error::PlatformFailure(cause)) =
        &error
    else {
        return KeyringError::Failed(error.to_string());
    };
    let text = cause.to_string();
    let says = |names: &[&str]| names.iter().any(|name| text.contains(name));
    match cause.downcast_ref::<Service>() {
        Some(Service::Locked | Service::Prompt) => KeyringError::Locked,
        _ if says(&["IsLocked"]) => KeyringError::Locked,
        Some(Service::Unavailable) => {
            KeyringError::Absent("there is no session bus, or no Secret Service on it".into())
        }
        Some(Service::NoResult) => {
            KeyringError::Absent("the Secret Service has no default collection".into())
        }
        _ if says(&["ServiceUnknown", "NameHasNoOwner", "Error.Spawn"]) => {
            KeyringError::Absent("no Secret Service runs on the session bus".into())
        }
        // The bus itself cannot be reached, as from cron or after `su`.
        _ if says(&["(os error 2)", "(os error 13)", "(os error 111)", "address"]) => {
            KeyringError::Absent(text)
        }
        _ => KeyringError::Failed(text),
    }
}

/// Says when something in some directories may have changed.
pub(crate) struct DirWatch(Option<AsyncFd<OwnedFd>>);

impl DirWatch {
    #[allow(
        unsafe_code,
        reason = "tokio has no safe way to wait on an inotify descriptor"
    )]
    pub(crate) fn new() -> Self {
        let descriptor = inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK).ok();
        // SAFETY: the `AsyncFd` owns the descriptor, which so stays open and the same until it is dropped.
        Self(descriptor.and_then(|descriptor| unsafe { AsyncFd::register(descriptor) }.ok()))
    }

    /// Adds directories. Those that do not exist are passed over.
    pub(crate) fn follow<'a>(&mut self, dirs: impl Iterator<Item = &'a Path>) {
        let Some(watch) = &self.0 else { return };
        let gone = WatchFlags::DELETE
            | WatchFlags::MOVED_FROM
            | WatchFlags::DELETE_SELF
            | WatchFlags::MOVE_SELF;
        for dir in dirs {
            let _ = inotify::add_watch(
                watch,
                dir,
                gone | WatchFlags::MOVED_TO | WatchFlags::CLOSE_WRITE,
            );
        }
    }

    pub(crate) async fn changed(&mut self) {
        let Some(Ok(mut ready)) =
            futures_util::future::OptionFuture::from(self.0.as_ref().map(AsyncFd::readable)).await
        else {
            return tokio::time::sleep(POLL_TIME).await;
        };
        let mut events = [0_u8; 4096];
        while rustix::io::read(ready.get_inner(), &mut events).is_ok() {}
        ready.clear_ready();
    }
}
