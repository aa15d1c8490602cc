//! What the browser is shown.

use authd_proto::v1::LoginStatus;
use authd_proto::{Result, printable};
use bytes::Bytes;
use http::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, LOCATION, REFERRER_POLICY,
};
use http::{HeaderName, HeaderValue, Response, StatusCode};
use http_body_util::Full;
use url::Url;

const RED: &str = "#c0392b";
const GREEN: &str = "#1e8449";

const HEADERS: [(HeaderName, &str); 4] = [
    (CONTENT_TYPE, "text/html; charset=utf-8"),
    (
        CONTENT_SECURITY_POLICY,
        "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'",
    ),
    (CACHE_CONTROL, "no-store"),
    (REFERRER_POLICY, "no-referrer"),
];

pub(super) enum Page {
    SignedIn {
        provider: String,
        /// Empty if the provider named nobody.
        person: String,
    },
    Failed(String),
    /// A request that is not this login's, which goes on.
    Stray(String),
    NotFound,
    /// Back to the provider for another try.
    Forward(Url),
}

impl Page {
    pub(super) fn of(result: &Result<LoginStatus>) -> Self {
        match result {
            Ok(login) => Self::SignedIn {
                provider: login.provider.clone(),
                person: if login.name.is_empty() {
                    login.subject.clone()
                } else {
                    login.name.clone()
                },
            },
            Err(error) => Self::Failed(error.to_string()),
        }
    }

    pub(super) fn response(self) -> Response<Full<Bytes>> {
        let mut response = Response::new(Full::from(self.html()));
        *response.status_mut() = self.status();

        let headers = response.headers_mut();
        for (name, value) in HEADERS {
            headers.insert(name, HeaderValue::from_static(value));
        }
        if let Self::Forward(url) = &self
            && let Ok(location) = HeaderValue::from_str(url.as_str())
        {
            headers.insert(LOCATION, location);
        }
        response
    }

    fn status(&self) -> StatusCode {
        match self {
            Self::SignedIn { .. } => StatusCode::OK,
            Self::Failed(_) | Self::Stray(_) => StatusCode::BAD_REQUEST,
            Self::NotFound => StatusCode::NOT_FOUND,
            Self::Forward(_) => StatusCode::SEE_OTHER,
        }
    }

    fn html(&self) -> String {
        let (title, next_step) = match self {
            Self::SignedIn { .. } => ("Signed in", "You can close this tab."),
            Self::Failed(_) => ("Sign-in failed", "Your terminal says what to do next."),
            Self::Stray(_) => ("Not this login", "Open the URL that your terminal shows."),
            Self::NotFound => ("Not found", ""),
            Self::Forward(_) => ("One more step", ""),
        };
        let text = match self {
            Self::SignedIn { provider, person } if person.is_empty() => {
                format!("You are signed in to {provider}.")
            }
            Self::SignedIn { provider, person } => {
                format!("You are signed in to {provider} as {}.", printable(person))
            }
            Self::Failed(cause) | Self::Stray(cause) => cause.replace('`', ""),
            Self::NotFound | Self::Forward(_) => String::new(),
        };
        let is_failure = self.status().is_client_error();

        // The text goes in last, so that nothing in it is taken for a placeholder.
        include_str!("page.html")
            .replace("{title}", title)
            .replace("{colour}", if is_failure { RED } else { GREEN })
            .replace("{next}", next_step)
            .replace("{text}", &escape(&text))
    }
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}
