//! Finding a provider's metadata, and keeping it.

use std::collections::HashMap;
use std::time::Duration;

use authd_proto::{Error, Reason, Result};
use authd_verify::http::discovery_urls;
use parking_lot::Mutex;
use url::Url;

use super::{Endpoint, Failure, Http, Metadata, Request, Timing, configured};
use crate::clock::Moment;
use crate::config::Provider;
use crate::json::{JsonObject, fields};

/// After this a document is fetched again. The old one stays in use if that fails.
const MAX_AGE: Duration = Duration::from_secs(3600);

/// Redirects that are followed, all within the issuer's origin.
const MAX_REDIRECTS: usize = 3;

/// The wait for a second document, which a login can do without.
const SUPPLEMENT_TIMEOUT: Duration = Duration::from_secs(5);

const OPENID_PLACE: &str = "/.well-known/openid-configuration";

/// What is at the places where an issuer's metadata may be.
#[derive(Clone)]
pub(crate) enum Discovered {
    Document(Document),
    /// A redirect that is not followed.
    Redirect {
        from: Url,
        to: Url,
    },
    Nothing,
}

/// An OpenID configuration, or RFC 8414 metadata.
#[derive(Clone)]
pub(crate) struct Document {
    pub fields: JsonObject,
    pub timing: Timing,
    is_openid: bool,
    /// Whether the RFC 8414 document has been looked for.
    is_supplemented: bool,
}

impl Document {
    /// Whether it lacks an endpoint that this provider would use, and the other document may have it.
    fn may_gain_an_endpoint(&self, provider: &Provider) -> bool {
        let endpoints = [
            ("device_authorization_endpoint", true),
            ("revocation_endpoint", true),
            (
                "pushed_authorization_request_endpoint",
                provider.pushed_requests,
            ),
            ("registration_endpoint", provider.registered),
        ];
        let lacks_one = endpoints
            .iter()
            .any(|(field, is_used)| *is_used && !self.fields.contains_key(*field));
        lacks_one && self.is_openid && !self.is_supplemented
    }
}

impl Discovered {
    /// Tries each place in turn.
    pub(crate) async fn fetch(http: &Http, provider: &Provider) -> Result<Self, Failure> {
        let mut best = Ok(Self::Nothing);
        for place in places(provider)? {
            match look_at(http, provider, place, provider.timeout).await {
                Ok(document @ Self::Document(_)) => return Ok(document),
                Err(
                    failure @ (Failure::NotSent { .. } | Failure::NoReply(_) | Failure::Local(_)),
                ) => {
                    return Err(failure);
                }
                // The first outage or redirect says more than any later "not found".
                other if matches!(best, Ok(Self::Nothing)) => best = other,
                _ => {}
            }
        }
        best
    }

    pub(crate) fn document(&self) -> Option<&Document> {
        match self {
            Self::Document(document) => Some(document),
            _ => None,
        }
    }

    /// The provider's metadata, if this is its issuer's or the config names the endpoints.
    pub(crate) fn metadata(&self, provider: &Provider) -> Result<Metadata> {
        let issuer = &provider.issuer;
        match self {
            Self::Document(document) => {
                let mut metadata = Metadata::new(provider, &document.fields);
                metadata.is_openid = document.is_openid;
                metadata.check_issuer(provider)?;
                Ok(metadata)
            }
            _ if provider.endpoints.token.is_some() => Ok(configured_metadata(provider)),
            Self::Redirect { from, to } => {
                let message = format!("{from} redirects to {to}, which is not followed");
                let remedy =
                    "if that is where the provider has moved, use its URL there as the issuer";
                Err(Error::new(Reason::Config, message).with_remedy(remedy))
            }
            Self::Nothing => {
                let message = format!("{issuer} has no OpenID Connect or RFC 8414 metadata");
                Err(Error::new(Reason::Config, message).with_remedy(format!(
                    "correct the issuer with {}, or name each endpoint, as with {}",
                    provider.setter("issuer=URL"),
                    provider.setter("endpoints.token=URL")
                )))
            }
        }
    }

    /// Fills the gaps of an OpenID configuration from the same issuer's RFC 8414 document.
    pub(crate) async fn supplement(&mut self, http: &Http, provider: &Provider) {
        let Self::Document(document) = self else {
            return;
        };
        if !document.may_gain_an_endpoint(provider) {
            return;
        }
        document.is_supplemented = true;

        let mut places = places(provider).unwrap_or_default();
        places.retain(|place| !is_openid_place(place));
        let timeout = provider.timeout.min(SUPPLEMENT_TIMEOUT);

        for place in places {
            if let Ok(Self::Document(other)) = look_at(http, provider, place, timeout).await
                && other.fields.get("issuer") == document.fields.get("issuer")
            {
                for (field, value) in other.fields {
                    document.fields.entry(field).or_insert(value);
                }
                return;
            }
        }
    }
}

/// The documents that have been fetched, by issuer.
#[derive(Default)]
pub(super) struct Discovery {
    documents: Mutex<HashMap<String, Cached>>,
}

#[derive(Clone)]
struct Cached {
    found: Discovered,
    fetched: Moment,
}

impl Discovery {
    /// The metadata of the provider's first document, which is all that getting tokens needs.
    pub(super) async fn metadata(
        &self,
        http: &Http,
        provider: &Provider,
    ) -> Result<Metadata, Failure> {
        if !provider.discovery || !provider.method.is_oauth() {
            return Ok(configured_metadata(provider));
        }
        Ok(self
            .lookup(http, provider)
            .await?
            .found
            .metadata(provider)?)
    }

    /// The metadata with every endpoint that the provider publishes, in either document.
    pub(super) async fn full_metadata(
        &self,
        http: &Http,
        provider: &Provider,
    ) -> Result<Metadata, Failure> {
        if !provider.discovery || !provider.method.is_oauth() {
            return Ok(configured_metadata(provider));
        }

        let mut cached = self.lookup(http, provider).await?;
        cached.found.supplement(http, provider).await;
        self.keep(provider, &cached);
        Ok(cached.found.metadata(provider)?)
    }

    async fn lookup(&self, http: &Http, provider: &Provider) -> Result<Cached, Failure> {
        let now = http.clock.moment();
        let old = self.documents.lock().get(&provider.issuer).cloned();
        if let Some(old) = &old
            && now.since(old.fetched) < MAX_AGE
        {
            return Ok(old.clone());
        }

        let fetched = Discovered::fetch(http, provider).await;
        // A portal's page in its place does not mean that the document is gone.
        if let Some(old) = old
            && !matches!(fetched, Ok(Discovered::Document(_)))
        {
            return Ok(old);
        }

        let new = Cached {
            found: fetched?,
            fetched: now,
        };
        self.keep(provider, &new);
        Ok(new)
    }

    /// Keeps a document, unless it is another issuer's.
    fn keep(&self, provider: &Provider, cached: &Cached) {
        if cached.found.document().is_some() && cached.found.metadata(provider).is_ok() {
            let mut documents = self.documents.lock();
            documents.insert(provider.issuer.clone(), cached.clone());
        }
    }
}

fn configured_metadata(provider: &Provider) -> Metadata {
    Metadata {
        // Keys are configured only to check ID tokens.
        is_openid: provider.endpoints.jwks.is_some(),
        ..Metadata::new(provider, &JsonObject::new())
    }
}

fn places(provider: &Provider) -> Result<Vec<Url>> {
    let issuer = configured(provider, "issuer", Some(&provider.issuer))?;
    Ok(discovery_urls(&issuer))
}

fn is_openid_place(place: &Url) -> bool {
    place.path().contains(OPENID_PLACE)
}

/// Asks one place. An answer that is neither a document nor an outage counts as nothing.
async fn look_at(
    http: &Http,
    provider: &Provider,
    place: Url,
    timeout: Duration,
) -> Result<Discovered, Failure> {
    let mut url = place.clone();
    for _ in 0..=MAX_REDIRECTS {
        let response = http
            .send(provider, &Request::get(url.clone()).timeout(timeout))
            .await?;

        let location = response.location.as_deref();
        let target = location.and_then(|location| url.join(location).ok());
        if let (300..400, Some(target)) = (response.status, target) {
            url = target;
            if url.origin() == place.origin() {
                continue;
            }
            break;
        }

        return match response.accept(Endpoint::Other, &[]).map(fields) {
            Ok(fields) if fields.contains_key("issuer") => Ok(Discovered::Document(Document {
                fields,
                timing: response.timing,
                is_openid: is_openid_place(&place),
                is_supplemented: false,
            })),
            Err(failure) if matches!(response.status, 407 | 408 | 429 | 500..) => Err(failure),
            _ => Ok(Discovered::Nothing),
        };
    }

    // A sign-in portal's query can be long, and says nothing of where the metadata is.
    url.set_query(None);
    Ok(Discovered::Redirect {
        from: place,
        to: url,
    })
}
