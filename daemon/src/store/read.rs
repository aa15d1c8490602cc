//! Reading an entry from the place that is its authority.

use authd_proto::{Error, Reason, Result};
use serde::de::DeserializeOwned;

use super::encrypted::Opened;
use super::files::Kind;
use super::keyring::Patience;
use super::record::{self, Unreadable};
use super::{Bytes, Loaded, Place, Store, names};
use crate::config::Backend;
use crate::platform::KeyringError;

impl Store {
    /// Reads an entry, and moves it to where the config wants it if that can be done now.
    pub(super) async fn read<T: DeserializeOwned>(&self, name: &str) -> Result<Loaded<T>> {
        if self.backend() == Backend::Memory {
            return Ok(Loaded::Absent);
        }
        if self.files.has(name, Kind::Encrypted) {
            return self.read_encrypted(name).await;
        }

        // A login that is to move in is not used before its rotations could be written encrypted.
        let is_stored = self.files.has(name, Kind::Record) || self.files.has(name, Kind::InKeyring);
        if is_stored && self.backend() == Backend::EncryptedFile {
            self.key().await?;
        }

        match self.fetch(name).await? {
            Some((bytes, place)) => self.take_in(name, &bytes, place).await,
            None => Ok(Loaded::Absent),
        }
    }

    async fn read_encrypted<T: DeserializeOwned>(&self, name: &str) -> Result<Loaded<T>> {
        let key = self.key().await?;
        if self.files.has(name, Kind::Deleted) {
            // The keyring could not be used when the login moved out of it.
            self.clear_keyring(name).await?;
        }

        match self.vault.read(&key, name).await? {
            Opened::Record(bytes) => self.take_in(name, &bytes, Place::EncryptedFile).await,
            Opened::Unreadable(Unreadable::Newer(version)) => Err(newer_format(name, version)),
            Opened::Unreadable(Unreadable::Corrupt) => self
                .set_aside(name, &[], Place::EncryptedFile)
                .await
                .map(Loaded::SetAside),
        }
    }

    /// Decodes what was found in `place`, and moves it on or aside.
    async fn take_in<T: DeserializeOwned>(
        &self,
        name: &str,
        bytes: &[u8],
        place: Place,
    ) -> Result<Loaded<T>> {
        match record::decode(bytes) {
            Ok(record) => Ok(Loaded::Found(record, self.settle(name, bytes, place).await)),
            Err(Unreadable::Corrupt) => self
                .set_aside(name, bytes, place)
                .await
                .map(Loaded::SetAside),
            Err(Unreadable::Newer(version)) => Err(newer_format(name, version)),
        }
    }

    /// Finds an entry that is not encrypted.
    async fn fetch(&self, name: &str) -> Result<Option<(Bytes, Place)>> {
        if self.files.has(name, Kind::Record) {
            let bytes = self.files.read(name, Kind::Record).await?;
            return Ok(Some((bytes, Place::File)));
        }
        if self.files.has(name, Kind::Deleted) {
            self.clear_keyring(name).await?;
            return Ok(None);
        }

        let bytes = self.fetch_from_keyring(name).await?;
        Ok(bytes.map(|bytes| (bytes, Place::Keyring)))
    }

    async fn fetch_from_keyring(&self, name: &str) -> Result<Option<Bytes>> {
        let backend = self.backend();
        let is_expected = self.files.has(name, Kind::InKeyring);
        if !is_expected && !self.wants_keyring() {
            return Ok(None);
        }

        let entry = self.namespace.entry(name);
        match self.keyring.get(&entry, Patience::ForPrompt).await {
            Err(KeyringError::Absent(_)) if backend == Backend::Auto && !is_expected => Ok(None),
            fetched => Ok(fetched?),
        }
    }

    /// Moves a corrupt record out of the way, and says where to.
    async fn set_aside(&self, name: &str, bytes: &[u8], place: Place) -> Result<String> {
        let (from, to) = match place {
            Place::Keyring => return self.set_entry_aside(name, bytes).await,
            Place::EncryptedFile => (Kind::Encrypted, Kind::CorruptEncrypted),
            Place::File | Place::Memory => (Kind::Record, Kind::Corrupt),
        };

        self.files.rename(name, from, to).await?;
        Ok(self.files.path(name, to).display().to_string())
    }

    async fn set_entry_aside(&self, name: &str, bytes: &[u8]) -> Result<String> {
        let aside = self.namespace.entry(&names::corrupt(name));
        self.keyring.set(&aside, bytes, Patience::Brief).await?;

        self.keyring.delete(&self.namespace.entry(name)).await?;
        self.files.remove(name, Kind::InKeyring).await?;
        Ok(format!("the keyring entry {aside}"))
    }
}

fn newer_format(name: &str, version: u64) -> Error {
    let message = format!("a newer authd stored `{name}`, in format {version}");
    Error::new(Reason::StoreUnavailable, message).with_remedy("upgrade authd, or sign in again")
}
