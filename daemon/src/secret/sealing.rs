//! Encrypting a secret, with ChaCha20-Poly1305.

use std::num::NonZeroU32;

use authd_proto::{Error, Reason, Result};
use aws_lc_rs::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use aws_lc_rs::pbkdf2::{self, PBKDF2_HMAC_SHA256};
use secrecy::{ExposeSecret, SecretString};
use zeroize::Zeroizing;

/// A key for messages that are kept as a random nonce, then the ciphertext and its tag.
pub(crate) struct SealingKey(LessSafeKey);

impl SealingKey {
    pub(crate) fn new(key: &[u8; 32]) -> Result<Self> {
        let key = UnboundKey::new(&CHACHA20_POLY1305, key).map_err(|_| failed())?;
        Ok(Self(LessSafeKey::new(key)))
    }

    /// Stretches a passphrase with PBKDF2-HMAC-SHA256. It is slow on purpose, and blocks.
    pub(crate) fn from_passphrase(
        passphrase: &SecretString,
        salt: &[u8],
        rounds: NonZeroU32,
    ) -> Result<Self> {
        let passphrase = passphrase.expose_secret().as_bytes();
        let mut key = Zeroizing::new([0; 32]);
        pbkdf2::derive(PBKDF2_HMAC_SHA256, rounds, salt, passphrase, &mut *key);

        Self::new(&key)
    }

    /// Seals a message, which then opens only with the same `label`.
    pub(crate) fn encrypt(&self, message: &[u8], label: &[u8]) -> Result<Vec<u8>> {
        let nonce: [u8; NONCE_LEN] = super::random_bytes()?;
        let mut sealed = [&nonce, message].concat();

        let nonce = Nonce::assume_unique_for_key(nonce);
        let tag =
            self.0
                .seal_in_place_separate_tag(nonce, Aad::from(label), &mut sealed[NONCE_LEN..]);
        sealed.extend(tag.map_err(|_| failed())?.as_ref());
        Ok(sealed)
    }

    /// Opens a message. `None` means another key, another label, or damage.
    pub(crate) fn decrypt(&self, sealed: &[u8], label: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        let (nonce, ciphertext) = sealed.split_first_chunk::<NONCE_LEN>()?;
        let nonce = Nonce::assume_unique_for_key(*nonce);

        let mut message = Zeroizing::new(ciphertext.to_vec());
        let length = self
            .0
            .open_in_place(nonce, Aad::from(label), &mut message)
            .ok()?
            .len();
        message.truncate(length);
        Some(message)
    }
}

fn failed() -> Error {
    Error::new(Reason::Other, "a secret could not be encrypted").with_remedy("try again")
}
