//! Removing an entry, even while the keyring cannot be used.

use authd_proto::{Error, Result};

use super::files::Kind;
use super::{Store, names};
use crate::platform::KeyringError;

/// What the files say of an entry in the keyring.
enum Note {
    /// Nothing, though the entry may exist all the same.
    Missing,
    /// That it is void.
    Void,
    /// That it is good, since the note could not be changed, for this reason.
    Stuck(Error),
}

impl Store {
    /// The result is as for [`super::LoginStore::delete`].
    pub(super) async fn remove(&self, name: &str) -> Result<Option<Error>> {
        // The authority goes last, so that removing it cannot bring an older copy back.
        let cleared = self.clear_keyring(name).await;

        self.files.remove(name, Kind::Record).await?;
        self.vault.remove(name).await?;
        for kind in [Kind::Corrupt, Kind::CorruptEncrypted] {
            self.files.remove(name, kind).await?;
        }
        cleared
    }

    /// Voids the keyring's entry and tries to remove it. The result is as for [`Self::remove`].
    pub(super) async fn clear_keyring(&self, name: &str) -> Result<Option<Error>> {
        let note = self.void_note(name).await;
        if matches!(note, Note::Missing) && !self.wants_keyring() {
            return Ok(None);
        }

        let Err(cause) = self.delete_entries(name).await else {
            self.files.remove(name, Kind::Deleted).await?;
            return Ok(None);
        };

        match (note, &cause) {
            (Note::Missing, KeyringError::Absent(_)) => return Ok(None),
            (Note::Missing, _) => self.files.write(name, Kind::Deleted, b"").await?,
            (Note::Stuck(error), _) => return Err(error),
            (Note::Void, _) => {}
        }
        Ok(Some(cause.into()))
    }

    async fn void_note(&self, name: &str) -> Note {
        if self.files.has(name, Kind::InKeyring) {
            let renamed = self.files.rename(name, Kind::InKeyring, Kind::Deleted);
            renamed.await.map_or_else(Note::Stuck, |()| Note::Void)
        } else if self.files.has(name, Kind::Deleted) {
            Note::Void
        } else {
            Note::Missing
        }
    }

    async fn delete_entries(&self, name: &str) -> Result<(), KeyringError> {
        self.keyring.delete(&self.namespace.entry(name)).await?;

        let set_aside = self.namespace.entry(&names::corrupt(name));
        self.keyring.delete(&set_aside).await
    }
}
