//! `lock` and `unlock`. The lock is kept in a file, so that restarting the daemon does not lift it.

use std::num::NonZeroU32;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use authd_proto::{Error, Home, Reason, Result};
use secrecy::SecretString;
use serde::{Deserialize, Serialize};
use tokio::sync::Mutex;
use zeroize::Zeroizing;

use crate::broker::{Broker, Sealer};
use crate::secret::{self, SealingKey};
use crate::store::record;

/// PBKDF2-HMAC-SHA256, at OWASP's figure.
const ROUNDS: NonZeroU32 = NonZeroU32::new(600_000).unwrap();
const MAX_FILE_BYTES: usize = 4096;

/// The wait after a wrong passphrase, which doubles each time.
const FIRST_PENALTY: Duration = Duration::from_millis(500);
const MAX_PENALTY: Duration = Duration::from_secs(16);

/// Held for the whole of each attempt, its penalty included, so that guesses cannot run side by side.
pub(crate) struct AgentLock(Arc<Mutex<Lock>>);

struct Lock {
    path: PathBuf,
    state: State,
}

enum State {
    Unlocked,
    Locked {
        check: Check,
        wrong_guesses: u32,
    },
    /// Locked, by a file that cannot be read, so that no passphrase is right.
    Damaged,
}

/// What tells the right passphrase: an empty message sealed with the key made from it.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Check {
    salt: [u8; 16],
    rounds: NonZeroU32,
    sealed: Vec<u8>,
}

impl AgentLock {
    /// Locks the broker if the last daemon was locked.
    pub(crate) fn restore(home: &Home, broker: &Broker) -> Self {
        let path = home.dir().join("locked.json");
        let state = State::left_at(&path);
        if !matches!(state, State::Unlocked) {
            broker.lock();
        }

        Self(Arc::new(Mutex::new(Lock { path, state })))
    }

    pub(crate) async fn lock(&self, broker: Arc<Broker>, passphrase: SecretString) -> Result<()> {
        let mut lock = self.0.clone().lock_owned().await;
        run_to_end(async move { lock.lock(&broker, passphrase).await }).await
    }

    pub(crate) async fn unlock(&self, broker: Arc<Broker>, passphrase: SecretString) -> Result<()> {
        let mut lock = self.0.clone().lock_owned().await;
        run_to_end(async move { lock.unlock(&broker, passphrase).await }).await
    }
}

impl Lock {
    async fn lock(&mut self, broker: &Broker, passphrase: SecretString) -> Result<()> {
        broker.check_unlocked()?;

        let salt = secret::random_bytes()?;
        let key = derive(passphrase, salt, ROUNDS).await?;
        let check = Check {
            salt,
            rounds: ROUNDS,
            sealed: key.seal(b"")?,
        };
        let written = authd_files::write_private(&self.path, &record::encode(&check));

        self.state = State::locked(check);
        broker.lock();
        broker.unload(&key).await?;

        written.map_err(|cause| {
            let message = format!("locked, but only until the daemon restarts: {cause}");
            let remedy = format!("make {} writable", self.path.display());
            Error::new(Reason::Other, message).with_remedy(remedy)
        })
    }

    async fn unlock(&mut self, broker: &Broker, passphrase: SecretString) -> Result<()> {
        let path = self.path.display();
        let way_out = format!("run `auth-client daemon stop` and remove {path}");
        let (check, wrong_guesses) = match &mut self.state {
            State::Locked {
                check,
                wrong_guesses,
            } => (check, wrong_guesses),
            State::Unlocked => return Err(Error::new(Reason::Usage, "the daemon is not locked")),
            State::Damaged => {
                return Err(
                    Error::new(Reason::AgentLocked, "the lock's file is damaged")
                        .with_remedy(way_out),
                );
            }
        };

        let key = derive(passphrase, check.salt, check.rounds).await?;
        if key.open(&check.sealed).is_none() {
            tokio::time::sleep(penalty(*wrong_guesses)).await;
            *wrong_guesses = wrong_guesses.saturating_add(1);

            let remedy = format!("try again; if it is lost, {way_out}");
            return Err(Error::new(Reason::Denied, "wrong passphrase").with_remedy(remedy));
        }

        let removed = authd_files::remove_durably(&self.path);
        if let Err(cause) = removed {
            tracing::warn!("the next daemon will start locked, as {path} remains: {cause}");
        }
        self.state = State::Unlocked;
        broker.unlock(&key);
        Ok(())
    }
}

impl State {
    fn left_at(path: &Path) -> Self {
        if !path.try_exists().unwrap_or(true) {
            return Self::Unlocked;
        }

        let bytes = authd_files::read_limited(path, MAX_FILE_BYTES).unwrap_or_default();
        record::decode(&bytes).map_or(Self::Damaged, Self::locked)
    }

    fn locked(check: Check) -> Self {
        Self::Locked {
            check,
            wrong_guesses: 0,
        }
    }
}

impl Sealer for SealingKey {
    fn seal(&self, message: &[u8]) -> Result<Vec<u8>> {
        self.encrypt(message, b"")
    }

    fn open(&self, sealed: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        self.decrypt(sealed, b"")
    }
}

fn penalty(wrong_guesses: u32) -> Duration {
    let factor = 2_u32.saturating_pow(wrong_guesses);
    FIRST_PENALTY.saturating_mul(factor).min(MAX_PENALTY)
}

/// Runs `work` as a task, so that hanging up neither skips a penalty nor leaves a lock half made.
async fn run_to_end(work: impl Future<Output = Result<()>> + Send + 'static) -> Result<()> {
    tokio::spawn(work).await.map_err(|_| failed())?
}

async fn derive(
    passphrase: SecretString,
    salt: [u8; 16],
    rounds: NonZeroU32,
) -> Result<SealingKey> {
    let work = tokio::task::spawn_blocking(move || {
        SealingKey::from_passphrase(&passphrase, &salt, rounds)
    });
    work.await.map_err(|_| failed())?
}

fn failed() -> Error {
    Error::new(Reason::Other, "the passphrase could not be processed").with_remedy("try again")
}

#[cfg(test)]
mod tests {
    #[test]
    fn each_wrong_guess_costs_more_up_to_a_limit() {
        let waits = [0, 1, 2, 5, u32::MAX].map(|guesses| super::penalty(guesses).as_millis());
        assert_eq!(waits, [500, 1000, 2000, 16_000, 16_000]);
    }
}
