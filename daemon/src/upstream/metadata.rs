//! Discovery: what a provider says of itself, under what the config overrides.

use std::collections::HashMap;
use std::time::Duration;

use authd_proto::{Error, Reason, Result};
use authd_verify::Claims;
use parking_lot::Mutex;
use url::Url;

use super::http::configured;
use super::{Failure, Http, Request, Timing};
use crate::clock::Moment;
use crate::config::Provider;
use crate::json::{fields, text};

/// After this a document is fetched again. The old one stays in use if that fails.
const MAX_AGE: Duration = Duration::from_secs(3600);

const TENANT_PLACEHOLDER: &str = "{tenantid}";

#[derive(Clone, Debug, Default)]
pub(crate) struct Metadata {
    /// Exactly as advertised.
    pub issuer: String,
    pub authorization: Option<Url>,
    pub token: Option<Url>,
    pub device_authorization: Option<Url>,
    pub revocation: Option<Url>,
    pub jwks: Option<Url>,
    pub registration: Option<Url>,
    /// Empty if not stated.
    pub scopes: Vec<String>,
    pub client_auth_methods: Vec<String>,
    pub grants: Vec<String>,
    /// Whether the provider promises RFC 9207's `iss` in every redirect.
    pub sends_iss: bool,
}

impl Metadata {
    pub(crate) fn new(provider: &Provider, document: &Claims) -> Self {
        let url = |overridden: &Option<Url>, key: &str| {
            overridden
                .clone()
                .or_else(|| Url::parse(&text(document, key)?).ok())
        };
        let list = |key: &str| {
            document
                .get(key)
                .map(authd_verify::names)
                .unwrap_or_default()
        };
        let set = &provider.endpoints;
        Self {
            issuer: text(document, "issuer").unwrap_or_else(|| provider.issuer.clone()),
            authorization: url(&set.authorization, "authorization_endpoint"),
            token: url(&set.token, "token_endpoint"),
            device_authorization: url(&set.device_authorization, "device_authorization_endpoint"),
            revocation: url(&set.revocation, "revocation_endpoint"),
            jwks: url(&set.jwks, "jwks_uri"),
            registration: url(&set.registration, "registration_endpoint"),
            scopes: list("scopes_supported"),
            client_auth_methods: list("token_endpoint_auth_methods_supported"),
            grants: list("grant_types_supported"),
            sends_iss: document.get("authorization_response_iss_parameter_supported")
                == Some(&true.into()),
        }
    }

    /// Whether `issuer`, from a redirect, is this provider.
    pub(crate) fn is_issuer(&self, issuer: &str) -> bool {
        issuer == self.issuer || fills_tenant(&self.issuer, issuer)
    }

    /// The issuer that an ID token of tenant `tid` must name.
    pub(crate) fn issuer_for(&self, tid: Option<&str>) -> Option<String> {
        if self.issuer.contains(TENANT_PLACEHOLDER) {
            tid.map(|tid| self.issuer.replace(TENANT_PLACEHOLDER, tid))
                .filter(|it| self.is_issuer(it))
        } else {
            Some(self.issuer.clone())
        }
    }
}

/// An endpoint that must be there, with `key` its name under `[endpoints]`.
pub(crate) fn required(provider: &Provider, key: &str, url: Option<&Url>) -> Result<Url> {
    match url {
        Some(url) if authd_verify::http::is_secure(url) => Ok(url.clone()),
        _ => Err(Error::new(
            Reason::Config,
            format!("`{}` advertises no https `{key}` endpoint", provider.name),
        )
        .with_remedy(format!(
            "if it has one, set `{key}` under [provider.{}.endpoints]",
            provider.name
        ))),
    }
}

#[derive(Default)]
pub(crate) struct Discovery {
    /// By issuer.
    documents: Mutex<HashMap<String, (Moment, Claims)>>,
}

impl Discovery {
    pub(crate) async fn metadata(
        &self,
        http: &Http,
        provider: &Provider,
    ) -> Result<Metadata, Failure> {
        if !provider.discovery || !provider.method.is_oauth() {
            return Ok(Metadata::new(provider, &Claims::new()));
        }
        let (now, cached) = (
            http.clock.now().moment,
            self.documents.lock().get(&provider.issuer).cloned(),
        );
        let stale = match cached {
            Some((fetched, document)) if now.since(fetched) < MAX_AGE => {
                return Ok(interpret(provider, Some(&document))?);
            }
            cached => cached.map(|(_, document)| document),
        };
        match (fetch(http, provider).await, stale) {
            (Ok(Some((document, _))), _) => {
                let metadata = interpret(provider, Some(&document))?;
                self.documents
                    .lock()
                    .insert(provider.issuer.clone(), (now, document));
                Ok(metadata)
            }
            // A portal's page in its place does not mean that the document is gone.
            (_, Some(stale)) => Ok(interpret(provider, Some(&stale))?),
            (Ok(None), None) => Ok(interpret(provider, None)?),
            (Err(failure), None) => Err(failure),
        }
    }
}

/// Tries each place where the issuer's document may be. `None` means that it is in none of them.
pub(crate) async fn fetch(
    http: &Http,
    provider: &Provider,
) -> Result<Option<(Claims, Timing)>, Failure> {
    let mut outage: Option<Failure> = None;
    for url in
        authd_verify::http::discovery_urls(&configured(provider, "issuer", Some(&provider.issuer))?)
    {
        let answer = http.send(provider, &Request::get(url)).await?;
        let (status, timing) = (answer.status, answer.timing);
        match answer
            .accept(crate::upstream::Endpoint::Other, &[])
            .map(fields)
        {
            Ok(document) if document.contains_key("issuer") => return Ok(Some((document, timing))),
            Err(failure) if matches!(status, 407 | 408 | 429 | 500..) => {
                outage = outage.or(Some(failure));
            }
            _ => {}
        }
    }
    outage.map_or(Ok(None), Err)
}

/// Checks that a document is the configured issuer's, and lays the overrides on it.
pub(crate) fn interpret(provider: &Provider, document: Option<&Claims>) -> Result<Metadata> {
    let Provider { name, issuer, .. } = provider;
    if document.is_none() && provider.endpoints.token.is_none() {
        return Err(Error::new(
            Reason::Config,
            format!("{issuer} has no OpenID Connect or RFC 8414 metadata"),
        )
        .with_remedy(format!(
            "check `issuer`, or list the endpoints under [provider.{name}.endpoints]"
        )));
    }
    let metadata = Metadata::new(provider, document.unwrap_or(&Claims::new()));
    let (advertised, configured) = (
        metadata.issuer.trim_end_matches('/'),
        issuer.trim_end_matches('/'),
    );
    if advertised == configured
        || (provider.preset.as_deref() == Some("entra") && fills_tenant(advertised, configured))
    {
        return Ok(metadata);
    }
    let remedy = if advertised.contains(TENANT_PLACEHOLDER) {
        "if this is Microsoft Entra, use the `entra` preset"
    } else {
        "if you trust that issuer, configure it exactly so"
    };
    let message = format!(
        "the provider at {issuer} says that its issuer is {}",
        metadata.issuer
    );
    Err(Error::new(Reason::Config, message).with_remedy(remedy))
}

/// Whether `issuer` is `template` with one path segment in the placeholder's place.
fn fills_tenant(template: &str, issuer: &str) -> bool {
    let tenant = template
        .split_once(TENANT_PLACEHOLDER)
        .filter(|(before, _)| before.ends_with('/') && !before.ends_with("//"))
        .and_then(|(before, after)| issuer.strip_prefix(before)?.strip_suffix(after));
    tenant.is_some_and(|tenant| !tenant.is_empty() && !tenant.contains(['/', '{']))
}
