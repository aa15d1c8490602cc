//! The HTTP service.

mod access;
mod audit;
mod call;
mod credentials;
mod files;
mod forward_auth;
mod metadata;
mod rate;
mod refusal;
mod routes;
mod server;

use std::net::IpAddr;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::error::Error;

/// Serves until the process is asked to stop.
pub(crate) fn serve(config_path: &Path) -> Result<(), Error> {
    let files = files::Files::open(config_path)?;
    let address = files.snapshot().config.listen;
    let service = Service {
        files,
        people: rate::Limiter::default(),
        api_keys: rate::Limiter::default(),
        failures: rate::Limiter::default(),
    };
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .enable_all()
        .build();
    let runtime =
        runtime.map_err(|cause| Error::Failed(format!("cannot start threads: {cause}")))?;
    let outcome = runtime.block_on(server::run(address, routes::router(Arc::new(service))));
    // A name lookup that hangs must not hold up the exit.
    runtime.shutdown_background();
    outcome
}

/// What requests share.
struct Service {
    files: files::Files,
    people: rate::Limiter<String>,
    api_keys: rate::Limiter<String>,
    failures: rate::Limiter<IpAddr>,
}

/// No update under these locks can be left half done, so a poisoned one is still whole.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
