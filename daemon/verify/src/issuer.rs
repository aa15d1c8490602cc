//! One trusted issuer, and all that is fetched from it. Every URL comes from the config or from
//! its metadata.

use std::sync::{Arc, OnceLock};

use reqwest::StatusCode;
use url::Url;

use crate::claims::text;
use crate::http::{discovery_urls, get_json};
use crate::rejection::quote;
use crate::remote::{Pace, Remote};
use crate::token::Signed;
use crate::{Checks, JsonObject, KeyCache, Rejection, Trust};

/// How userinfo says that it does not take a token.
const REFUSALS: [StatusCode; 3] = [
    StatusCode::BAD_REQUEST,
    StatusCode::UNAUTHORIZED,
    StatusCode::FORBIDDEN,
];

pub(crate) struct Issuer {
    pub trust: Trust,
    http: OnceLock<reqwest::Client>,
    metadata: Arc<Remote<Metadata>>,
    keys: KeyCache,
}

impl Issuer {
    pub(crate) fn new(trust: Trust, pace: Pace) -> Self {
        Self {
            trust,
            http: OnceLock::new(),
            metadata: Remote::new(pace),
            keys: KeyCache::with_pace(pace),
        }
    }

    /// What this issuer's tokens for one of `audiences` must say.
    pub(crate) fn checks<'a>(&'a self, audiences: &'a [String]) -> Checks<'a> {
        Checks {
            issuer: &self.trust.issuer,
            audiences,
            leeway: self.trust.leeway(),
        }
    }

    /// Checks that one of the issuer's keys signed the token, by an algorithm that is allowed.
    pub(crate) async fn check_signature(&self, token: &Signed<'_>) -> Result<(), Rejection> {
        if !self.trust.allows_algorithm(token.algorithm) {
            let name = token.unverified.algorithm_name();
            return Err(Rejection::Algorithm(quote(name)));
        }

        let url = self.jwks_url().await.map_err(Rejection::KeysUnavailable)?;
        let http = self.http().map_err(Rejection::KeysUnavailable)?;
        self.keys.check(http, &url, token).await
    }

    /// What userinfo says of the token's bearer. `None` if there is no such endpoint or it refuses
    /// the token, as many do with one that is meant for an API.
    pub(crate) async fn userinfo(&self, token: &str) -> Result<Option<JsonObject>, String> {
        let Some(url) = self.userinfo_url().await? else {
            return Ok(None);
        };

        match get_json(self.http()?, &url, Some(token)).await {
            Ok(reply) => Ok(Some(reply)),
            Err(failure) if failure.status.is_some_and(|it| REFUSALS.contains(&it)) => Ok(None),
            Err(failure) => Err(failure.message),
        }
    }

    pub(crate) async fn metadata(&self) -> Result<Arc<Metadata>, String> {
        let fetch = discover(self.http()?.clone(), self.trust.issuer.clone());
        self.metadata.get(fetch).await
    }

    /// The HTTP client. A failure is not remembered, so that mending `ca_file` needs no restart.
    pub(crate) fn http(&self) -> Result<&reqwest::Client, String> {
        if let Some(client) = self.http.get() {
            return Ok(client);
        }

        let options = self.trust.client_options();
        let client = options.build().map_err(|cause| cause.to_string())?;
        Ok(self.http.get_or_init(|| client))
    }

    async fn jwks_url(&self) -> Result<Url, String> {
        match &self.trust.jwks_url {
            Some(url) => parse(url),
            None => Ok(self.metadata().await?.jwks_url.clone()),
        }
    }

    async fn userinfo_url(&self) -> Result<Option<Url>, String> {
        match &self.trust.userinfo_url {
            Some(url) => parse(url).map(Some),
            None if self.trust.has_metadata() => {
                Ok(self.metadata().await?.url("userinfo_endpoint"))
            }
            None => Ok(None),
        }
    }
}

/// An issuer's own metadata document.
pub(crate) struct Metadata {
    pub document: JsonObject,
    jwks_url: Url,
}

impl Metadata {
    pub(crate) fn url(&self, name: &str) -> Option<Url> {
        Url::parse(text(&self.document, name)?).ok()
    }

    fn read(document: JsonObject, issuer: &str) -> Result<Self, String> {
        let named = text(&document, "issuer").unwrap_or_default();
        if named != issuer {
            return Err(format!(
                "it is for the issuer {}; correct `issuer`, or set `jwks_url`",
                quote(named)
            ));
        }

        let jwks_url = text(&document, "jwks_uri")
            .and_then(|url| Url::parse(url).ok())
            .ok_or("it has no `jwks_uri`; set `jwks_url`")?;
        Ok(Self { document, jwks_url })
    }
}

/// Tries each place where the metadata may be. If none has it, the first failure is the one told.
async fn discover(http: reqwest::Client, issuer: String) -> Result<Metadata, String> {
    let mut first_failure: Option<String> = None;

    for url in discovery_urls(&parse(&issuer)?) {
        let cause = match get_json(&http, &url, None).await {
            Ok(document) => match Metadata::read(document, &issuer) {
                Ok(metadata) => return Ok(metadata),
                Err(cause) => format!("{url}: {cause}"),
            },
            // The other places are on the same host, and would only take as long to fail.
            Err(failure) if failure.status.is_none() => return Err(failure.message),
            Err(failure) => failure.message,
        };
        first_failure.get_or_insert(cause);
    }

    Err(first_failure.unwrap_or_default())
}

fn parse(url: &str) -> Result<Url, String> {
    Url::parse(url).map_err(|cause| format!("a configured URL is not valid: {cause}"))
}
