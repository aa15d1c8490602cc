//! The web app that a request is for, and what the request's headers say of where it came from.

use authd_verify::Trust;
use http::header::{ACCEPT, HOST, ORIGIN};
use http::{HeaderMap, HeaderName, StatusCode};
use url::Url;

use super::LOGIN_PATH;
use crate::config::{Browser, Config, Origin};
use crate::service::files::Snapshot;
use crate::service::refusal::Refusal;
use crate::signing_keys::SigningKeys;

/// The longest address to return to. It travels in a cookie and in a form.
const MAX_RETURN_BYTES: usize = 1024;

const FETCH_MODE: HeaderName = HeaderName::from_static("sec-fetch-mode");
const FETCH_SITE: HeaderName = HeaderName::from_static("sec-fetch-site");

/// One of the configured web apps.
#[derive(Clone, Copy)]
pub(super) struct Site<'a> {
    pub origin: &'a Origin,
    pub config: &'a Config,
    pub settings: &'a Browser,
    pub keys: &'a SigningKeys,
    /// The table of the provider that people sign in at, and its name.
    pub trust: &'a Trust,
    pub trust_name: &'a str,
}

impl<'a> Site<'a> {
    /// The app that the request's `Host` names.
    pub(super) fn of(files: &'a Snapshot, headers: &HeaderMap) -> Result<Self, Refusal> {
        let config = &*files.config;
        let settings = config.browser.as_ref().ok_or_else(Refusal::not_found)?;
        let (trust_name, trust) = config
            .chosen_trust(settings.trust.as_deref())
            .ok_or_else(Refusal::not_found)?;

        let host = text(headers, &HOST).unwrap_or_default();
        let origin = settings.origins.iter().find(|origin| origin.has_host(host));
        let origin = origin.ok_or_else(|| {
            let cause = "this address is not among the `origins` under [browser]; \
                         add it, or have the proxy pass on the browser's `Host` header";
            Refusal::new(StatusCode::BAD_REQUEST, "unknown_origin", cause)
        })?;

        Ok(Self {
            origin,
            config,
            settings,
            keys: &files.keys,
            trust,
            trust_name,
        })
    }

    /// Where to send the browser afterwards: a path here, or a URL at any of the apps.
    pub(super) fn return_address(self, given: Option<&str>) -> Result<Url, Refusal> {
        let url = self.origin.root().join(given.unwrap_or_default()).ok();
        let url = url.filter(|url| self.settings.origins.iter().any(|origin| origin.holds(url)));

        match url {
            Some(url) if url.as_str().len() <= MAX_RETURN_BYTES => Ok(url),
            // Signing in matters more than where it ends.
            Some(_) => Ok(self.origin.root().clone()),
            None => Err(Refusal::new(
                StatusCode::BAD_REQUEST,
                "bad_return_address",
                "the address to return to is not at one of the `origins` under [browser]",
            )),
        }
    }

    /// The page that signs a person in, or lets them choose an org, and then goes to `return_to`.
    pub(super) fn login_url(self, return_to: Option<&Url>) -> String {
        let mut url = self.origin.url(LOGIN_PATH);
        if let Some(address) = return_to {
            url.query_pairs_mut()
                .append_pair("return_to", address.as_str());
        }
        url.into()
    }

    /// Refuses a request that does not show that one of this app's own pages made it.
    pub(super) fn require_same_origin(self, headers: &HeaderMap) -> Result<(), Refusal> {
        let is_ours = match text(headers, &ORIGIN) {
            // A page with `Referrer-Policy: no-referrer` hides its origin even from itself.
            None | Some("null") => text(headers, &FETCH_SITE) == Some("same-origin"),
            Some(origin) => origin == self.origin.as_str(),
        };

        if !is_ours {
            let cause = format!("only a page at {} may make this request", self.origin);
            return Err(Refusal::forbidden("cross_origin", cause));
        }
        Ok(())
    }
}

/// Whether a person is opening a page, and so can be sent to another. A script cannot.
pub(super) fn is_navigation(headers: &HeaderMap) -> bool {
    match text(headers, &FETCH_MODE) {
        Some(mode) => mode == "navigate",
        None => text(headers, &ACCEPT).is_some_and(|types| types.contains("text/html")),
    }
}

pub(super) fn text<'a>(headers: &'a HeaderMap, name: &HeaderName) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}
