//! What a provider sends back through the browser.

use secrecy::SecretString;
use tokio::sync::oneshot;

use super::page::Page;
use crate::upstream::{Failure, Refusal};

/// The parameters of a redirect.
#[derive(Debug, Default)]
pub(crate) struct Redirect {
    pub code: Option<SecretString>,
    pub error: Option<String>,
    pub description: Option<String>,
    pub issuer: Option<String>,
    state: Option<String>,
    /// Whether a parameter came twice, so that it is unclear which one counts.
    has_repeats: bool,
}

impl Redirect {
    /// Reads a URL, or just its query, with whatever a terminal or a person put around it.
    pub(crate) fn parse(text: &str) -> Self {
        let text = text.trim().trim_matches(['"', '\'', '<', '>']);
        let query = text.split_once('?').map_or(text, |(_, query)| query);
        let query = query.split_once('#').map_or(query, |(query, _)| query);

        let mut redirect = Self::default();
        for (name, value) in url::form_urlencoded::parse(query.as_bytes()) {
            let value = value.into_owned();
            let is_repeat = match &*name {
                "code" => redirect.code.replace(value.into()).is_some(),
                "error" => redirect.error.replace(value).is_some(),
                "error_description" => redirect.description.replace(value).is_some(),
                "iss" => redirect.issuer.replace(value).is_some(),
                "state" => redirect.state.replace(value).is_some(),
                _ => false,
            };
            redirect.has_repeats |= is_repeat;
        }
        redirect
    }

    /// Why this is not the answer to the login that has `state`, if it is not.
    pub(crate) fn fault(&self, state: &SecretString) -> Option<&'static str> {
        if self.code.is_none() && self.error.is_none() {
            return Some("that URL has no `code` in it");
        }

        let theirs = self.state.as_deref();
        let has_our_state = theirs.is_some_and(|theirs| crate::secret::equals(state, theirs));
        if self.has_repeats || !has_our_state {
            return Some("that URL belongs to another login: its `state` differs");
        }
        None
    }

    /// The authorization code, or the provider's error.
    pub(super) fn outcome(&self) -> Result<SecretString, Failure> {
        if let (Some(code), None) = (&self.code, &self.error) {
            return Ok(code.clone());
        }

        let refusal = Refusal {
            status: 400,
            code: self.error.clone().unwrap_or_default(),
            description: self.description.clone().unwrap_or_default(),
        };
        Err(match refusal.code.as_str() {
            "server_error" | "temporarily_unavailable" => Failure::unavailable(refusal.to_string()),
            _ => Failure::Refused(refusal),
        })
    }
}

/// A redirect, with whoever waits to hear what came of it.
pub(crate) struct Arrival {
    pub redirect: Redirect,
    pub route: Route,
    page: oneshot::Sender<Page>,
}

/// How a redirect reached the daemon.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Route {
    Callback,
    Pasted,
}

impl Arrival {
    /// An arrival of the redirect to `url`, and the page that will answer it.
    pub(super) fn new(url: &str, route: Route) -> (Self, oneshot::Receiver<Page>) {
        let (page, answered) = oneshot::channel();
        let arrival = Self {
            redirect: Redirect::parse(url),
            route,
            page,
        };
        (arrival, answered)
    }

    pub(super) fn answer(self, page: Page) {
        // The browser may have left.
        let _ = self.page.send(page);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_redirect_with_our_state_once_is_ours() {
        for (text, is_ours) in [
            ("http://127.0.0.1:1/callback?code=c&state=s", true),
            (" \"http://127.0.0.1:1/?state=s&code=c#_=_\"\r\n", true),
            ("error=access_denied&state=s", true),
            ("?code=c&state=other", false),
            ("?code=c", false),
            ("?state=s", false),
            ("?code=c&state=other&state=s", false),
        ] {
            let fault = Redirect::parse(text).fault(&"s".into());
            assert_eq!(fault.is_none(), is_ours, "{text}");
        }
    }
}
