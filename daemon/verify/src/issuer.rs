//! Everything that is fetched from one trusted issuer. Every URL comes from the config or its metadata.

use std::sync::{Arc, OnceLock};

use reqwest::StatusCode;
use url::Url;

use crate::claims::text;
use crate::http::discovery_urls;
use crate::rejection::quote;
use crate::remote::{Pace, Remote, get_json};
use crate::token::Signed;
use crate::{Claims, KeyCache, Rejection, Trust};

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

    pub(crate) async fn check_signature(&self, token: &Signed<'_>) -> Result<(), Rejection> {
        let url = self.jwks_url().await.map_err(Rejection::KeysUnavailable)?;
        self.keys
            .check(
                self.http().map_err(Rejection::KeysUnavailable)?,
                &url,
                token,
            )
            .await
    }

    /// What userinfo says of the token's bearer. `None` if there is no such endpoint or it refuses the token,
    /// as many do with one that is meant for an API.
    pub(crate) async fn userinfo(&self, token: &str) -> Result<Option<Claims>, String> {
        let url = match &self.trust.userinfo_url {
            Some(url) => Some(parse(url)?),
            None => self.metadata().await?.userinfo_url.clone(),
        };
        let Some(url) = url else { return Ok(None) };
        match get_json(self.http()?, &url, Some(token)).await {
            Ok(claims) => Ok(Some(claims)),
            Err(failure) => match failure.status {
                Some(
                    StatusCode::BAD_REQUEST | StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN,
                ) => Ok(None),
                _ => Err(failure.message),
            },
        }
    }

    async fn jwks_url(&self) -> Result<Url, String> {
        match &self.trust.jwks_url {
            Some(url) => parse(url),
            None => Ok(self.metadata().await?.jwks_url.clone()),
        }
    }

    async fn metadata(&self) -> Result<Arc<Metadata>, String> {
        self.metadata
            .get(discover(self.http()?.clone(), self.trust.issuer.clone()))
            .await
    }

    /// A failure is not remembered, so that mending `ca_file` needs no restart.
    fn http(&self) -> Result<&reqwest::Client, String> {
        if let Some(client) = self.http.get() {
            return Ok(client);
        }
        let client = self
            .trust
            .client_options()
            .build()
            .map_err(|cause| cause.to_string())?;
        Ok(self.http.get_or_init(|| client))
    }
}

struct Metadata {
    jwks_url: Url,
    userinfo_url: Option<Url>,
}

async fn discover(http: reqwest::Client, issuer: String) -> Result<Metadata, String> {
    let mut first_failure: Option<String> = None;
    for url in discovery_urls(&parse(&issuer)?) {
        let cause = match get_json(&http, &url, None).await {
            Ok(document) => match read_metadata(&document, &issuer) {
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

fn read_metadata(document: &Claims, issuer: &str) -> Result<Metadata, String> {
    let named = text(document, "issuer").unwrap_or_default();
    if named != issuer {
        return Err(format!(
            "it is for the issuer {}; correct `issuer`, or set `jwks_url`",
            quote(named)
        ));
    }
    let url = |name: &str| Url::parse(text(document, name)?).ok();
    let jwks_url = url("jwks_uri").ok_or("it has no `jwks_uri`; set `jwks_url`")?;
    Ok(Metadata {
        jwks_url,
        userinfo_url: url("userinfo_endpoint"),
    })
}

fn parse(url: &str) -> Result<Url, String> {
    Url::parse(url).map_err(|cause| format!("a configured URL is not valid: {cause}"))
}
