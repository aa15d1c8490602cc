//! Checking org tokens, without repeating the RSA arithmetic for one that was seen before.
//!
//! Only the signature's verdict is remembered. The key, the issuer, the audience and the expiry are
//! checked against the present files and clock each time.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use authd_verify::{KeySet, Unverified, peek, unix_now};
use aws_lc_rs::digest::{SHA256, SHA256_OUTPUT_LEN, digest};

use super::files::Snapshot;
use super::lock;
use super::refusal::Refusal;
use crate::org_token::OrgToken;

/// The most tokens that are remembered.
const MAX_TOKENS: usize = 10_000;

/// A token's SHA-256, so that no usable token stays in memory.
type Fingerprint = [u8; SHA256_OUTPUT_LEN];

#[derive(Default)]
pub(super) struct TokenCache(Mutex<HashMap<Fingerprint, Arc<Verified>>>);

/// A token whose signature was good.
pub(super) struct Verified {
    pub claims: OrgToken,
    /// The key that signed it. An id is a thumbprint, so no other key can take it over.
    key_id: String,
}

impl TokenCache {
    /// Checks a token against the service's own keys.
    pub(super) fn verify(&self, token: &str, files: &Snapshot) -> Result<Arc<Verified>, Refusal> {
        let fingerprint = fingerprint(token);

        let known = lock(&self.0).get(&fingerprint).cloned();
        if let Some(known) = known
            && known.claims.still_holds(&files.config)
            && public_key(files, &known.key_id)?.is_some()
        {
            return Ok(known);
        }

        let verified = Arc::new(verify_afresh(token, files)?);
        self.remember(fingerprint, verified.clone());
        Ok(verified)
    }

    fn remember(&self, fingerprint: Fingerprint, verified: Arc<Verified>) {
        let mut tokens = lock(&self.0);

        if tokens.len() >= MAX_TOKENS {
            let now = unix_now();
            tokens.retain(|_, known| known.claims.exp > now);

            // A sweep that freed little would be due again at once.
            if tokens.len() > MAX_TOKENS / 2 {
                tokens.clear();
            }
        }
        tokens.insert(fingerprint, verified);
    }
}

/// The `iss` that a token claims, before anything is checked.
pub(super) fn claimed_issuer(token: &Unverified) -> Option<&str> {
    token.claims.get("iss")?.as_str()
}

fn verify_afresh(token: &str, files: &Snapshot) -> Result<Verified, Refusal> {
    let unverified = peek(token);

    let issuer = unverified.as_ref().and_then(claimed_issuer);
    if issuer.is_some_and(|issuer| issuer != files.config.issuer) {
        let cause = "the token is not from this service; get an org token from /auth/exchange";
        return Err(Refusal::unauthorized("untrusted_issuer", cause));
    }

    let key_id = unverified
        .as_ref()
        .and_then(|token| token.header.get("kid")?.as_str());
    let key_id = key_id.unwrap_or_default();
    let claims = public_key(files, key_id)?
        .unwrap_or(&KeySet::default())
        .verify_signature(token)?;

    Ok(Verified {
        claims: OrgToken::from_claims(claims, &files.config)?,
        key_id: key_id.to_owned(),
    })
}

fn public_key<'a>(files: &'a Snapshot, id: &str) -> Result<Option<&'a KeySet>, Refusal> {
    let mut keys = files.keys.published(SystemTime::now())?;
    Ok(keys.find(|key| key.id == id).map(|key| &key.public))
}

fn fingerprint(token: &str) -> Fingerprint {
    let mut fingerprint = [0; SHA256_OUTPUT_LEN];
    fingerprint.copy_from_slice(digest(&SHA256, token.as_bytes()).as_ref());
    fingerprint
}
