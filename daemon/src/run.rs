//! The daemon's life: start, serve, and stop without losing a login.

use std::io;
use std::process::ExitCode;
use std::time::Duration;

use authd_proto::{EXIT_ALREADY_RUNNING, Error, Home, Reason, Result};
use tonic_health::ServingStatus;

use crate::agent::{Agent, Parts};
use crate::instance::Instance;
use crate::platform::{self, DirWatch, Inherited, Signals};

/// After the last refresh has ended, callers have this long to take their replies.
const GOODBYE_TIME: Duration = Duration::from_secs(1);

/// A removal is often one of many. This wait lets `rm -r` finish before anything is made again.
const SETTLE_TIME: Duration = Duration::from_millis(50);

/// Threads for files and name lookups.
const MAX_BLOCKING_THREADS: usize = 64;

/// The command line of `authd`.
pub fn command() -> clap::Command {
    clap::Command::new("authd")
        .version(authd_proto::VERSION)
        .about("Keep your OAuth logins, and hand short-lived tokens to your programs")
        .after_help(
            "authd runs in the foreground and logs to stderr. auth-client starts it when it is needed.\n\n\
             Environment:\n  \
             AUTHD_HOME  one directory for config.toml, state and the socket\n  \
             AUTHD_LOG   what to log, such as `debug`",
        )
}

/// Runs `authd`.
pub fn main() -> ExitCode {
    command().get_matches();

    run().unwrap_or_else(|error| {
        eprintln!("error: {error}");
        if let Some(remedy) = error.remedy() {
            eprintln!("hint: {remedy}");
        }
        error.reason().exit_code().into()
    })
}

fn run() -> Result<ExitCode> {
    // These two change the environment, so they come before any thread.
    platform::harden().map_err(|cause| cannot_start(&cause))?;
    let inherited = platform::inherited();
    crate::logging::start();

    let home = Home::from_env()?;
    let address = home.address()?;
    home.create()?;

    let acquired = match &inherited {
        Some(socket) if platform::is_bound_to(socket, &address) => Instance::take_over(&home)?,
        _ => Instance::acquire(&home)?,
    };
    let Some(mut instance) = acquired else {
        eprintln!("error: another authd is already running at {address}");
        eprintln!("hint: use that one, or run `auth-client daemon stop`");
        return Ok(EXIT_ALREADY_RUNNING.into());
    };

    // One thread is plenty, and spares a cached request every hand-over between threads.
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .max_blocking_threads(MAX_BLOCKING_THREADS)
        .build()
        .map_err(|cause| cannot_start(&cause))?;
    let result = runtime.block_on(serve(home, &mut instance, inherited));

    // A name lookup or a keyring call may never return.
    runtime.shutdown_background();
    result.map(|()| ExitCode::SUCCESS)
}

async fn serve(home: Home, instance: &mut Instance, inherited: Option<Inherited>) -> Result<()> {
    let mut signals = Signals::new().map_err(|cause| cannot_start(&cause))?;
    let agent = Agent::start(home)?;
    let Agent { parts, sockets } = &agent;

    sockets
        .health
        .set_service_status("authd.v1.Authd", ServingStatus::Serving)
        .await;
    sockets.open_main(inherited)?;
    sockets.reconcile();
    tracing::info!(
        "authd {} is listening on {}",
        authd_proto::VERSION,
        parts.home.address()?
    );
    platform::notify_ready();

    tokio::select! {
        () = run_upkeep(parts) => {}
        () = follow_files(&agent, instance) => {
            tracing::warn!("{} is no longer this daemon's", parts.home.dir().display());
        }
        () = signals.stop() => {}
        () = parts.stopping.cancelled() => {}
    }

    instance.while_stopping(stop(&agent)).await;
    Ok(())
}

/// Moves stored logins to where they belong, and then runs the broker's background work.
async fn run_upkeep(parts: &Parts) {
    // With no good config it is not known where logins belong.
    if parts.config.current().is_ok() && parts.broker.check_unlocked().is_ok() {
        for name in parts.store.unsettled_logins() {
            parts.broker.preload(&name).await;
        }
        parts.store.encrypt_client_secrets().await;
    }

    parts.broker.run_upkeep(|| parts.config.last()).await;
}

async fn stop(Agent { parts, sockets }: &Agent) {
    tracing::info!("stopping, once refreshes in flight have finished");
    platform::notify_stopping();
    parts.stopping.cancel();
    parts.store.stop_waiting();
    sockets.stop_listening();

    parts.broker.drain().await;

    sockets.connections.close();
    let _ = tokio::time::timeout(GOODBYE_TIME, sockets.connections.wait()).await;
    parts.audit.flush();
}

/// Keeps the home's lock and the sockets in step with the disk and the config. It returns if the
/// lock or the main socket has become another's.
async fn follow_files(Agent { parts, sockets }: &Agent, instance: &mut Instance) {
    let mut watch = DirWatch::new();
    let mut edits = parts.config.changes();

    loop {
        parts.config.snapshot();
        edits.mark_unchanged();

        // Watching starts before looking, so that no change falls between the two.
        follow_directories(parts, &mut watch);
        let is_still_ours = instance.hold(&parts.home);
        if !is_still_ours || sockets.is_displaced() {
            return;
        }

        // Opening a socket may make its directory, which is then watched too.
        sockets.reconcile();
        follow_directories(parts, &mut watch);
        parts.broker.wake_upkeep();

        tokio::select! {
            () = watch.changed() => tokio::time::sleep(SETTLE_TIME).await,
            _ = edits.changed() => {}
        }
    }
}

fn follow_directories(parts: &Parts, watch: &mut DirWatch) {
    let config = parts.config.last();
    let link_target = platform::resolve_links(parts.config.path());

    let sockets = config.sockets.values().map(|socket| socket.path.as_path());
    let files = sockets.chain([parts.config.path(), &link_target]);
    watch.follow(
        files
            .filter_map(|file| file.parent())
            .chain([parts.home.dir()]),
    );
}

fn cannot_start(cause: &io::Error) -> Error {
    Error::new(Reason::Other, format!("cannot start: {cause}"))
}
