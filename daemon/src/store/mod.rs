//! Where logins are kept: the keyring, a private file, an encrypted file, or nowhere.
//!
//! Exactly one place is the authority for an entry: its encrypted file while there is one, else its
//! plain file, else the keyring. A move therefore writes the new place first, and lets a file's coming
//! or going be the switch.

mod client_secret;
mod encrypted;
mod files;
mod keyring;
mod moves;
mod names;
mod notices;
mod read;
pub(crate) mod record;
mod remove;
#[cfg(test)]
mod tests;
mod waits;
mod write;

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use authd_proto::{Error, Home, Result};
use secrecy::SecretString;

use crate::config::{Backend, ConfigSource, Provider};
use encrypted::Vault;
use files::{Files, Kind};
use keyring::{Connect, Keyring};
use names::Namespace;
pub(crate) use notices::Leftover;
pub(crate) use record::{Binding, Credential, Identity, Narrowing, Record};
use waits::Waits;

/// The bytes of a record, which are wiped when dropped.
type Bytes = zeroize::Zeroizing<Vec<u8>>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Place {
    Keyring,
    File,
    EncryptedFile,
    Memory,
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
    /// Reads a login. It may wait for the person to answer a prompt.
    async fn load(&self, name: &str) -> Result<Loaded<Record>>;

    /// Writes a login. One that `is_new` has not been stored before, and so is tied to no place yet.
    async fn save(&self, name: &str, record: &Record, is_new: bool) -> Result<Place>;

    /// Removes a login, so that it can never be loaded again. The inner error says why the
    /// keyring's copy, though void, could not be removed yet.
    async fn delete(&self, name: &str) -> Result<Option<Error>>;

    /// The secret of the provider's client, if one is stored.
    async fn load_client_secret(&self, provider: &Provider) -> Result<Option<SecretString>>;
}

pub(crate) struct Store {
    config: Arc<ConfigSource>,
    files: Files,
    keyring: Keyring,
    vault: Vault,
    namespace: Namespace,
    waits: Arc<Waits>,
    /// Held across each use of a client secret. The broker takes turns for logins itself.
    client_turn: tokio::sync::Mutex<()>,
}

impl Store {
    /// Opens the store of a home, whose lock the caller must hold.
    pub(crate) fn open(home: &Home, config: Arc<ConfigSource>) -> Self {
        Self::with_keyring(home, config, Arc::new(keyring::System))
    }

    pub(crate) fn backend(&self) -> Backend {
        self.config.last().storage.backend
    }

    /// The providers that have a stored login.
    pub(crate) fn logins(&self) -> BTreeSet<String> {
        self.logins_with(&[Kind::Encrypted, Kind::Record, Kind::InKeyring])
    }

    /// The providers whose next load may move the login or finish a logout.
    pub(crate) fn unsettled_logins(&self) -> BTreeSet<String> {
        let mut kinds = vec![Kind::Record, Kind::Deleted];
        if self.backend() == Backend::EncryptedFile {
            kinds.push(Kind::InKeyring);
        }
        self.logins_with(&kinds)
    }

    /// What the person can do for a request that is waiting, if one is.
    pub(crate) fn waiting_for(&self) -> Option<&'static str> {
        self.waits.current()
    }

    /// Ends every wait for the person, now and from now on, so that none holds up the daemon's exit.
    pub(crate) fn stop_waiting(&self) {
        self.waits.stop();
    }

    fn with_keyring(home: &Home, config: Arc<ConfigSource>, keyring: Arc<dyn Connect>) -> Self {
        let files = Files::new(home.dir().join("logins"));
        files.remove_unfinished_writes();

        let waits = Arc::<Waits>::default();
        Self {
            config,
            vault: Vault::new(files.clone(), waits.clone()),
            files,
            keyring: Keyring::new(keyring, waits.clone()),
            namespace: Namespace::of(&crate::platform::resolve_links(home.dir())),
            waits,
            client_turn: tokio::sync::Mutex::default(),
        }
    }

    /// The key of the encrypted files. It may wait for the person.
    async fn key(&self) -> Result<Arc<encrypted::Key>> {
        self.vault.key(&self.config.last().storage).await
    }

    fn logins_with(&self, kinds: &[Kind]) -> BTreeSet<String> {
        let mut entries = self.files.names(kinds);
        entries.retain(|name| names::is_login(name));
        entries
    }
}

#[async_trait]
impl LoginStore for Store {
    async fn load_client_secret(&self, provider: &Provider) -> Result<Option<SecretString>> {
        self.client_secret(provider).await
    }

    async fn load(&self, name: &str) -> Result<Loaded<Record>> {
        self.read(name).await
    }

    async fn save(&self, name: &str, record: &Record, is_new: bool) -> Result<Place> {
        self.write(name, &record::encode(record), is_new).await
    }

    async fn delete(&self, name: &str) -> Result<Option<Error>> {
        self.remove(name).await
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Keyring => "keyring",
            Self::File => "file",
            Self::EncryptedFile => "encrypted-file",
            Self::Memory => "memory",
        })
    }
}
