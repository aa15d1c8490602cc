//! The directory of signing keys.
//!
//! A file `v1-MILLISECONDS-ID.pem` signs from that time until the next one starts. Files are only added and
//! removed, never changed, so replicas agree on which key signs without talking to each other.

use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use authd_files::Stamp;
use authd_verify::{KeySet, MAX_LEEWAY};
use aws_lc_rs::digest::{SHA256, digest};
use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::rsa::{KeyPair, KeySize, PublicKeyComponents};
use aws_lc_rs::signature::KeyPair as _;
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use jsonwebtoken::EncodingKey;
use secrecy::{ExposeSecret, SecretString};
use serde_json::{Value, json};

use crate::config::MAX_TOKEN_LIFETIME;
use crate::error::Error;
use crate::platform::create_private_dir;
use crate::text::random_hex;

/// How long a replaced key is still published: until no verifier could accept its last token.
pub(crate) const RETENTION: Duration =
    Duration::from_secs(MAX_TOKEN_LIFETIME as u64 + MAX_LEEWAY.as_secs());

const KEY_SIZE: KeySize = KeySize::Rsa2048;
const MAX_KEY_FILE_BYTES: usize = 64 * 1024;

pub(crate) struct SigningKey {
    /// The RFC 7638 thumbprint.
    pub id: String,
    pub path: PathBuf,
    /// When it starts to sign. A key of the operator's own has no such time, and gives way to any that has.
    pub signs_from: Option<SystemTime>,
    pub private: EncodingKey,
    jwk: Value,
    public: KeySet,
}

/// A key's part at some moment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// Published, and yet to sign.
    Next,
    Signing,
    /// Published for the tokens that it signed.
    Previous,
    /// Neither published nor accepted.
    Retired,
}

/// The keys of a directory, in the order in which they sign.
#[derive(Default)]
pub(crate) struct SigningKeys {
    keys: Vec<SigningKey>,
    /// What is wrong with each key file that was left out.
    pub problems: Vec<String>,
}

/// The key files of a directory. While it stays the same, so do the keys.
#[derive(Default, PartialEq, Eq)]
pub(crate) struct Listing(Vec<(PathBuf, Stamp)>);

impl Listing {
    /// A directory that does not exist is empty.
    pub(crate) fn of(dir: &Path) -> Result<Self, Error> {
        let paths: io::Result<Vec<PathBuf>> = std::fs::read_dir(dir)
            .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
        let mut paths = match paths {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Vec::new(),
            paths => paths.map_err(Error::io("read", dir))?,
        };
        paths.retain(|path| file_name(path).ends_with(".pem") && !file_name(path).starts_with('.'));
        paths.sort();
        Ok(Self(
            paths
                .into_iter()
                .map(|path| (path.clone(), Stamp::of(&path)))
                .collect(),
        ))
    }
}

impl SigningKeys {
    pub(crate) fn read(dir: &Path) -> Result<Self, Error> {
        Ok(Self::load(&Listing::of(dir)?))
    }

    pub(crate) fn load(listing: &Listing) -> Self {
        let mut loaded = Self::default();
        for (path, _) in &listing.0 {
            match SigningKey::read(path) {
                Ok(key) => loaded.keys.push(key),
                Err(cause) => loaded.problems.push(format!("{}: {cause}", path.display())),
            }
        }
        loaded.keys.sort_by_key(|key| key.signs_from);
        loaded
    }

    pub(crate) fn roles(&self, now: SystemTime) -> impl Iterator<Item = (&SigningKey, Role)> {
        // If this clock is behind the one that made the first key, that key signs all the same.
        let signer = self
            .keys
            .iter()
            .rposition(|key| key.signs_from <= Some(now))
            .unwrap_or(0);
        self.keys.iter().enumerate().map(move |(index, key)| {
            let replaced_at = self.keys[index + 1..]
                .iter()
                .find_map(|later| later.signs_from);
            let is_spent =
                replaced_at.is_some_and(|at| now.duration_since(at).is_ok_and(|t| t > RETENTION));
            let role = match index.cmp(&signer) {
                std::cmp::Ordering::Greater => Role::Next,
                std::cmp::Ordering::Equal => Role::Signing,
                std::cmp::Ordering::Less if is_spent => Role::Retired,
                std::cmp::Ordering::Less => Role::Previous,
            };
            (key, role)
        })
    }

    pub(crate) fn signer(&self, now: SystemTime) -> Option<&SigningKey> {
        self.roles(now)
            .find(|(_, role)| *role == Role::Signing)
            .map(|(key, _)| key)
    }

    /// The published key with this id.
    pub(crate) fn public_key(&self, id: &str, now: SystemTime) -> Option<&KeySet> {
        self.published(now)
            .find(|key| key.id == id)
            .map(|key| &key.public)
    }

    pub(crate) fn jwks(&self, now: SystemTime) -> Value {
        json!({"keys": self.published(now).map(|key| &key.jwk).collect::<Vec<_>>()})
    }

    fn published(&self, now: SystemTime) -> impl Iterator<Item = &SigningKey> {
        self.roles(now)
            .filter(|(_, role)| *role != Role::Retired)
            .map(|(key, _)| key)
    }
}

impl SigningKey {
    /// Adds a key to `dir` that starts to sign after `delay`.
    pub(crate) fn generate(dir: &Path, delay: Duration) -> Result<Self, Error> {
        create_private_dir(dir).map_err(Error::io("create", dir))?;
        let failed =
            |cause: &dyn std::fmt::Display| Error::Failed(format!("cannot make a key: {cause}"));
        let pair = KeyPair::generate(KEY_SIZE).map_err(|cause| failed(&cause))?;
        let der = pair.as_der().map_err(|cause| failed(&cause))?;
        let format = pem::EncodeConfig::new().set_line_ending(pem::LineEnding::LF);
        let pem = SecretString::from(pem::encode_config(
            &pem::Pem::new("PRIVATE KEY", der.as_ref()),
            format,
        ));
        let start = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default() + delay;
        let path = dir.join(format!(
            "v1-{}-{}.pem",
            start.as_millis(),
            random_hex::<4>()?
        ));
        authd_files::write_private(&path, pem.expose_secret().as_bytes())
            .map_err(Error::io("write", &path))?;
        Self::read(&path).map_err(|cause| failed(&cause))
    }

    fn read(path: &Path) -> Result<Self, String> {
        const UNUSABLE: &str =
            "it is not an unencrypted RSA private key of 2048 to 4096 bits in PEM";
        let signs_from = start_of(file_name(path))?;
        let bytes = authd_files::read_limited(path, MAX_KEY_FILE_BYTES)
            .map_err(|cause| format!("cannot read the file: {cause}"))?;
        let pem: SecretString = authd_files::decode_secret(&bytes).map_err(|_| UNUSABLE)?;
        let private =
            EncodingKey::from_rsa_pem(pem.expose_secret().as_bytes()).map_err(|_| UNUSABLE)?;
        let pair = KeyPair::from_der(private.as_bytes()).map_err(|_| UNUSABLE)?;
        let PublicKeyComponents::<Vec<u8>> { n, e } = pair.public_key().into();
        let (n, e) = (
            BASE64_URL_SAFE_NO_PAD.encode(n),
            BASE64_URL_SAFE_NO_PAD.encode(e),
        );
        let canonical = format!(r#"{{"e":"{e}","kty":"RSA","n":"{n}"}}"#);
        let id = BASE64_URL_SAFE_NO_PAD.encode(digest(&SHA256, canonical.as_bytes()));
        let jwk = json!({"kty": "RSA", "use": "sig", "alg": "RS256", "kid": id, "n": n, "e": e});
        let public = json!({"keys": [jwk]})
            .as_object()
            .and_then(KeySet::from_jwks)
            .ok_or(UNUSABLE)?;
        Ok(Self {
            id,
            path: path.to_owned(),
            signs_from,
            private,
            jwk,
            public,
        })
    }
}

fn file_name(path: &Path) -> &str {
    path.file_name()
        .and_then(|name| name.to_str())
        .unwrap_or_default()
}

fn start_of(file_name: &str) -> Result<Option<SystemTime>, String> {
    let parts: Vec<&str> = file_name.splitn(3, '-').collect();
    let [version, start, _] = parts[..] else {
        return Ok(None);
    };
    let version: Option<u32> = version
        .strip_prefix('v')
        .and_then(|digits| digits.parse().ok());
    match (version, start.parse::<u64>()) {
        (Some(1), Ok(start)) => {
            Ok(SystemTime::UNIX_EPOCH.checked_add(Duration::from_millis(start)))
        }
        (Some(other @ 2..), _) => Err(format!(
            "it has format version {other}; upgrade auth-exchange"
        )),
        _ => Ok(None),
    }
}
