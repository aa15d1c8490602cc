//! The store over real files and a keyring in memory.

use std::collections::BTreeMap;

use parking_lot::Mutex;

use super::keyring::Entries;
use super::*;
use crate::config::Provider;
use crate::platform::KeyringError;

#[derive(Clone, Default)]
struct FakeKeyring {
    entries: Arc<Mutex<BTreeMap<String, Vec<u8>>>>,
    fault: Arc<Mutex<Option<KeyringError>>>,
}

impl FakeKeyring {
    fn check(&self) -> Result<(), KeyringError> {
        self.fault.lock().clone().map_or(Ok(()), Err)
    }
}

impl Connect for FakeKeyring {
    fn connect(&self) -> Result<Box<dyn Entries>, KeyringError> {
        Ok(Box::new(self.clone()))
    }

    fn may_be_prompting(&self) -> bool {
        false
    }
}

impl Entries for FakeKeyring {
    fn get(&self, name: &str) -> Result<Option<Bytes>, KeyringError> {
        self.check()?;
        Ok(self.entries.lock().get(name).cloned().map(Bytes::new))
    }

    fn set(&self, name: &str, value: &[u8]) -> Result<(), KeyringError> {
        self.check()?;
        self.entries.lock().insert(name.into(), value.into());
        Ok(())
    }

    fn delete(&self, name: &str) -> Result<(), KeyringError> {
        self.check()?;
        self.entries.lock().remove(name);
        Ok(())
    }
}

struct Rig {
    dir: tempfile::TempDir,
    keyring: FakeKeyring,
}

impl Rig {
    fn new() -> Self {
        Self {
            dir: tempfile::tempdir().unwrap(),
            keyring: FakeKeyring::default(),
        }
    }

    /// A store as a new daemon would open it.
    fn start(&self, backend: &str, fault: Option<KeyringError>) -> Store {
        *self.keyring.fault.lock() = fault;
        std::fs::write(
            self.dir.path().join("config.toml"),
            format!("storage.backend = '{backend}'"),
        )
        .unwrap();
        let home = Home::at(self.dir.path()).unwrap();
        let config = Arc::new(ConfigSource::new(&home));
        config.current().unwrap();

        Store::with_keyring(&home, config, Arc::new(self.keyring.clone()))
    }
}

const ABSENT: Option<KeyringError> = Some(KeyringError::Absent(String::new()));

fn record(serial: i64) -> Record {
    Record::new(
        &Provider::default(),
        crate::config::Method::Device,
        Credential::Machine { key: None },
        serial,
    )
}

async fn found(store: &Store) -> Option<(i64, Place)> {
    match store.load("Corp").await.unwrap() {
        Loaded::Found(record, place) => Some((record.signed_in_at, place)),
        _ => None,
    }
}

#[tokio::test]
async fn a_file_login_stays_the_authority_until_the_keyring_takes_it() {
    let rig = Rig::new();
    assert_eq!(
        rig.start("auto", ABSENT)
            .save("Corp", &record(1), true)
            .await
            .unwrap(),
        Place::File
    );
    let locked = rig.start("auto", Some(KeyringError::Locked));
    assert_eq!(
        locked.save("Corp", &record(2), false).await.unwrap(),
        Place::File
    );
    let store = rig.start("auto", None);
    assert_eq!(found(&store).await, Some((2, Place::Keyring)));
    assert!(!store.files.has("Corp", Kind::Record));
    assert_eq!(store.logins(), BTreeSet::from(["Corp".to_owned()]));
}

#[tokio::test]
async fn a_keyring_that_is_locked_or_gone_is_neither_signed_out_nor_a_reason_for_a_file() {
    let rig = Rig::new();
    rig.start("auto", None)
        .save("Corp", &record(1), true)
        .await
        .unwrap();
    for fault in [Some(KeyringError::Locked), ABSENT] {
        let store = rig.start("auto", fault);
        assert_eq!(
            store.load("Corp").await.err().unwrap().reason().exit_code(),
            6
        );
        assert!(store.save("Corp", &record(2), false).await.is_err());
        assert!(!store.files.has("Corp", Kind::Record));
    }
}

#[tokio::test]
async fn a_logout_under_a_locked_keyring_holds_and_is_finished_later() {
    let rig = Rig::new();
    rig.start("auto", None)
        .save("Corp", &record(1), true)
        .await
        .unwrap();
    assert!(
        rig.start("auto", Some(KeyringError::Locked))
            .delete("Corp")
            .await
            .unwrap()
            .is_some()
    );
    assert_eq!(found(&rig.start("auto", None)).await, None);
    assert!(rig.keyring.entries.lock().is_empty());
}

#[tokio::test]
async fn an_older_keyring_login_never_comes_back_from_under_a_file_login() {
    let rig = Rig::new();
    rig.start("auto", None)
        .save("Corp", &record(1), true)
        .await
        .unwrap();
    let store = rig.start("auto", ABSENT);
    assert_eq!(
        store.save("Corp", &record(2), true).await.unwrap(),
        Place::File
    );
    store.delete("Corp").await.unwrap();
    assert_eq!(found(&rig.start("auto", None)).await, None);
}

#[tokio::test]
async fn changing_the_backend_leaves_one_copy_at_most() {
    let rig = Rig::new();
    rig.start("keyring", None)
        .save("Corp", &record(1), true)
        .await
        .unwrap();
    assert_eq!(
        found(&rig.start("file", None)).await,
        Some((1, Place::File))
    );
    assert!(rig.keyring.entries.lock().is_empty());
    assert_eq!(
        rig.start("memory", None)
            .save("Corp", &record(2), false)
            .await
            .unwrap(),
        Place::Memory
    );
    assert_eq!(found(&rig.start("auto", None)).await, None);
}
