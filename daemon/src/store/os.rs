//! The platform's credential store, behind [`Entries`].

use std::collections::HashMap;
use std::sync::Arc;

use keyring_core::{CredentialStore, Entry, Error};
use zeroize::Zeroizing;

use super::keyring::{Bytes, Entries, KeyringError};
use super::pieces::Pieces;
use crate::platform;

const SERVICE: &str = "authd";

pub(super) fn connect() -> Result<Box<dyn Entries>, KeyringError> {
    let keyring = OsKeyring(
        platform::open_keyring().map_err(|cause| platform::classify_keyring_error(&cause))?,
    );
    Ok(if cfg!(windows) {
        Box::new(Pieces(keyring))
    } else {
        Box::new(keyring)
    })
}

struct OsKeyring(Arc<CredentialStore>);

impl OsKeyring {
    /// Runs `action` on an entry. `None` means that there is no such entry.
    fn with<T>(
        &self,
        name: &str,
        action: impl FnOnce(Entry) -> Result<T, Error>,
    ) -> Result<Option<T>, KeyringError> {
        // A credential that roamed would have two machines rotate one refresh token.
        let options = cfg!(windows).then(|| HashMap::from([("persistence", "Local")]));
        match self
            .0
            .build(SERVICE, name, options.as_ref())
            .and_then(action)
        {
            Ok(value) => Ok(Some(value)),
            Err(Error::NoEntry) => Ok(None),
            Err(cause) => Err(platform::classify_keyring_error(&cause)),
        }
    }
}

impl Entries for OsKeyring {
    fn get(&self, name: &str) -> Result<Option<Bytes>, KeyringError> {
        self.with(name, |entry| entry.get_secret().map(Zeroizing::new))
    }

    fn set(&self, name: &str, value: &[u8]) -> Result<(), KeyringError> {
        self.with(name, |entry| entry.set_secret(value))?
            .ok_or_else(|| KeyringError::Failed("the entry vanished".into()))
    }

    fn delete(&self, name: &str) -> Result<(), KeyringError> {
        self.with(name, |entry| entry.delete_credential()).map(drop)
    }
}
