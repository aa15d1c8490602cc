//! Watching directories with inotify.

use std::os::fd::OwnedFd;
use std::path::Path;
use std::time::Duration;

use rustix::fs::inotify::{self, CreateFlags, WatchFlags};
use tokio::io::unix::AsyncFd;

/// How often files are looked at if the user has run out of inotify instances.
const POLL_TIME: Duration = Duration::from_secs(2);

/// A file is written, replaced or removed, or the directory itself goes.
const CHANGES: WatchFlags = WatchFlags::CLOSE_WRITE
    .union(WatchFlags::MOVED_TO)
    .union(WatchFlags::MOVED_FROM)
    .union(WatchFlags::DELETE)
    .union(WatchFlags::DELETE_SELF)
    .union(WatchFlags::MOVE_SELF);

/// Says when something in some directories may have changed.
pub(crate) struct DirWatch {
    inotify: Option<AsyncFd<OwnedFd>>,
}

impl DirWatch {
    pub(crate) fn new() -> Self {
        Self {
            inotify: open_inotify(),
        }
    }

    /// Adds directories. Those that do not exist are passed over.
    pub(crate) fn follow<'a>(&mut self, dirs: impl Iterator<Item = &'a Path>) {
        let Some(inotify) = &self.inotify else { return };

        for dir in dirs {
            let _ = inotify::add_watch(inotify, dir, CHANGES);
        }
    }

    pub(crate) async fn changed(&mut self) {
        let Some(inotify) = &self.inotify else {
            return tokio::time::sleep(POLL_TIME).await;
        };
        let Ok(mut ready) = inotify.readable().await else {
            return tokio::time::sleep(POLL_TIME).await;
        };

        discard_events(ready.get_inner());
        ready.clear_ready();
    }
}

#[allow(
    unsafe_code,
    reason = "tokio has no safe way to wait on an inotify descriptor"
)]
fn open_inotify() -> Option<AsyncFd<OwnedFd>> {
    let descriptor = inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK).ok()?;

    // SAFETY: the `AsyncFd` owns the descriptor, which so stays open until it is dropped.
    unsafe { AsyncFd::register(descriptor) }.ok()
}

fn discard_events(inotify: &OwnedFd) {
    let mut events = [0_u8; 4096];
    while rustix::io::read(inotify, &mut events).is_ok() {}
}
