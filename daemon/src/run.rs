//! The daemon's life: start, serve, and stop without losing a login.

use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use authd_proto::{EXIT_ALREADY_RUNNING, Error, Home, Reason, Result};
use tonic_health::ServingStatus;

use crate::agent::Agent;
use crate::instance::Instance;
use crate::platform::{self, DirWatch, Inherited, Signals};

/// After the last refresh has ended, callers have this long to take their replies.
const GOODBYE_TIME: Duration = Duration::from_secs(1);

/// A removal is often one of many. Waiting this long lets `rm -r` finish before anything is made again.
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
    match run() {
        Ok(code) => code,
        Err(error) => {
            eprintln!("error: {error}");
            error.remedy().inspect(|remedy| eprintln!("hint: {remedy}"));
            error.reason().exit_code().into()
        }
    }
}

fn run() -> Result<ExitCode> {
    let failed =
        |cause: std::io::Error| Error::new(Reason::Other, format!("cannot start: {cause}"));
    platform::harden().map_err(failed)?;
    // This changes the environment, so it comes before any thread.
    let inherited = platform::inherited();
    crate::logging::start();
    let home = Home::from_env()?;
    let address = home.address()?;
    home.create()?;
    let Some(mut instance) = Instance::acquire(&home)? else {
        eprintln!("error: another authd is already running at {address}");
        eprintln!("hint: use that one, or run `auth-client daemon stop`");
        return Ok(EXIT_ALREADY_RUNNING.into());
    };
    // One thread is plenty, and spares a cached request every hand-over between threads.
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime
        .enable_all()
        .max_blocking_threads(MAX_BLOCKING_THREADS)
        .build()
        .map_err(failed)?;
    let result = runtime.block_on(async {
        let signals = Signals::new().map_err(failed)?;
        serve(Agent::start(home)?, &mut instance, inherited, signals).await
    });
    // A name lookup or a keyring call may never return.
    runtime.shutdown_background();
    result.map(|()| ExitCode::SUCCESS)
}

async fn serve(
    agent: Arc<Agent>,
    instance: &mut Instance,
    inherited: Option<Inherited>,
    mut signals: Signals,
) -> Result<()> {
    agent
        .sockets
        .health
        .set_service_status("authd.v1.Authd", ServingStatus::Serving)
        .await;
    agent.sockets.open_main(&agent, inherited)?;
    agent.sockets.reconcile(&agent);
    tracing::info!(
        "authd {} is listening on {}",
        authd_proto::VERSION,
        agent.home.address()?
    );
    platform::notify_ready();

    let upkeep = async {
        // With no good config it is not known where logins belong.
        let may_move = agent.config.current().is_ok() && agent.broker.check_unlocked().is_ok();
        for name in agent.store.unsettled_logins().iter().filter(|_| may_move) {
            agent.broker.preload(name).await;
        }
        agent.broker.run_upkeep(|| agent.config.last()).await;
    };
    tokio::select! {
        () = upkeep => {}
        () = follow_files(&agent, instance) => tracing::warn!("{} is no longer this daemon's", agent.home.dir().display()),
        () = signals.stop() => {}
        () = agent.stopping.cancelled() => {}
    }

    tracing::info!("stopping, once refreshes in flight have finished");
    platform::notify_stopping();
    agent.stopping.cancel();
    agent.sockets.stop_listening();
    agent.broker.drain().await;
    agent.sockets.connections.close();
    let _ = tokio::time::timeout(GOODBYE_TIME, agent.sockets.connections.wait()).await;
    agent.audit.flush();
    Ok(())
}

/// Keeps the lock and the sockets in step with the disk and the config. Returns if the lock is lost.
async fn follow_files(agent: &Arc<Agent>, instance: &mut Instance) {
    let (mut watch, mut edits) = (DirWatch::new(), agent.config.changes());
    loop {
        agent.config.snapshot();
        edits.mark_unchanged();
        // Watching starts before looking, so that no change falls between the two, and again after, since
        // opening a socket may make its directory.
        follow_directories(agent, &mut watch);
        if !instance.hold(&agent.home) {
            return;
        }
        agent.sockets.reconcile(agent);
        follow_directories(agent, &mut watch);
        agent.broker.wake_upkeep();
        tokio::select! {
            () = watch.changed() => tokio::time::sleep(SETTLE_TIME).await,
            _ = edits.changed() => {}
        }
    }
}

fn follow_directories(agent: &Agent, watch: &mut DirWatch) {
    let (config, real_config) = (
        agent.config.last(),
        platform::resolve_links(agent.config.path()),
    );
    let sockets = config.sockets.values().map(|socket| socket.path.as_path());
    let files = sockets.chain([agent.config.path(), &real_config]);
    watch.follow(
        files
            .filter_map(|file| file.parent())
            .chain([agent.home.dir()]),
    );
}
