//! Writing an entry, and moving it between places.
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
        match self.backend() {
            Backend::Memory => {
                // A stored copy would go stale at the next rotation, and using it then would end
                // the login.
                self.remove(name).await?;
                Ok(Place::Memory)
            }
            Backend::File => self.write_file(name, bytes).await,
            Backend::Auto | Backend::Keyring if self.files.has(name, Kind::Record) => {
                self.files.write(name, Kind::Record, bytes).await?;
                Ok(self.settle(name, bytes, Place::File).await)
            }
            Backend::Auto | Backend::Keyring => self.write_keyring(name, bytes, is_new).await,
        }
    }

    /// Moves an entry to where the config wants it, if that can be done now, and says where it is.
    pub(super) async fn settle(&self, name: &str, bytes: &[u8], place: Place) -> Place {
        let moved = match (place, self.backend()) {
            (Place::File, Backend::Auto | Backend::Keyring) => {
                self.move_to_keyring(name, bytes).await
            }
            (Place::Keyring, Backend::File) => self.write_file(name, bytes).await,
            _ => return place,
        };

        moved.unwrap_or_else(|cause| {
            tracing::debug!("`{name}` stays in the {place}: {cause}");
            place
        })
    }

    pub(super) fn wants_keyring(&self) -> bool {
        matches!(self.backend(), Backend::Auto | Backend::Keyring)
    }

    async fn write_file(&self, name: &str, bytes: &[u8]) -> Result<Place> {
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

    async fn move_to_keyring(&self, name: &str, bytes: &[u8]) -> Result<Place> {
        let entry = self.namespace.entry(name);
        self.keyring.set(&entry, bytes, Patience::Brief).await?;

        let stored = self.keyring.get(&entry, Patience::Brief).await?;
        if stored.is_none_or(|stored| *stored != bytes) {
            return Err(KeyringError::Failed("it did not keep what it was given".into()).into());
        }

        self.note_in_keyring(name).await?;
        self.files.remove(name, Kind::Record).await?;
        tracing::info!("moved `{name}` from its file into the keyring");
        Ok(Place::Keyring)
    }

    async fn note_in_keyring(&self, name: &str) -> Result<()> {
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
