//! The ways in which a keyring call fails, on any system.

use authd_proto::{Error, Reason};

const START_REMEDY: &str = "start the keyring or log in to your desktop, then try again";

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum KeyringError {
    /// There is no usable keyring at all. Only this lets a login go to a plain file.
    Absent(String),
    /// The keyring is locked, and its prompt was dismissed or could not be shown.
    #[cfg_attr(windows, allow(dead_code, reason = "Credential Manager has no lock"))]
    Locked,
    /// A call has passed its deadline.
    Silent,
    /// Any other failure.
    Failed(String),
}

impl From<KeyringError> for Error {
    fn from(error: KeyringError) -> Self {
        match error {
            KeyringError::Absent(cause) => Self::new(Reason::StoreUnavailable, cause)
                .context("no keyring is available")
                .with_remedy(START_REMEDY),
            KeyringError::Locked => Self::new(Reason::KeyringLocked, "the keyring is locked")
                .with_remedy(format!(
                    "try again and answer its prompt; with no display, {}, or run \
                     `auth-client config edit`, set `backend = \"file\"` under [storage], and sign in again",
                    super::UNLOCK_WITHOUT_DISPLAY
                )),
            KeyringError::Silent => Self::new(
                Reason::StoreUnavailable,
                "the keyring is locked or not answering",
            )
            .with_remedy("answer its prompt if it shows one, then try again"),
            KeyringError::Failed(cause) => Self::new(Reason::StoreUnavailable, cause)
                .context("the keyring failed")
                .with_remedy(START_REMEDY),
        }
    }
}
