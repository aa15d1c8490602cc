//! The daemon's log, on stderr.

use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::{Targets, filter_fn};
use tracing_subscriber::prelude::*;

/// If stderr is a file, it is emptied when it passes this.
const MAX_LOG_BYTES: u64 = 8 * 1024 * 1024;

/// Follows `AUTHD_LOG`, but holds other crates to warnings: at finer levels they may log what they carry.
pub(crate) fn start() {
    let setting = authd_proto::env_var("AUTHD_LOG").map(|filter| filter.parse::<Targets>());
    let mistake = setting
        .as_ref()
        .and_then(|setting| setting.as_ref().err())
        .map(ToString::to_string);
    let targets = setting
        .and_then(Result::ok)
        .unwrap_or_else(|| Targets::new().with_default(LevelFilter::INFO));
    let is_safe = filter_fn(|event| {
        event.target().starts_with("authd") || *event.level() <= LevelFilter::WARN
    });
    let output = tracing_subscriber::fmt::layer()
        .with_target(false)
        .log_internal_errors(false)
        .with_writer(|| {
            crate::platform::bound_stderr(MAX_LOG_BYTES);
            std::io::stderr()
        });
    let _ = tracing_subscriber::registry()
        .with(output)
        .with(is_safe)
        .with(targets)
        .try_init();
    if let Some(cause) = mistake {
        tracing::warn!("AUTHD_LOG is ignored: {cause}; write it as `debug` or `authd=trace`");
    }
}
