//! Moving an entry to where the config wants it.

use std::time::Duration;

use authd_proto::{Error, Reason, Result};

use super::files::Kind;
use super::keyring::Patience;
use super::{Place, Store};
use crate::config::Backend;
use crate::platform::KeyringError;

/// How long a move waits for `key_command`, since a caller's token may be waiting behind it.
const KEY_TIME: Duration = Duration::from_secs(4);

impl Store {
    /// Moves an entry if that can be done now, and says where it is.
    pub(super) async fn settle(&self, name: &str, bytes: &[u8], place: Place) -> Place {
        let moved = match (place, self.backend()) {
            (Place::File | Place::EncryptedFile, Backend::Auto | Backend::Keyring) => {
                self.move_to_keyring(name, bytes).await
            }
            (Place::Keyring | Place::EncryptedFile, Backend::File) => {
                self.move_to_file(name, bytes).await
            }
            (Place::Keyring | Place::File, Backend::EncryptedFile) => {
                self.move_to_encrypted(name, bytes).await
            }
            (Place::EncryptedFile, Backend::EncryptedFile) => {
                Ok(self.finish_encrypting(name).await)
            }
            _ => return place,
        };

        moved.unwrap_or_else(|cause| {
            tracing::debug!("`{name}` stays in the {place} store: {cause}");
            place
        })
    }

    pub(super) async fn move_to_encrypted(&self, name: &str, bytes: &[u8]) -> Result<Place> {
        let Ok(key) = tokio::time::timeout(KEY_TIME, self.key()).await else {
            return Err(Error::new(
                Reason::StoreUnavailable,
                "`key_command` has not given the key yet",
            )
            .with_remedy("answer its prompt if it shows one"));
        };

        self.vault.write(&*key?, name, bytes).await?;
        Ok(self.finish_encrypting(name).await)
    }

    /// Removes the copies that an encrypted file has replaced. The login is safe whatever happens here.
    async fn finish_encrypting(&self, name: &str) -> Place {
        let removed = self.remove_unencrypted(name).await;
        if let Err(cause) = removed {
            tracing::warn!("{cause}");
        }
        Place::EncryptedFile
    }

    async fn remove_unencrypted(&self, name: &str) -> Result<()> {
        if self.files.has(name, Kind::InKeyring) {
            self.clear_keyring(name).await?;
        }
        self.files.remove(name, Kind::Record).await
    }

    async fn move_to_file(&self, name: &str, bytes: &[u8]) -> Result<Place> {
        self.write_file(name, bytes).await?;
        self.vault.remove(name).await?;
        Ok(Place::File)
    }

    async fn move_to_keyring(&self, name: &str, bytes: &[u8]) -> Result<Place> {
        let entry = self.namespace.entry(name);
        self.keyring.set(&entry, bytes, Patience::Brief).await?;

        let stored = self.keyring.get(&entry, Patience::Brief).await?;
        if stored.is_none_or(|stored| *stored != bytes) {
            return Err(KeyringError::Failed("it did not keep what it was given".into()).into());
        }

        self.note_in_keyring(name).await?;
        self.files.remove(name, Kind::Record).await?;
        self.vault.remove(name).await?;
        tracing::info!("moved `{name}` from its file into the keyring");
        Ok(Place::Keyring)
    }
}
