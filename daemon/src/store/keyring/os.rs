//! The platform's credential store, behind [`Entries`].

use std::collections::HashMap;
use std::sync::Arc;

use keyring_core::{CredentialStore, Entry, Error};

use super::pieces::Pieces;
use super::plain_text::PlainText;
use super::{Connect, Entries};
use crate::platform::{self, KeyringError, classify_keyring_error};
use crate::store::Bytes;

const SERVICE: &str = "authd";

/// This system's keyring.
pub(in crate::store) struct System;

struct OsKeyring(Arc<CredentialStore>);

impl Connect for System {
    fn connect(&self) -> Result<Box<dyn Entries>, KeyringError> {
        let store = platform::open_keyring().map_err(|cause| classify_keyring_error(&cause))?;
        let keyring = OsKeyring(store);

        Ok(if cfg!(windows) {
            Box::new(Pieces(keyring))
        } else if cfg!(target_os = "linux") {
            Box::new(PlainText(keyring))
        } else {
            Box::new(keyring)
        })
    }

    fn may_be_prompting(&self) -> bool {
        platform::keyring_may_be_prompting()
    }
}

impl Entries for OsKeyring {
    fn get(&self, name: &str) -> Result<Option<Bytes>, KeyringError> {
        let value = self.with_entry(name, Entry::get_secret)?;
        Ok(value.map(Bytes::new))
    }

    fn set(&self, name: &str, value: &[u8]) -> Result<(), KeyringError> {
        self.with_entry(name, |entry| entry.set_secret(value))?
            .ok_or_else(|| KeyringError::Failed("the entry vanished".into()))
    }

    fn delete(&self, name: &str) -> Result<(), KeyringError> {
        self.with_entry(name, Entry::delete_credential)?;
        Ok(())
    }
}

impl OsKeyring {
    /// Runs `action` on an entry. `None` means that there is no such entry.
    fn with_entry<T>(
        &self,
        name: &str,
        action: impl FnOnce(&Entry) -> Result<T, Error>,
    ) -> Result<Option<T>, KeyringError> {
        // A credential that roamed would have two machines rotate one refresh token.
        let options = cfg!(windows).then(|| HashMap::from([("persistence", "Local")]));
        let entry = self.0.build(SERVICE, name, options.as_ref());

        match entry.and_then(|entry| action(&entry)) {
            Ok(value) => Ok(Some(value)),
            Err(Error::NoEntry) => Ok(None),
            Err(cause) => Err(classify_keyring_error(&cause)),
        }
    }
}
