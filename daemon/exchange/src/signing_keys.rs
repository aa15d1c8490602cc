//! The directory of signing keys.
//!
//! A file `v1-MILLISECONDS-ID.pem` signs from that time until the next one starts. Files are only
//! added and removed, never changed, so replicas agree on which key signs without talking to each
//! other.

use std::cmp::Ordering;
use std::fmt::Display;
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
use crate::dir::{file_name, files_in};
use crate::error::Error;
use crate::platform::create_private_dir;
use crate::text::random_hex;

/// How long a replaced key is still published: until no verifier could accept its last token.
pub(crate) const RETENTION: Duration =
    Duration::from_secs(MAX_TOKEN_LIFETIME as u64 + MAX_LEEWAY.as_secs());

const KEY_SIZE: KeySize = KeySize::Rsa2048;
const MAX_KEY_FILE_BYTES: usize = 64 * 1024;

const UNUSABLE: &str = "it is not an unencrypted RSA private key of 2048 to 4096 bits in PEM";

pub(crate) struct SigningKey {
    /// The RFC 7638 thumbprint.
    pub id: String,
    pub path: PathBuf,
    /// When it starts to sign. A key of the operator's own has no such time, and gives way to any
    /// that has.
    pub signs_from: Option<SystemTime>,
    pub private: EncodingKey,
    pub public: KeySet,
    /// Encrypts cookies. It is derived from the private key, so replicas need no further secret.
    pub cookie_key: cookie::Key,
    jwk: Value,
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
        let mut paths = files_in(dir)?;
        paths.retain(|path| {
            let stem = file_name(path).strip_suffix(".pem");
            stem.is_some_and(|stem| !stem.is_empty() && !stem.starts_with('.'))
        });
        paths.sort();

        let stamped = paths.into_iter().map(|path| {
            let stamp = Stamp::of(&path);
            (path, stamp)
        });
        Ok(Self(stamped.collect()))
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
            let role = match index.cmp(&signer) {
                Ordering::Greater => Role::Next,
                Ordering::Equal => Role::Signing,
                Ordering::Less if self.has_outlived_its_tokens(index, now) => Role::Retired,
                Ordering::Less => Role::Previous,
            };
            (key, role)
        })
    }

    /// The key that signs now. It is an error to have none.
    pub(crate) fn signer(&self, now: SystemTime) -> Result<&SigningKey, Error> {
        let signer = self.roles(now).find(|(_, role)| *role == Role::Signing);

        signer.map(|(key, _)| key).ok_or_else(|| {
            let remedy = "restore the `keys` directory, or run `auth-exchange signing-key rotate`";
            Error::Failed(format!("there is no signing key; {remedy}"))
        })
    }

    /// The keys that are accepted now. Having none is an error, and no verdict on any token.
    pub(crate) fn published(
        &self,
        now: SystemTime,
    ) -> Result<impl Iterator<Item = &SigningKey>, Error> {
        self.signer(now)?;

        let current = self.roles(now).filter(|(_, role)| *role != Role::Retired);
        Ok(current.map(|(key, _)| key))
    }

    pub(crate) fn jwks(&self, now: SystemTime) -> Result<Value, Error> {
        let keys: Vec<&Value> = self.published(now)?.map(|key| &key.jwk).collect();
        Ok(json!({"keys": keys}))
    }

    fn has_outlived_its_tokens(&self, index: usize, now: SystemTime) -> bool {
        self.keys[index + 1..]
            .iter()
            .find_map(|later| later.signs_from)
            .and_then(|replaced_at| now.duration_since(replaced_at).ok())
            .is_some_and(|since| since > RETENTION)
    }
}

impl SigningKey {
    /// Adds a key to `dir` that starts to sign after `delay`.
    pub(crate) fn generate(dir: &Path, delay: Duration) -> Result<Self, Error> {
        create_private_dir(dir).map_err(Error::io("create", dir))?;
        let pem = generate_pem()?;

        let start = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default() + delay;
        let name = format!("v1-{}-{}.pem", start.as_millis(), random_hex::<4>()?);
        let path = dir.join(name);
        authd_files::write_private(&path, pem.expose_secret().as_bytes())
            .map_err(Error::io("write", &path))?;

        Self::read(&path).map_err(cannot_make)
    }

    fn read(path: &Path) -> Result<Self, String> {
        let signs_from = start_of(file_name(path))?;

        let bytes = authd_files::read_limited(path, MAX_KEY_FILE_BYTES)
            .map_err(|cause| format!("cannot read the file: {cause}"))?;
        let pem = authd_files::decode_secret(&bytes).map_err(|_| UNUSABLE)?;
        let private =
            EncodingKey::from_rsa_pem(pem.expose_secret().as_bytes()).map_err(|_| UNUSABLE)?;
        let pair = KeyPair::from_der(private.as_bytes()).map_err(|_| UNUSABLE)?;

        let (id, jwk) = public_jwk(&pair);
        let public = json!({"keys": [jwk]})
            .as_object()
            .and_then(KeySet::from_jwks)
            .ok_or(UNUSABLE)?;

        Ok(Self {
            id,
            path: path.to_owned(),
            signs_from,
            cookie_key: cookie::Key::derive_from(private.as_bytes()),
            private,
            public,
            jwk,
        })
    }
}

fn generate_pem() -> Result<SecretString, Error> {
    let pair = KeyPair::generate(KEY_SIZE).map_err(cannot_make)?;
    let der = pair.as_der().map_err(cannot_make)?;

    let block = pem::Pem::new("PRIVATE KEY", der.as_ref());
    let format = pem::EncodeConfig::new().set_line_ending(pem::LineEnding::LF);
    Ok(pem::encode_config(&block, format).into())
}

fn cannot_make(cause: impl Display) -> Error {
    Error::Failed(format!("cannot make a key: {cause}"))
}

/// The public half's RFC 7638 thumbprint, and its JWK.
fn public_jwk(pair: &KeyPair) -> (String, Value) {
    let components: PublicKeyComponents<Vec<u8>> = pair.public_key().into();
    let n = BASE64_URL_SAFE_NO_PAD.encode(components.n);
    let e = BASE64_URL_SAFE_NO_PAD.encode(components.e);

    let canonical = format!(r#"{{"e":"{e}","kty":"RSA","n":"{n}"}}"#);
    let id = BASE64_URL_SAFE_NO_PAD.encode(digest(&SHA256, canonical.as_bytes()));

    let jwk = json!({"kty": "RSA", "use": "sig", "alg": "RS256", "kid": id, "n": n, "e": e});
    (id, jwk)
}

/// The start time in a key file's name. A name of the operator's own has none.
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
