//! Where logins are kept: the keyring, a private file, or nowhere.
//!
//! Exactly one place is the authority for an entry: its file while there is one, else the keyring. A move
//! therefore writes the new place first and lets the file's coming or going be the switch.

mod files;
mod keyring;
mod os;
mod pieces;
pub(crate) mod record;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use authd_proto::{Error, Home, Reason, Result};
use secrecy::SecretString;
use serde::de::DeserializeOwned;

use crate::config::{Backend, ConfigSource, Provider};
use files::{Files, Kind};
use keyring::{Bytes, Connect, Keyring, KeyringError};
pub(crate) use record::{Binding, Credential, Identity, Narrowing, Record};
use record::{ClientRecord, Unreadable};

/// Sets apart the entries that are not logins. A provider's name cannot hold it.
const SEPARATOR: char = '+';

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Place {
    Keyring,
    File,
    Memory,
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Keyring => "keyring",
            Self::File => "file",
            Self::Memory => "memory",
        })
    }
}

pub(crate) enum Loaded<T> {
    Absent,
    Found(T, Place),
    /// The record was corrupt, and is now in the place described.
    SetAside(String),
}

/// What the broker needs of a store. Calls for one name never overlap.
#[async_trait]
pub(crate) trait LoginStore: Send + Sync {
    async fn load(&self, name: &str) -> Result<Loaded<Record>>;

    /// `is_new` says that this login has not been stored before, and so is tied to no place yet.
    async fn save(&self, name: &str, record: &Record, is_new: bool) -> Result<Place>;

    /// After success the login can never be loaded again. The inner error says why the keyring's copy,
    /// though void, could not be removed yet.
    async fn delete(&self, name: &str) -> Result<Option<Error>>;
}

pub(crate) struct Store {
    config: Arc<ConfigSource>,
    files: Files,
    keyring: Keyring,
    /// Gives each home keyring entries of its own, as it has a lock of its own.
    namespace: String,
}

impl Store {
    /// The caller must hold the home's lock.
    pub(crate) fn open(home: &Home, config: Arc<ConfigSource>) -> Self {
        Self::with_keyring(home, config, Arc::new(os::connect))
    }

    fn with_keyring(home: &Home, config: Arc<ConfigSource>, connect: Connect) -> Self {
        let files = Files::new(home.dir().join("logins"));
        files.sweep();
        let namespace = namespace(&crate::platform::resolve_links(home.dir()).to_string_lossy());
        Self {
            config,
            files,
            keyring: Keyring::new(connect),
            namespace,
        }
    }

    pub(crate) fn backend(&self) -> Backend {
        self.config.last().storage.backend
    }

    /// The providers that have a stored login.
    pub(crate) fn logins(&self) -> BTreeSet<String> {
        self.login_names(&[Kind::Record, Kind::InKeyring])
    }

    /// The providers whose next load may move a file into the keyring or finish a logout.
    pub(crate) fn unsettled_logins(&self) -> BTreeSet<String> {
        self.login_names(&[Kind::Record, Kind::Deleted])
    }

    /// Finds where a new login would go, by trying it.
    pub(crate) async fn probe(&self) -> Result<Place> {
        let backend = self.backend();
        match backend {
            Backend::Memory => return Ok(Place::Memory),
            Backend::File => return Ok(Place::File),
            Backend::Auto | Backend::Keyring => {}
        }
        let entry = self.entry(&format!("{SEPARATOR}probe"));
        match self.keyring.set(&entry, b"probe").await {
            Ok(()) => Ok(self.keyring.delete(&entry).await.map(|()| Place::Keyring)?),
            Err(KeyringError::Absent(_)) if backend == Backend::Auto => Ok(Place::File),
            Err(fault) => Err(fault.into()),
        }
    }

    /// What to tell the person about a login that is kept in `place`.
    pub(crate) fn notice(&self, name: &str, place: Place) -> Option<String> {
        let path = self.files.path(name, Kind::Record);
        (place == Place::File && self.backend() != Backend::File).then(|| {
            format!(
                "no keyring could be used, so the login is in the file {}, readable only by you",
                path.display()
            )
        })
    }

    /// The stored secret of the provider's client, if it was stored for this same client.
    pub(crate) async fn client_secret(&self, provider: &Provider) -> Result<Option<SecretString>> {
        Ok(
            match self
                .read::<ClientRecord>(&client_name(&provider.name))
                .await?
            {
                Loaded::Found(client, _) if client.binding.conflict(provider).is_none() => {
                    Some(client.secret)
                }
                _ => None,
            },
        )
    }

    pub(crate) async fn save_client_secret(
        &self,
        provider: &Provider,
        secret: SecretString,
    ) -> Result<Place> {
        let client = ClientRecord {
            binding: Binding::of(provider),
            secret,
        };
        self.write(&client_name(&provider.name), &record::encode(&client), true)
            .await
    }

    pub(crate) async fn delete_client_secret(&self, provider: &str) -> Result<()> {
        self.delete(&client_name(provider)).await.map(drop)
    }

    fn login_names(&self, kinds: &[Kind]) -> BTreeSet<String> {
        self.files
            .names(kinds)
            .into_iter()
            .filter(|name| !name.contains(SEPARATOR))
            .collect()
    }

    fn entry(&self, name: &str) -> String {
        format!("{name}@{}", self.namespace)
    }

    async fn read<T: DeserializeOwned>(&self, name: &str) -> Result<Loaded<T>> {
        let Some((bytes, place)) = self.fetch(name).await? else {
            return Ok(Loaded::Absent);
        };
        match record::decode(&bytes) {
            Ok(record) => Ok(Loaded::Found(
                record,
                self.settle(name, &bytes, place).await,
            )),
            Err(Unreadable::Corrupt) => self
                .set_aside(name, &bytes, place)
                .await
                .map(Loaded::SetAside),
            Err(Unreadable::Newer(version)) => {
                let message = format!("a newer authd stored `{name}`, in format {version}");
                Err(Error::new(Reason::StoreUnavailable, message)
                    .with_remedy("upgrade authd, or sign in again"))
            }
        }
    }

    async fn fetch(&self, name: &str) -> Result<Option<(Bytes, Place)>> {
        let backend = self.backend();
        if backend == Backend::Memory {
            return Ok(None);
        }
        if self.files.has(name, Kind::Record) {
            return Ok(Some((self.files.read(name).await?, Place::File)));
        }
        if self.files.has(name, Kind::Deleted) {
            self.clear_keyring(name).await?;
            return Ok(None);
        }
        let is_expected = self.files.has(name, Kind::InKeyring);
        if backend == Backend::File && !is_expected {
            return Ok(None);
        }
        match self.keyring.get(&self.entry(name)).await {
            Ok(bytes) => Ok(bytes.map(|bytes| (bytes, Place::Keyring))),
            Err(KeyringError::Absent(_)) if backend == Backend::Auto && !is_expected => Ok(None),
            Err(fault) => Err(fault.into()),
        }
    }

    /// Moves an entry to where the config wants it, if that can be done now, and says where it is.
    async fn settle(&self, name: &str, bytes: &[u8], place: Place) -> Place {
        let moved = match (place, self.backend()) {
            (Place::File, Backend::Auto | Backend::Keyring) => {
                self.move_to_keyring(name, bytes).await
            }
            (Place::Keyring, Backend::File) => self.write_file(name, bytes).await,
            _ => return place,
        };
        moved
            .inspect_err(|cause| tracing::debug!("`{name}` stays in the {place}: {cause}"))
            .unwrap_or(place)
    }

    async fn write(&self, name: &str, bytes: &[u8], is_new: bool) -> Result<Place> {
        let backend = self.backend();
        match backend {
            // A stored copy would go stale at the next rotation, and using it then would end the login.
            Backend::Memory => return self.delete(name).await.map(|_| Place::Memory),
            Backend::File => return self.write_file(name, bytes).await,
            Backend::Auto | Backend::Keyring => {}
        }
        if self.files.has(name, Kind::Record) {
            self.files.write(name, Kind::Record, bytes).await?;
            return Ok(self.settle(name, bytes, Place::File).await);
        }
        let may_use_file =
            backend == Backend::Auto && (is_new || !self.files.has(name, Kind::InKeyring));
        match self.keyring.set(&self.entry(name), bytes).await {
            Ok(()) => self.note_in_keyring(name).await,
            Err(KeyringError::Absent(_)) if may_use_file => self.write_file(name, bytes).await,
            Err(fault) => Err(fault.into()),
        }
    }

    async fn write_file(&self, name: &str, bytes: &[u8]) -> Result<Place> {
        self.files.write(name, Kind::Record, bytes).await?;
        if self.files.has(name, Kind::InKeyring) {
            self.clear_keyring(name).await?;
        }
        Ok(Place::File)
    }

    async fn move_to_keyring(&self, name: &str, bytes: &[u8]) -> Result<Place> {
        let entry = self.entry(name);
        self.keyring.set(&entry, bytes).await?;
        if self
            .keyring
            .get(&entry)
            .await?
            .is_none_or(|stored| *stored != bytes)
        {
            return Err(KeyringError::Failed("it did not keep what it was given".into()).into());
        }
        self.note_in_keyring(name).await?;
        self.files.remove(name, Kind::Record).await?;
        tracing::info!("moved `{name}` from its file into the keyring");
        Ok(Place::Keyring)
    }

    async fn note_in_keyring(&self, name: &str) -> Result<Place> {
        self.files.remove(name, Kind::Deleted).await?;
        // The login is safe without the note, so a full disk is no reason to fail.
        if !self.files.has(name, Kind::InKeyring)
            && let Err(cause) = self.files.write(name, Kind::InKeyring, b"").await
        {
            tracing::warn!("{cause}");
        }
        Ok(Place::Keyring)
    }

    /// Voids the keyring's entry and tries to remove it. The result is as for [`LoginStore::delete`].
    async fn clear_keyring(&self, name: &str) -> Result<Option<Error>> {
        let is_expected = self.files.has(name, Kind::InKeyring);
        let voided = if is_expected {
            self.files
                .rename(name, Kind::InKeyring, Kind::Deleted)
                .await
        } else {
            Ok(())
        };
        let is_known = is_expected || self.files.has(name, Kind::Deleted);
        if !is_known && matches!(self.backend(), Backend::File | Backend::Memory) {
            return Ok(None);
        }
        let removed = async {
            self.keyring.delete(&self.entry(name)).await?;
            self.keyring.delete(&self.entry(&corrupt_name(name))).await
        };
        match removed.await {
            Ok(()) => self.files.remove(name, Kind::Deleted).await.map(|()| None),
            Err(KeyringError::Absent(_)) if !is_known => Ok(None),
            Err(fault) => {
                voided?;
                if !is_known {
                    self.files.write(name, Kind::Deleted, b"").await?;
                }
                Ok(Some(fault.into()))
            }
        }
    }

    async fn set_aside(&self, name: &str, bytes: &[u8], place: Place) -> Result<String> {
        if place == Place::File {
            self.files.rename(name, Kind::Record, Kind::Corrupt).await?;
            return Ok(self.files.path(name, Kind::Corrupt).display().to_string());
        }
        let aside = self.entry(&corrupt_name(name));
        self.keyring.set(&aside, bytes).await?;
        self.keyring.delete(&self.entry(name)).await?;
        self.files.remove(name, Kind::InKeyring).await?;
        Ok(format!("the keyring entry {aside}"))
    }
}

#[async_trait]
impl LoginStore for Store {
    async fn load(&self, name: &str) -> Result<Loaded<Record>> {
        self.read(name).await
    }

    async fn save(&self, name: &str, record: &Record, is_new: bool) -> Result<Place> {
        self.write(name, &record::encode(record), is_new).await
    }

    async fn delete(&self, name: &str) -> Result<Option<Error>> {
        // The keyring goes first, so that removing the file cannot bring an older entry back.
        let cleared = self.clear_keyring(name).await;
        self.files.remove(name, Kind::Record).await?;
        self.files.remove(name, Kind::Corrupt).await?;
        cleared
    }
}

/// Stored entries are found by this, so it must never change.
fn namespace(home: &str) -> String {
    let digest = aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, home.as_bytes());
    hex::encode(&digest.as_ref()[..8])
}

fn client_name(provider: &str) -> String {
    format!("{provider}{SEPARATOR}client")
}

fn corrupt_name(name: &str) -> String {
    format!("{name}{SEPARATOR}corrupt")
}
