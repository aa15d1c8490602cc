//! Credential Manager.

use std::sync::Arc;

use keyring_core::{CredentialStore, Error};

use crate::platform::KeyringError;

pub(crate) fn open_keyring() -> keyring_core::Result<Arc<CredentialStore>> {
    Ok(windows_native_keyring_store::Store::new()?)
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
