//! The threads that serve connections, one for each CPU.
//!
//! A connection stays on its thread. A check is so little work that handing it between threads, as
//! a work-stealing scheduler does, would be a large share of its cost.

use std::future::pending;
use std::io;
use std::num::NonZero;
use std::thread;

use tokio::runtime::{Builder, Handle, Runtime};

pub(super) struct Workers {
    handles: Vec<Handle>,
    next: usize,
}

impl Workers {
    /// Starts the threads. They run until the process ends.
    pub(super) fn start() -> io::Result<Self> {
        let count = thread::available_parallelism().map_or(1, NonZero::get);
        let mut handles: Vec<Handle> = Vec::with_capacity(count);

        for _ in 0..count {
            let runtime = runtime()?;
            handles.push(runtime.handle().clone());
            thread::Builder::new()
                .name("worker".into())
                .spawn(move || runtime.block_on(pending::<()>()))?;
        }
        Ok(Self { handles, next: 0 })
    }

    /// Runs a task on the thread whose turn it is.
    pub(super) fn spawn(&mut self, task: impl Future<Output = ()> + Send + 'static) {
        self.handles[self.next].spawn(task);
        self.next = (self.next + 1) % self.handles.len();
    }
}

/// A runtime for one thread.
pub(super) fn runtime() -> io::Result<Runtime> {
    Builder::new_current_thread().enable_all().build()
}
