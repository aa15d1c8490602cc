//! Credential Manager.

use std::sync::Arc;

use keyring_core::{CredentialStore, Error};

use crate::platform::KeyringError;

/// How to unlock the keyring where it cannot show its prompt.
pub(crate) const UNLOCK_WITHOUT_DISPLAY: &str = "log on with your password";

pub(crate) fn open_keyring() -> keyring_core::Result<Arc<CredentialStore>> {
    Ok(windows_native_keyring_store::Store::new()?)
}

/// Whether a slow call may be waiting for the person. Credential Manager never asks.
pub(crate) fn keyring_may_be_prompting() -> bool {
    false
}

/// Says what an error means. Credential Manager has no locked state.
pub(crate) fn classify_keyring_error(error: &Error) -> KeyringError {
    match error {
        // As after an SSH login with a key.
        Error::NoStorageAccess(_) => {
            KeyringError::Absent("this logon session has no Credential Manager".into())
        }
        Error::PlatformFailure(cause) => KeyringError::Failed(cause.to_string()),
        other => KeyringError::Failed(other.to_string()),
    }
}
