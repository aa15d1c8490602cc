//! Writing an entry to the place that is its authority.
//!
//! A write never waits for the person: a caller's token waits behind it, and the broker keeps what
//! could not be written and tries again.

use authd_proto::Result;

use super::files::Kind;
use super::keyring::Patience;
use super::{Place, Store, names};
use crate::config::Backend;
use crate::platform::KeyringError;

impl Store {
    /// Finds where a new login would go, by trying it. It may wait for the person to unlock it.
    pub(crate) async fn probe(&self) -> Result<Place> {
        let backend = self.backend();
        match backend {
            Backend::Memory => return Ok(Place::Memory),
            Backend::File => return Ok(Place::File),
            Backend::EncryptedFile => {
                self.vault.distrust_unused_key();
                return self.key().await.map(|_| Place::EncryptedFile);
            }
            Backend::Auto | Backend::Keyring => {}
        }

        let entry = self.namespace.entry(names::PROBE);
        match self
            .keyring
            .set(&entry, b"probe", Patience::ForPrompt)
            .await
        {
            Err(KeyringError::Absent(_)) if backend == Backend::Auto => return Ok(Place::File),
            written => written?,
        }
        self.keyring.delete(&entry).await?;
        Ok(Place::Keyring)
    }

    pub(super) async fn write(&self, name: &str, bytes: &[u8], is_new: bool) -> Result<Place> {
        let backend = self.backend();
        if backend == Backend::Memory {
            // A stored copy would go stale at the next rotation, and using it then would end the login.
            self.remove(name).await?;
            return Ok(Place::Memory);
        }

        let is_encrypted = self.files.has(name, Kind::Encrypted);
        if let Some(key) = self.vault.key_at_hand()
            && (is_encrypted || backend == Backend::EncryptedFile)
        {
            self.vault.write(&key, name, bytes).await?;
            return Ok(self.settle(name, bytes, Place::EncryptedFile).await);
        }
        if backend == Backend::EncryptedFile {
            return self.write_without_key(name, bytes, is_new).await;
        }

        // One that is still here was never opened, so a new login is replacing it.
        self.vault.remove(name).await?;
        if backend == Backend::File {
            return self.write_file(name, bytes).await;
        }
        if self.files.has(name, Kind::Record) {
            self.files.write(name, Kind::Record, bytes).await?;
            return Ok(self.settle(name, bytes, Place::File).await);
        }
        self.write_keyring(name, bytes, is_new).await
    }

    /// Writes a login that was in use when the config turned to encryption. Its rotation goes to where
    /// the login is, so that it does not wait for the key. Nothing new is ever written in the clear.
    async fn write_without_key(&self, name: &str, bytes: &[u8], is_new: bool) -> Result<Place> {
        let place = if is_new || self.files.has(name, Kind::Encrypted) {
            return self.move_to_encrypted(name, bytes).await;
        } else if self.files.has(name, Kind::Record) {
            self.write_file(name, bytes).await?
        } else if self.files.has(name, Kind::InKeyring) {
            self.write_keyring(name, bytes, is_new).await?
        } else {
            return self.move_to_encrypted(name, bytes).await;
        };

        Ok(self.settle(name, bytes, place).await)
    }

    pub(super) fn wants_keyring(&self) -> bool {
        matches!(self.backend(), Backend::Auto | Backend::Keyring)
    }

    pub(super) async fn write_file(&self, name: &str, bytes: &[u8]) -> Result<Place> {
        self.files.write(name, Kind::Record, bytes).await?;

        if self.files.has(name, Kind::InKeyring) {
            self.clear_keyring(name).await?;
        }
        Ok(Place::File)
    }

    /// Writes to the keyring or, where `auto` finds none at all, to a file. A login that a keyring
    /// has held never falls back.
    async fn write_keyring(&self, name: &str, bytes: &[u8], is_new: bool) -> Result<Place> {
        let is_tied_to_keyring = !is_new && self.files.has(name, Kind::InKeyring);
        let may_use_file = self.backend() == Backend::Auto && !is_tied_to_keyring;

        let entry = self.namespace.entry(name);
        match self.keyring.set(&entry, bytes, Patience::Brief).await {
            Err(KeyringError::Absent(_)) if may_use_file => {
                return self.write_file(name, bytes).await;
            }
            written => written?,
        }
        self.note_in_keyring(name).await?;
        Ok(Place::Keyring)
    }

    pub(super) async fn note_in_keyring(&self, name: &str) -> Result<()> {
        self.files.remove(name, Kind::Deleted).await?;
        if self.files.has(name, Kind::InKeyring) {
            return Ok(());
        }

        // The login is safe without the note, so a full disk is no reason to fail.
        let noted = self.files.write(name, Kind::InKeyring, b"").await;
        if let Err(cause) = noted {
            tracing::warn!("{cause}");
        }
        Ok(())
    }
}
