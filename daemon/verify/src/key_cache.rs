//! Issuers' keys, kept current without letting tokens dictate how often they are fetched.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use url::Url;

use crate::http::get_json;
use crate::remote::{Fetch, Pace, Remote, lock};
use crate::token::Signed;
use crate::{Claims, KeySet, Rejection};

/// The keys at each JWKS URL.
///
/// Keys are fetched again when five minutes old, and at once when a token fits none of them. If
/// that does not help the token, the next such fetch waits ten seconds. Known keys outlast any
/// outage.
#[derive(Default)]
pub struct KeyCache {
    pace: Pace,
    sources: Mutex<HashMap<Url, Arc<Source>>>,
}

impl KeyCache {
    /// The token's claims, if a key at `jwks_url` signed it.
    ///
    /// No claim is checked: see [`crate::Checks`].
    pub async fn verify_signature(
        &self,
        http: &reqwest::Client,
        jwks_url: &Url,
        token: &str,
    ) -> Result<Claims, Rejection> {
        let token = Signed::parse(token)?;
        self.check(http, jwks_url, &token).await?;
        Ok(token.unverified.claims)
    }

    pub(crate) fn with_pace(pace: Pace) -> Self {
        Self {
            pace,
            sources: Mutex::default(),
        }
    }

    pub(crate) async fn check(
        &self,
        http: &reqwest::Client,
        url: &Url,
        token: &Signed<'_>,
    ) -> Result<(), Rejection> {
        let arrived_at = Instant::now();
        let source = self.source(url);

        let known = source
            .keys
            .get(fetch(http, url))
            .await
            .map_err(Rejection::KeysUnavailable)?;
        let Err(rejection) = known.check(token) else {
            return Ok(());
        };

        // Another caller's fetch may have ended while this one waited for its turn.
        let turn = source.keys.turn().await;
        if let Some(latest) = source.keys.copy() {
            if latest.asked_at >= arrived_at {
                return latest.document.check(token);
            }
            if !Arc::ptr_eq(&latest.document, &known) && latest.document.check(token).is_ok() {
                return Ok(());
            }
        }

        let is_unknown_key = matches!(rejection, Rejection::UnknownKey(_));
        let last_miss = if is_unknown_key {
            &source.unknown_key_miss
        } else {
            &source.known_key_miss
        };
        let is_paused = lock(last_miss).is_some_and(|at| at.elapsed() < self.pace.after_miss);
        if is_paused && !source.keys.is_failing() {
            return Err(rejection);
        }

        // Counted before the fetch, so that hanging up does not dodge the pause.
        *lock(last_miss) = Some(Instant::now());
        match source.keys.fetch_now(turn, fetch(http, url)).await {
            Ok(latest) => latest.check(token)?,
            // While the provider is down, an unknown key may be a new one.
            Err(cause) if is_unknown_key => return Err(Rejection::KeysUnavailable(cause)),
            Err(_) => return Err(rejection),
        }

        *lock(last_miss) = None;
        Ok(())
    }

    fn source(&self, url: &Url) -> Arc<Source> {
        lock(&self.sources)
            .entry(url.clone())
            .or_insert_with(|| Source::new(self.pace))
            .clone()
    }
}

/// The keys at one URL.
struct Source {
    keys: Arc<Remote<KeySet>>,
    /// When a fetch for an unknown `kid` last came to nothing.
    unknown_key_miss: Mutex<Option<Instant>>,
    /// The same for a known `kid` that did not verify. Some providers give a new key the old name.
    known_key_miss: Mutex<Option<Instant>>,
}

impl Source {
    fn new(pace: Pace) -> Arc<Self> {
        Arc::new(Self {
            keys: Remote::new(pace),
            unknown_key_miss: Mutex::default(),
            known_key_miss: Mutex::default(),
        })
    }
}

fn fetch(http: &reqwest::Client, url: &Url) -> impl Fetch<KeySet> + use<> {
    let http = http.clone();
    let url = url.clone();

    async move {
        let document = get_json(&http, &url, None)
            .await
            .map_err(|failure| failure.message)?;

        let place = &url[..url::Position::AfterPath];
        KeySet::from_jwks(&document).ok_or_else(|| format!("{place}: the reply is not a JWKS"))
    }
}
