//! Why a command failed.

use std::io;
use std::path::Path;
use std::process::ExitCode;

use authd_files::ConfigError;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error(transparent)]
    Config(#[from] ConfigError),
    #[error("{0}")]
    Usage(String),
    #[error("{0}")]
    Failed(String),
}

impl Error {
    /// For `map_err`: "cannot `action` `path`: cause".
    pub(crate) fn io(action: &str, path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::Failed(format!("cannot {action} {}: {cause}", path.display()))
    }

    /// For `map_err`, where a thread could not be started.
    #[expect(clippy::needless_pass_by_value, reason = "`map_err` passes it so")]
    pub(crate) fn no_threads(cause: io::Error) -> Self {
        Self::Failed(format!("cannot start threads: {cause}"))
    }

    pub(crate) fn exit_code(&self) -> ExitCode {
        match self {
            Self::Config(_) | Self::Usage(_) => ExitCode::from(2),
            Self::Failed(_) => ExitCode::FAILURE,
        }
    }
}
