//! API keys for machines. Each has a file of its own, so writers need no lock and readers no cache.

use std::io::ErrorKind;
use std::num::NonZeroU32;
use std::path::{Path, PathBuf};

use aws_lc_rs::digest::{SHA256, digest};
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};

use crate::dir::{file_name, files_in};
use crate::error::Error;
use crate::platform::create_private_dir;
use crate::text::random_hex;

/// A key is this, its id, `_` and its secret.
pub(crate) const PREFIX: &str = "authd_key_";

const FORMAT_VERSION: u64 = 1;
const ID_BYTES: usize = 8;
const SECRET_BYTES: usize = 32;
const MAX_RECORD_BYTES: usize = 64 * 1024;

/// What a key may do.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize, Serialize)]
pub(crate) struct Grant {
    pub name: String,
    pub org: String,
    /// The only workspaces that it may use; if there are none, it may use all.
    pub workspaces: Vec<String>,
    pub roles: Vec<String>,
    pub expires_at: Option<i64>,
    pub per_minute: Option<NonZeroU32>,
}

/// All that is known of a key, short of its hash.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize, Serialize)]
pub(crate) struct ApiKey {
    pub id: String,
    #[serde(flatten)]
    pub grant: Grant,
    pub created_at: i64,
    pub revoked_at: Option<i64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Status {
    Active,
    Expired,
    Revoked,
}

impl ApiKey {
    pub(crate) fn status(&self, now: i64) -> Status {
        match (self.revoked_at, self.grant.expires_at) {
            (Some(_), _) => Status::Revoked,
            (None, Some(expiry)) if expiry <= now => Status::Expired,
            (None, _) => Status::Active,
        }
    }
}

/// What the directory holds.
#[derive(Default)]
pub(crate) struct Inventory {
    /// The keys, oldest first.
    pub keys: Vec<ApiKey>,
    /// What is wrong with each record that cannot be read.
    pub problems: Vec<String>,
}

/// The directory of key records.
pub(crate) struct ApiKeys<'a>(pub &'a Path);

impl ApiKeys<'_> {
    /// Makes and stores a key. The text that is returned cannot be had again.
    pub(crate) fn create(&self, grant: Grant, now: i64) -> Result<(ApiKey, SecretString), Error> {
        let id = random_hex::<ID_BYTES>()?;
        let secret = SecretString::from(random_hex::<SECRET_BYTES>()?);
        let text = SecretString::from([PREFIX, &id, "_", secret.expose_secret()].concat());

        let key = ApiKey {
            id,
            grant,
            created_at: now,
            revoked_at: None,
        };
        let record = Record {
            version: FORMAT_VERSION,
            key,
            sha256: hash(text.expose_secret()),
        };

        create_private_dir(self.0).map_err(Error::io("create", self.0))?;
        self.write(&record)?;
        Ok((record.key, text))
    }

    /// The key that `text` is, whatever its status. `None` if there is none.
    pub(crate) fn find(&self, text: &str) -> Result<Option<ApiKey>, Error> {
        let Some(id) = id_of(text) else {
            return Ok(None);
        };

        // Timing can reveal at most the hash, which does not lead back to 256 random bits.
        let record = self.read(id)?.filter(|record| record.sha256 == hash(text));
        Ok(record.map(|record| record.key))
    }

    /// Marks a key as revoked, and keeps its record so that audit lines can still be traced.
    pub(crate) fn revoke(&self, id: &str, now: i64) -> Result<Option<ApiKey>, Error> {
        let Some(mut record) = self.read(id)? else {
            return Ok(None);
        };

        if record.key.revoked_at.is_none() {
            record.key.revoked_at = Some(now);
            self.write(&record)?;
        }
        Ok(Some(record.key))
    }

    pub(crate) fn list(&self) -> Result<Inventory, Error> {
        let mut found = Inventory::default();

        for path in files_in(self.0)? {
            let Some(id) = file_name(&path).strip_suffix(".json") else {
                continue;
            };
            match self.read(id) {
                Ok(record) => found.keys.extend(record.map(|record| record.key)),
                Err(problem) => found.problems.push(problem.to_string()),
            }
        }

        found
            .keys
            .sort_by_key(|key| (key.created_at, key.id.clone()));
        Ok(found)
    }

    fn read(&self, id: &str) -> Result<Option<Record>, Error> {
        if !is_hex(id, ID_BYTES) {
            return Ok(None);
        }

        let path = self.path(id);
        let bytes = match authd_files::read_limited(&path, MAX_RECORD_BYTES) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok(None),
            bytes => bytes.map_err(Error::io("read", &path))?,
        };

        Record::parse(&bytes, id)
            .map(Some)
            .map_err(|cause| Error::Failed(format!("{}: {cause}", path.display())))
    }

    fn write(&self, record: &Record) -> Result<(), Error> {
        let path = self.path(&record.key.id);
        let json = serde_json::to_string_pretty(record)
            .map_err(|cause| Error::Failed(cause.to_string()))?;
        if json.len() >= MAX_RECORD_BYTES {
            return Err(Error::Usage(
                "the key has too many workspaces and roles; give fewer".into(),
            ));
        }

        authd_files::write_private(&path, format!("{json}\n").as_bytes())
            .map_err(Error::io("write", &path))
    }

    fn path(&self, id: &str) -> PathBuf {
        self.0.join(format!("{id}.json"))
    }
}

/// The id in a well-formed key. It is no secret.
pub(crate) fn id_of(text: &str) -> Option<&str> {
    let (id, secret) = text.strip_prefix(PREFIX)?.split_once('_')?;
    (is_hex(id, ID_BYTES) && is_hex(secret, SECRET_BYTES)).then_some(id)
}

#[derive(Deserialize, Serialize)]
struct Record {
    version: u64,
    #[serde(flatten)]
    key: ApiKey,
    sha256: String,
}

impl Record {
    fn parse(bytes: &[u8], id: &str) -> Result<Self, String> {
        const DAMAGED: &str = "the record is damaged; delete it and create a new key";

        let text = authd_files::decode(bytes).map_err(|_| DAMAGED)?;
        let json: serde_json::Value = serde_json::from_str(&text).map_err(|_| DAMAGED)?;

        let version = json["version"].as_u64().ok_or(DAMAGED)?;
        if version != FORMAT_VERSION {
            return Err(format!(
                "the record has format version {version}; upgrade auth-exchange"
            ));
        }

        match Self::deserialize(json) {
            Ok(record) if record.key.id == id => Ok(record),
            _ => Err(DAMAGED.into()),
        }
    }
}

fn hash(text: &str) -> String {
    hex::encode(digest(&SHA256, text.as_bytes()))
}

fn is_hex(text: &str, bytes: usize) -> bool {
    text.len() == bytes * 2
        && text
            .bytes()
            .all(|digit| matches!(digit, b'0'..=b'9' | b'a'..=b'f'))
}
