//! `lock` and `unlock`. The lock is kept in a file, so that restarting the daemon does not lift it.

use std::num::NonZeroU32;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use authd_proto::{Error, Home, Reason, Result};
use aws_lc_rs::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::broker::{Broker, Sealer};
use crate::secret;
use crate::store::record;

/// PBKDF2-HMAC-SHA256, at OWASP's figure.
const ROUNDS: NonZeroU32 = NonZeroU32::new(600_000).unwrap();
const MAX_FILE_BYTES: usize = 4096;

/// The wait after a wrong passphrase, which doubles each time.
const FIRST_PENALTY: Duration = Duration::from_millis(500);
const MAX_PENALTY: Duration = Duration::from_secs(16);

pub(crate) struct AgentLock {
    path: PathBuf,
    /// Held for the whole of each attempt, its penalty included, so that guesses cannot run side by side.
    state: Arc<tokio::sync::Mutex<State>>,
}

#[derive(Default)]
struct State {
    /// `None` while unlocked, and if the file is damaged.
    check: Option<Check>,
    wrong_guesses: u32,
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
        if path.try_exists().unwrap_or(true) {
            broker.lock();
        }
        let bytes = authd_files::read_limited(&path, MAX_FILE_BYTES).ok();
        let check = bytes.and_then(|bytes| record::decode(&bytes).ok());
        Self {
            path,
            state: Arc::new(
                State {
                    check,
                    wrong_guesses: 0,
                }
                .into(),
            ),
        }
    }

    pub(crate) async fn lock(&self, broker: Arc<Broker>, passphrase: SecretString) -> Result<()> {
        let (mut state, path) = (self.state.clone().lock_owned().await, self.path.clone());
        broker.check_unlocked()?;
        run_to_end(async move {
            let salt = secret::random_bytes()?;
            let key = derive(passphrase, salt, ROUNDS).await?;
            let check = Check {
                salt,
                rounds: ROUNDS,
                sealed: key.seal(b"")?,
            };
            let written = authd_files::write_private(&path, &record::encode(&check));
            *state = State {
                check: Some(check),
                wrong_guesses: 0,
            };
            broker.lock();
            broker.unload(&key).await?;
            written.map_err(|cause| {
                Error::new(
                    Reason::Other,
                    format!("locked, but only until the daemon restarts: {cause}"),
                )
                .with_remedy(format!("make {} writable", path.display()))
            })
        })
        .await
    }

    pub(crate) async fn unlock(&self, broker: Arc<Broker>, passphrase: SecretString) -> Result<()> {
        let (mut state, path) = (self.state.clone().lock_owned().await, self.path.clone());
        if broker.check_unlocked().is_ok() {
            return Err(Error::new(Reason::Usage, "the agent is not locked"));
        }
        let way_out = format!(
            "run `auth-client daemon stop` and remove {}",
            path.display()
        );
        let Some(check) = state.check.clone() else {
            return Err(
                Error::new(Reason::AgentLocked, "the lock's file is damaged").with_remedy(way_out),
            );
        };
        run_to_end(async move {
            let key = derive(passphrase, check.salt, check.rounds).await?;
            if key.open(&check.sealed).is_none() {
                tokio::time::sleep(penalty(state.wrong_guesses)).await;
                state.wrong_guesses = state.wrong_guesses.saturating_add(1);
                let remedy = format!("try again; if it is lost, {way_out}");
                return Err(Error::new(Reason::Denied, "wrong passphrase").with_remedy(remedy));
            }
            if let Err(cause) = authd_files::remove_durably(&path) {
                tracing::warn!(
                    "the next daemon will start locked, as {} remains: {cause}",
                    path.display()
                );
            }
            *state = State::default();
            broker.unlock(&key);
            Ok(())
        })
        .await
    }
}

fn penalty(wrong_guesses: u32) -> Duration {
    FIRST_PENALTY
        .saturating_mul(1 << wrong_guesses.min(16))
        .min(MAX_PENALTY)
}

/// Hanging up neither skips a penalty nor leaves a lock half made.
async fn run_to_end(work: impl Future<Output = Result<()>> + Send + 'static) -> Result<()> {
    tokio::spawn(work).await.map_err(|_| failed())?
}

async fn derive(
    passphrase: SecretString,
    salt: [u8; 16],
    rounds: NonZeroU32,
) -> Result<LessSafeKey> {
    let work = tokio::task::spawn_blocking(move || {
        let (mut key, passphrase) = (
            Zeroizing::new([0; 32]),
            passphrase.expose_secret().as_bytes(),
        );
        aws_lc_rs::pbkdf2::derive(
            aws_lc_rs::pbkdf2::PBKDF2_HMAC_SHA256,
            rounds,
            &salt,
            passphrase,
            &mut *key,
        );
        UnboundKey::new(&CHACHA20_POLY1305, &*key)
            .ok()
            .map(LessSafeKey::new)
    });
    work.await.ok().flatten().ok_or_else(failed)
}

/// A sealed message is its random nonce, then the ciphertext.
impl Sealer for LessSafeKey {
    fn seal(&self, message: &[u8]) -> Result<Vec<u8>> {
        let nonce: [u8; NONCE_LEN] = secret::random_bytes()?;
        let mut sealed = [&nonce, message].concat();
        let nonce = Nonce::assume_unique_for_key(nonce);
        let tag = self.seal_in_place_separate_tag(nonce, Aad::empty(), &mut sealed[NONCE_LEN..]);
        sealed.extend(tag.map_err(|_| failed())?.as_ref());
        Ok(sealed)
    }

    fn open(&self, sealed: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        let (nonce, ciphertext) = sealed.split_first_chunk::<NONCE_LEN>()?;
        let (nonce, mut message) = (
            Nonce::assume_unique_for_key(*nonce),
            Zeroizing::new(ciphertext.to_vec()),
        );
        let length = self
            .open_in_place(nonce, Aad::empty(), &mut message)
            .ok()?
            .len();
        message.truncate(length);
        Some(message)
    }
}

fn failed() -> Error {
    Error::new(Reason::Other, "the passphrase could not be processed").with_remedy("try again")
}

#[cfg(test)]
mod tests {
    #[test]
    fn each_wrong_guess_costs_more_up_to_a_limit() {
        let seconds = [0, 1, 2, 5, u32::MAX].map(|guesses| super::penalty(guesses).as_secs_f32());
        assert_eq!(seconds, [0.5, 1.0, 2.0, 16.0, 16.0]);
    }
}
