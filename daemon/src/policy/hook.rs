//! The command that is run when a login needs the person again.

use std::time::Duration;

use authd_proto::Error;

use crate::config::CommandLine;
use crate::program::command;

/// A hook that runs longer is ended.
const HOOK_TIME: Duration = Duration::from_secs(60);

/// Starts the hook and does not wait for it.
pub(crate) fn login_required(line: &CommandLine, provider: &str, cause: &Error) {
    let mut hook = command(line);
    hook.env("AUTHD_PROVIDER", provider)
        .env("AUTHD_MESSAGE", cause.with_remedy_inline());

    tokio::spawn(async move {
        let Ok(ended) = tokio::time::timeout(HOOK_TIME, hook.status()).await else {
            return tracing::warn!("the login_required hook was ended after {HOOK_TIME:?}");
        };

        match ended {
            Ok(status) if status.success() => {}
            Ok(status) => tracing::warn!("the login_required hook ended with {status}"),
            Err(cause) => tracing::warn!("cannot run the login_required hook: {cause}"),
        }
    });
}
