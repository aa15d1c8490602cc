//! What every helper does in the same way: its arguments, its client and its exit.

use std::process::ExitCode;

use authd_client::cli::{self, block_on, print};
use authd_client::{Client, Error, HostCredential, Reason, Result};

/// A helper, by its program's name and `: `, which starts each of its lines on standard error.
#[derive(Clone, Copy)]
pub(crate) struct Helper(pub(crate) &'static str);

impl Helper {
    /// A client that shows the daemon's warnings.
    pub(crate) fn client(self) -> Client {
        cli::client(self.0)
    }

    /// Asks the daemon for a URL's credential, and shows the warnings that come with it.
    pub(crate) fn host_credential(
        self,
        client: &Client,
        url: &str,
    ) -> Result<Option<HostCredential>> {
        let credential = block_on(client.host_credential(url))?;

        if let Some(credential) = &credential {
            self.warn(&credential.token.warnings);
        }
        Ok(credential)
    }

    pub(crate) fn warn(self, warnings: &[String]) {
        cli::warn(self.0, warnings);
    }

    /// Shows an error with its remedy, and gives its exit code.
    pub(crate) fn report(self, error: &Error) -> ExitCode {
        cli::report(self.0, error)
    }

    pub(crate) fn exit(self, done: Result<()>) -> ExitCode {
        done.map_or_else(|error| self.report(&error), |()| ExitCode::SUCCESS)
    }

    pub(crate) fn print_version(self) -> Result<()> {
        let name = self.0.trim_end_matches(": ");
        print(&format!("{name} {}\n", authd_proto::VERSION))
    }
}

/// This process's arguments, less its name.
pub(crate) fn arguments() -> Vec<String> {
    let words = std::env::args_os().skip(1);
    words
        .map(|word| word.to_string_lossy().into_owned())
        .collect()
}

/// The error for arguments that the helper does not know.
pub(crate) fn bad_arguments(message: &str) -> Error {
    Error::new(Reason::Usage, message).with_remedy("see --help")
}
