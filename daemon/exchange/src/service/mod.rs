//! The HTTP service.

mod audit;
mod browser;
mod call;
mod credentials;
mod files;
mod forward_auth;
mod metadata;
mod orgs;
mod principal;
mod rate;
mod refusal;
mod routes;
mod server;
mod token_cache;
mod workers;

use std::net::IpAddr;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::error::Error;

/// Serves until the process is asked to stop.
pub(crate) fn serve(config_path: &Path) -> Result<(), Error> {
    let files = files::Files::open(config_path)?;
    let address = files.snapshot().config.listen;

    let runtime = workers::runtime().map_err(Error::no_threads)?;
    let workers = workers::Workers::start().map_err(Error::no_threads)?;
    let service = Service {
        files,
        audit: audit::Trail::start(&runtime),
        tokens: token_cache::TokenCache::default(),
        people: rate::Limiter::default(),
        api_keys: rate::Limiter::default(),
        failures: rate::Limiter::default(),
    };

    let router = routes::router(Arc::new(service));
    let outcome = runtime.block_on(server::run(address, router, workers));

    // A name lookup or a write to stdout that hangs must not hold up the exit.
    runtime.shutdown_background();
    outcome
}

/// What requests share.
struct Service {
    files: files::Files,
    audit: audit::Trail,
    tokens: token_cache::TokenCache,
    people: rate::Limiter<String>,
    api_keys: rate::Limiter<String>,
    failures: rate::Limiter<IpAddr>,
}

/// Locks a mutex, poisoned or not. No update under these locks can be left half done.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
