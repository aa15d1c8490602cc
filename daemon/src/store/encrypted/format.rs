//! What an encrypted file holds.
//!
//! Each write draws a salt, from which HKDF-SHA256 makes the file's own key and a check value. The
//! check tells a wrong key, which must change nothing, from a damaged file, which is set aside.

use authd_proto::{Error, Reason, Result};
use aws_lc_rs::hkdf::{HKDF_SHA256, Salt};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use zeroize::Zeroizing;

use crate::secret::{self, SealingKey};
use crate::store::Bytes;

// What HKDF is told that each of its outputs is for. Stored files depend on these.
const FOR_SEALING: &[u8] = b"authd encrypted-file 1 key";
const FOR_CHECKING: &[u8] = b"authd encrypted-file 1 check";

/// What `key_command` printed.
pub(in crate::store) struct Key(pub(super) Bytes);

#[derive(Serialize, Deserialize)]
pub(super) struct Encrypted {
    #[serde(serialize_with = "to_base64", deserialize_with = "from_base64")]
    salt: Vec<u8>,
    #[serde(serialize_with = "to_base64", deserialize_with = "from_base64")]
    key_check: Vec<u8>,
    /// The record, sealed under its entry's name, so that one file cannot stand in for another.
    #[serde(serialize_with = "to_base64", deserialize_with = "from_base64")]
    sealed: Vec<u8>,
}

impl Encrypted {
    pub(super) fn new(key: &Key, name: &str, record: &[u8]) -> Result<Self> {
        let salt: [u8; 32] = secret::random_bytes()?;

        Ok(Self {
            salt: salt.into(),
            key_check: key.derive(&salt, FOR_CHECKING)?.to_vec(),
            sealed: key.for_sealing(&salt)?.encrypt(record, name.as_bytes())?,
        })
    }

    pub(super) fn was_made_with(&self, key: &Key) -> bool {
        let check = key.derive(&self.salt, FOR_CHECKING);
        check.is_ok_and(|check| check.as_slice() == self.key_check)
    }

    /// The record. With the right key, `None` means that the file is damaged.
    pub(super) fn open(&self, key: &Key, name: &str) -> Option<Bytes> {
        let key = key.for_sealing(&self.salt).ok()?;
        key.decrypt(&self.sealed, name.as_bytes())
    }
}

impl Key {
    fn for_sealing(&self, salt: &[u8]) -> Result<SealingKey> {
        let key = self.derive(salt, FOR_SEALING)?;
        SealingKey::new(&key)
    }

    fn derive(&self, salt: &[u8], purpose: &[u8]) -> Result<Zeroizing<[u8; 32]>> {
        let mut derived = Zeroizing::new([0; 32]);

        Salt::new(HKDF_SHA256, salt)
            .extract(&self.0)
            .expand(&[purpose], HKDF_SHA256)
            .and_then(|output| output.fill(&mut *derived))
            .map_err(|_| Error::new(Reason::StoreUnavailable, "the key could not be processed"))?;
        Ok(derived)
    }
}

fn to_base64<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&STANDARD.encode(bytes))
}

fn from_base64<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<u8>, D::Error> {
    let text = String::deserialize(deserializer)?;
    STANDARD.decode(text).map_err(serde::de::Error::custom)
}
