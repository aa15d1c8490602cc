//! Reading an entry from the place that is its authority.

use authd_proto::{Error, Reason, Result};
use serde::de::DeserializeOwned;

use super::files::Kind;
use super::keyring::Patience;
use super::record::{self, Unreadable};
use super::{Bytes, Loaded, Place, Store, names};
use crate::config::Backend;
use crate::platform::KeyringError;

impl Store {
    /// Reads an entry, and moves it to where the config wants it if that can be done now.
    pub(super) async fn read<T: DeserializeOwned>(&self, name: &str) -> Result<Loaded<T>> {
        let Some((bytes, place)) = self.fetch(name).await? else {
            return Ok(Loaded::Absent);
        };

        match record::decode(&bytes) {
            Ok(record) => Ok(Loaded::Found(
                record,
                self.settle(name, &bytes, place).await,
            )),
            Err(Unreadable::Corrupt) if place == Place::Keyring => {
                Ok(Loaded::SetAside(self.set_entry_aside(name, &bytes).await?))
            }
            Err(Unreadable::Corrupt) => Ok(Loaded::SetAside(self.set_file_aside(name).await?)),
            Err(Unreadable::Newer(version)) => Err(newer_format(name, version)),
        }
    }

    async fn fetch(&self, name: &str) -> Result<Option<(Bytes, Place)>> {
        if self.backend() == Backend::Memory {
            return Ok(None);
        }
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

    /// Moves a corrupt file out of the way, and says where to.
    async fn set_file_aside(&self, name: &str) -> Result<String> {
        self.files.rename(name, Kind::Record, Kind::Corrupt).await?;
        Ok(self.files.path(name, Kind::Corrupt).display().to_string())
    }

    /// Moves a corrupt keyring entry out of the way, and says where to.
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
