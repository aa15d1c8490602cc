//! Encrypted files, and the key that opens them.
//!
//! The key is got before a login is read or made, and kept for as long as there is a file, so that
//! no command stands between a rotation and its write.

mod format;
mod key_command;

use std::sync::Arc;
use std::time::Duration;

use authd_proto::{Error, Reason, Result};
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};
use parking_lot::Mutex;

use super::Bytes;
use super::files::{Files, Kind};
use super::record::{self, Unreadable};
use super::waits::Waits;
use crate::config::{CommandLine, Storage};
use format::Encrypted;
pub(super) use format::Key;

const KEY_NOTICE: &str = "waiting for `key_command`; answer its prompt if it shows one";

pub(super) struct Vault {
    files: Files,
    waits: Arc<Waits>,
    /// The last key that was found right.
    key: Arc<Mutex<Option<Arc<Key>>>>,
    last_run: Mutex<Option<Run>>,
}

/// One run of the command, which everyone who needs the key meanwhile shares.
struct Run {
    command: CommandLine,
    outcome: Outcome,
}

type Outcome = Shared<BoxFuture<'static, Result<Arc<Key>>>>;

/// What a file turned out to hold, given the right key.
pub(super) enum Opened {
    Record(Bytes),
    Unreadable(Unreadable),
}

impl Vault {
    pub(super) fn new(files: Files, waits: Arc<Waits>) -> Self {
        Self {
            files,
            waits,
            key: Arc::default(),
            last_run: Mutex::default(),
        }
    }

    /// The key, if it can be had without running anything.
    pub(super) fn key_at_hand(&self) -> Option<Arc<Key>> {
        self.key.lock().clone()
    }

    /// The key. The command runs unless it has given the right one before. It goes on if the caller
    /// stops waiting.
    pub(super) async fn key(&self, settings: &Storage) -> Result<Arc<Key>> {
        let Some(command) = &settings.key_command else {
            return self.key_at_hand().ok_or_else(no_command);
        };

        let outcome = self.run_once(command, settings.key_timeout());
        if let Some(known) = outcome.peek() {
            return known.clone();
        }
        let waited = self.waits.during(KEY_NOTICE, outcome).await;
        waited.unwrap_or_else(|| Err(interrupted()))
    }

    pub(super) async fn read(&self, key: &Key, name: &str) -> Result<Opened> {
        let bytes = self.files.read(name, Kind::Encrypted).await?;
        let file: Encrypted = match record::decode(&bytes) {
            Ok(file) => file,
            Err(unreadable) => return Ok(Opened::Unreadable(unreadable)),
        };
        if !file.was_made_with(key) {
            return Err(wrong_key(&self.files, name));
        }

        let damaged = Opened::Unreadable(Unreadable::Corrupt);
        Ok(file.open(key, name).map_or(damaged, Opened::Record))
    }

    pub(super) async fn write(&self, key: &Key, name: &str, record: &[u8]) -> Result<()> {
        let file = record::encode(&Encrypted::new(key, name, record)?);
        self.files.write(name, Kind::Encrypted, &file).await
    }

    /// Has the command run again for the next key, if no file depends on the key that it last gave.
    pub(super) fn distrust_unused_key(&self) {
        if self.is_empty() {
            let mut last_run = self.last_run.lock();
            last_run.take_if(|run| run.outcome.peek().is_some());
        }
    }

    /// Removes a file. With the last one the key goes too: the person may change it now, and a file
    /// that was written under the old one would not open after a restart.
    pub(super) async fn remove(&self, name: &str) -> Result<()> {
        if !self.files.has(name, Kind::Encrypted) {
            return Ok(());
        }
        self.files.remove(name, Kind::Encrypted).await?;

        if self.is_empty() {
            *self.last_run.lock() = None;
            *self.key.lock() = None;
        }
        Ok(())
    }

    fn is_empty(&self) -> bool {
        self.files.names(&[Kind::Encrypted]).is_empty()
    }

    /// The last run, unless it failed or was of another command. Then a new one.
    fn run_once(&self, command: &CommandLine, limit: Duration) -> Outcome {
        let mut last_run = self.last_run.lock();
        if let Some(run) = &*last_run
            && run.command == *command
            && run.outcome.peek().is_none_or(Result::is_ok)
        {
            return run.outcome.clone();
        }

        let run = fetch_key(command.clone(), limit, self.files.clone(), self.key.clone());
        let outcome = run.boxed().shared();
        tokio::spawn(outcome.clone());

        *last_run = Some(Run {
            command: command.clone(),
            outcome: outcome.clone(),
        });
        outcome
    }
}

async fn fetch_key(
    command: CommandLine,
    limit: Duration,
    files: Files,
    kept: Arc<Mutex<Option<Arc<Key>>>>,
) -> Result<Arc<Key>> {
    let key = Arc::new(key_command::run(&command, limit).await?);
    check_against_files(&key, &files).await?;

    *kept.lock() = Some(key.clone());
    Ok(key)
}

/// Fails if there are encrypted files and the key fits none, so that nothing is written under it.
async fn check_against_files(key: &Key, files: &Files) -> Result<()> {
    let mut verdict = Ok(());

    for name in files.names(&[Kind::Encrypted]) {
        let bytes = files.read(&name, Kind::Encrypted).await?;
        match record::decode::<Encrypted>(&bytes) {
            Ok(file) if file.was_made_with(key) => return Ok(()),
            Ok(_) => verdict = Err(wrong_key(files, &name)),
            // It says nothing about the key.
            Err(_) => {}
        }
    }
    verdict
}

fn wrong_key(files: &Files, name: &str) -> Error {
    let path = files.path(name, Kind::Encrypted);
    let message = format!(
        "the key from `key_command` does not open {}",
        path.display()
    );

    Error::new(Reason::StoreUnavailable, message).with_remedy(
        "have it print the earlier key; if that is lost, remove the file and sign in again",
    )
}

fn no_command() -> Error {
    Error::new(
        Reason::StoreUnavailable,
        "it is encrypted, and there is no `key_command`",
    )
    .with_remedy(
        "put `key_command` back under [storage] with `auth-client config edit`, or sign in again",
    )
}

fn interrupted() -> Error {
    Error::new(
        Reason::StoreUnavailable,
        "the daemon stopped while waiting for `key_command`",
    )
    .with_remedy("try again")
}
