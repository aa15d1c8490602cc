//! API keys for machines. Each has a file of its own, so writers need no lock and readers no cache.

use std::io::ErrorKind;
use std::num::NonZeroU32;
use std::path::{Path, PathBuf};

use aws_lc_rs::digest::{SHA256, digest};
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};

use crate::error::Error;
use crate::platform::create_private_dir;
use crate::text::{hex, random_hex};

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
        Ok(self
            .read(id)?
            .filter(|record| record.sha256 == hash(text))
            .map(|record| record.key))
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

    /// The keys, oldest first, and what is wrong with each record that cannot be read.
    pub(crate) fn list(&self) -> Result<(Vec<ApiKey>, Vec<Error>), Error> {
        let (mut keys, mut problems) = (Vec::new(), Vec::new());
        let entries = match std::fs::read_dir(self.0) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok((keys, problems)),
            entries => entries.map_err(Error::io("read", self.0))?,
        };
        for entry in entries {
            let name = entry.map_err(Error::io("read", self.0))?.file_name();
            let Some(id) = name.to_str().and_then(|name| name.strip_suffix(".json")) else {
                continue;
            };
            match self.read(id) {
                Ok(record) => keys.extend(record.map(|record| record.key)),
                Err(problem) => problems.push(problem),
            }
        }
        keys.sort_by(|a, b| (a.created_at, &a.id).cmp(&(b.created_at, &b.id)));
        Ok((keys, problems))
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
        let record = Record::parse(&bytes, id);
        record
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
        match json
            .get("version")
            .and_then(serde_json::Value::as_u64)
            .ok_or(DAMAGED)?
        {
            FORMAT_VERSION => Ok(Self::deserialize(json)
                .ok()
                .filter(|r| r.key.id == id)
                .ok_or(DAMAGED)?),
            other => Err(format!(
                "the record has format version {other}; upgrade auth-exchange"
            )),
        }
    }
}

fn hash(text: &str) -> String {
    hex(digest(&SHA256, text.as_bytes()).as_ref())
}

fn is_hex(text: &str, bytes: usize) -> bool {
    text.len() == bytes * 2
        && text
            .bytes()
            .all(|digit| matches!(digit, b'0'..=b'9' | b'a'..=b'f'))
}
