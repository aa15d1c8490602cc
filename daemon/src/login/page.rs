//! What the browser is shown.

use authd_proto::Result;
use authd_proto::v1::LoginStatus;
use bytes::Bytes;
use http::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, LOCATION, REFERRER_POLICY,
};
use http::{HeaderValue, Response, StatusCode};
use http_body_util::Full;
use url::Url;

pub(super) enum Page {
    /// With the provider's name.
    SignedIn(String),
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
            Ok(login) => Self::SignedIn(login.provider.clone()),
            Err(error) => Self::Failed(error.to_string()),
        }
    }

    pub(super) fn response(self) -> Response<Full<Bytes>> {
        let (status, title, text, next) = match &self {
            Self::SignedIn(provider) => (
                StatusCode::OK,
                "Signed in",
                format!("You are signed in to {provider}."),
                "You can close this tab.",
            ),
            Self::Failed(cause) => (
                StatusCode::BAD_REQUEST,
                "Sign-in failed",
                cause.clone(),
                "Your terminal says what to do next.",
            ),
            Self::Stray(cause) => (
                StatusCode::BAD_REQUEST,
                "Not this login",
                cause.clone(),
                "Open the URL that your terminal shows.",
            ),
            Self::NotFound => (StatusCode::NOT_FOUND, "Not found", String::new(), ""),
            Self::Forward(_) => (StatusCode::SEE_OTHER, "One more step", String::new(), ""),
        };
        let html = include_str!("page.html")
            .replace("{title}", title)
            .replace(
                "{colour}",
                if status.is_client_error() {
                    "#c0392b"
                } else {
                    "#1e8449"
                },
            )
            .replace("{next}", next)
            .replace("{text}", &escape(&text).replace('`', ""));
        let mut response = Response::new(Full::from(html));
        *response.status_mut() = status;
        let headers = response.headers_mut();
        for (name, value) in [
            (CONTENT_TYPE, "text/html; charset=utf-8"),
            (
                CONTENT_SECURITY_POLICY,
                "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'",
            ),
            (CACHE_CONTROL, "no-store"),
            (REFERRER_POLICY, "no-referrer"),
        ] {
            headers.insert(name, HeaderValue::from_static(value));
        }
        if let Self::Forward(url) = &self {
            headers.extend(HeaderValue::from_str(url.as_str()).map(|url| (LOCATION, url)));
        }
        response
    }
}

fn escape(text: &str) -> String {
    [
        ("&", "&amp;"),
        ("<", "&lt;"),
        (">", "&gt;"),
        ("\"", "&quot;"),
        ("'", "&#39;"),
    ]
    .iter()
    .fold(text.to_owned(), |text, (plain, escaped)| {
        text.replace(plain, escaped)
    })
}
