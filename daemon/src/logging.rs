//! The daemon's log, on stderr.

use tracing::Metadata;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::{Targets, filter_fn};
use tracing_subscriber::prelude::*;

/// If stderr is a file, it is emptied when it passes this.
const MAX_LOG_BYTES: u64 = 8 * 1024 * 1024;

/// Starts logging what `AUTHD_LOG` asks for.
pub(crate) fn start() {
    let usual = Targets::new().with_default(LevelFilter::INFO);
    let Some(setting) = authd_proto::env_var("AUTHD_LOG") else {
        return install(usual);
    };

    match setting.parse() {
        Ok(targets) => install(targets),
        Err(cause) => {
            install(usual);
            tracing::warn!("AUTHD_LOG is ignored: {cause}; write it as `debug` or `authd=trace`");
        }
    }
}

fn install(targets: Targets) {
    let output = tracing_subscriber::fmt::layer()
        .with_target(false)
        .log_internal_errors(false)
        .with_writer(bounded_stderr);

    let _ = tracing_subscriber::registry()
        .with(output)
        .with(filter_fn(is_safe))
        .with(targets)
        .try_init();
}

/// Holds other crates to warnings: at finer levels they may log what they carry.
fn is_safe(event: &Metadata<'_>) -> bool {
    event.target().starts_with("authd") || *event.level() <= LevelFilter::WARN
}

fn bounded_stderr() -> std::io::Stderr {
    crate::platform::bound_stderr(MAX_LOG_BYTES);
    std::io::stderr()
}
