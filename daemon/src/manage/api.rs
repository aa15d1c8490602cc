//! Asking an API how to get its tokens.

use authd_proto::{Error, Reason, Result};
use authd_verify::http::{bearer_parameter, is_secure};
use serde_json::json;
use url::{Host, Url};

use super::resource::ProtectedResource;
use crate::config::{Provider, Words};
use crate::json::{JsonObject, fields};
use crate::upstream::{Http, Request, configured};

const METADATA_PLACE: &str = "/.well-known/oauth-protected-resource";

/// The URL that was given, taken as an API's.
pub(super) struct Api<'a> {
    pub http: &'a Http,
    pub url: Url,
    /// It has the URL as its issuer, and the network settings.
    provider: &'a Provider,
}

/// How an API answers a request that has no token.
#[derive(Default)]
pub(super) struct Challenge {
    pub asks_for_token: bool,
    pub scopes: Vec<String>,
    metadata_url: Option<String>,
}

impl<'a> Api<'a> {
    pub(super) fn new(http: &'a Http, provider: &'a Provider) -> Result<Self> {
        let url = configured(provider, "issuer", Some(&provider.issuer))?;
        Ok(Self {
            http,
            url,
            provider,
        })
    }

    /// The URL as it was given.
    pub(super) fn written(&self) -> &str {
        &self.provider.issuer
    }

    /// Posts a request that changes nothing. An MCP server need not answer any other method.
    pub(super) async fn probe(&self) -> Challenge {
        // Many servers let `initialize` through without a token.
        let message = json!({"jsonrpc": "2.0", "id": 1, "method": "tools/list"});
        self.challenge(Request::json(self.url.clone(), fields(message)))
            .await
    }

    /// The RFC 9728 metadata: where a challenge points, at the URL's own place, or at the root.
    pub(super) async fn metadata(
        &self,
        challenge: &Challenge,
    ) -> Result<Option<ProtectedResource>> {
        let mut document = self.named_by(challenge).await;
        if document.is_none() {
            document = self.at_own_place().await;
        }
        if document.is_none() && !challenge.asks_for_token {
            let to_get = self.challenge(Request::get(self.url.clone())).await;
            if let Some(document) = self.named_by(&to_get).await {
                return ProtectedResource::read(self, document, &to_get).map(Some);
            }
        }
        if document.is_none() {
            document = self.well_known("").await;
        }

        document
            .map(|document| ProtectedResource::read(self, document, challenge))
            .transpose()
    }

    /// The RFC 9728 metadata of exactly this URL, if it has any.
    pub(super) async fn own_metadata(&self) -> Option<ProtectedResource> {
        let document = self.at_own_place().await?;
        let resource = ProtectedResource::read(self, document, &Challenge::default()).ok()?;
        resource.is_exactly(&self.url).then_some(resource)
    }

    /// The JSON object at a URL, if it has one.
    pub(super) async fn get(&self, url: &str) -> Option<JsonObject> {
        let request = Request::get(Url::parse(url).ok()?);
        let (body, _) = self.http.call(self.provider, request).await.ok()?;
        Some(fields(body))
    }

    /// Checks a URL that the API names. A remote one must not point the daemon at this machine.
    pub(super) fn check_named(&self, url: &str) -> Result<()> {
        match Url::parse(url) {
            Ok(url) if is_secure(&url) && (is_local(&self.url) || !is_local(&url)) => Ok(()),
            _ => Err(self.unusable("it names an issuer that is not a remote https URL")),
        }
    }

    pub(super) fn unusable(&self, cause: &str) -> Error {
        let message = format!("cannot set up from {}: {cause}", self.url);
        Error::new(Reason::Config, message).with_remedy("give the issuer's URL and --client-id")
    }

    async fn challenge(&self, request: Request) -> Challenge {
        let Ok(response) = self.http.send(self.provider, &request).await else {
            return Challenge::default();
        };

        let header = &response.challenge;
        Challenge {
            asks_for_token: response.status == 401,
            scopes: Words::split(&bearer_parameter(header, "scope")).to_vec(),
            metadata_url: bearer_parameter(header, "resource_metadata"),
        }
    }

    async fn named_by(&self, challenge: &Challenge) -> Option<JsonObject> {
        let url = self.url.join(challenge.metadata_url.as_deref()?).ok()?;
        self.check_named(url.as_str()).ok()?;
        self.metadata_at(&url).await
    }

    async fn at_own_place(&self) -> Option<JsonObject> {
        self.well_known(self.url.path().trim_end_matches('/')).await
    }

    async fn well_known(&self, path: &str) -> Option<JsonObject> {
        let url = self.url.join(&format!("{METADATA_PLACE}{path}")).ok()?;
        self.metadata_at(&url).await
    }

    async fn metadata_at(&self, url: &Url) -> Option<JsonObject> {
        let document = self.get(url.as_str()).await?;
        document.contains_key("resource").then_some(document)
    }
}

fn is_local(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => {
            name.trim_end_matches('.').rsplit('.').next() == Some("localhost")
        }
        Some(Host::Ipv4(address)) => address.is_loopback() || address.is_unspecified(),
        Some(Host::Ipv6(address)) => {
            address.to_canonical().is_loopback() || address.is_unspecified()
        }
        None => false,
    }
}
