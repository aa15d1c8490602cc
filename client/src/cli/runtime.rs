//! The one thread on which a short-lived program does its I/O.

use std::pin::pin;
use std::sync::OnceLock;

use authd_proto::{Error, Result};
use tokio::runtime::{Builder, Runtime};

use super::errors::failed;

/// Runs a program's work on this thread.
pub fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    // Pinned here, or tokio would copy it down the stack, and each new page of stack is a fault.
    runtime()?.block_on(pin!(work))
}

fn runtime() -> Result<&'static Runtime> {
    // Never dropped, since taking a runtime apart costs about as much as a call does.
    static RUNTIME: OnceLock<Result<Runtime>> = OnceLock::new();

    let runtime = RUNTIME.get_or_init(|| {
        let built = Builder::new_current_thread().enable_all().build();
        built.map_err(failed("cannot set up I/O"))
    });
    runtime.as_ref().map_err(Error::clone)
}
