//! Every way of saying no, and how it looks on the wire.

use std::time::Duration;

use authd_verify::Rejection;
use axum::Json;
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use http::header::{LOCATION, RETRY_AFTER, WWW_AUTHENTICATE};
use serde_json::json;

use crate::error::Error;

const RETRY_WHEN_UNAVAILABLE: Duration = Duration::from_secs(2);
const NO_CREDENTIAL: &str = "no_credential";

#[derive(Debug)]
pub(super) struct Refusal {
    pub status: StatusCode,
    /// A stable name for the cause, in the reply and the audit line.
    pub reason: &'static str,
    pub description: String,
    retry_after: Option<Duration>,
    /// Where a person can sign in, or choose an org, to be let through.
    login_url: Option<String>,
}

impl Refusal {
    pub(super) fn new(
        status: StatusCode,
        reason: &'static str,
        description: impl Into<String>,
    ) -> Self {
        Self {
            status,
            reason,
            description: description.into(),
            retry_after: None,
            login_url: None,
        }
    }

    pub(super) fn bad_request(description: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "bad_request", description)
    }

    pub(super) fn no_credential() -> Self {
        Self::unauthorized(
            NO_CREDENTIAL,
            "no credential was sent; use `Authorization: Bearer TOKEN`",
        )
    }

    pub(super) fn unauthorized(reason: &'static str, description: impl Into<String>) -> Self {
        Self::new(StatusCode::UNAUTHORIZED, reason, description)
    }

    pub(super) fn forbidden(reason: &'static str, description: impl Into<String>) -> Self {
        Self::new(StatusCode::FORBIDDEN, reason, description)
    }

    /// One answer for an org that exists and one that does not, so outsiders cannot tell which do.
    pub(super) fn not_a_member() -> Self {
        Self::forbidden(
            "not_a_member",
            "you are not a member of this org, or it does not exist",
        )
    }

    pub(super) fn not_found() -> Self {
        Self::new(StatusCode::NOT_FOUND, "not_found", "there is no such route")
    }

    pub(super) fn rate_limited(wait: Duration) -> Self {
        let description = "too many requests; try again after the time in `Retry-After`";
        Self {
            retry_after: Some(wait),
            ..Self::new(StatusCode::TOO_MANY_REQUESTS, "rate_limited", description)
        }
    }

    pub(super) fn unavailable(reason: &'static str, description: &str) -> Self {
        let refusal = Self::new(StatusCode::SERVICE_UNAVAILABLE, reason, description);
        Self {
            retry_after: Some(RETRY_WHEN_UNAVAILABLE),
            ..refusal
        }
    }

    /// Adds the address at which a person can put it right.
    pub(super) fn with_login_url(self, url: String) -> Self {
        Self {
            login_url: Some(url),
            ..self
        }
    }

    /// Sends the browser to the address at which its person can put it right.
    pub(super) fn into_redirect(self, url: String) -> Self {
        Self {
            status: StatusCode::FOUND,
            ..self.with_login_url(url)
        }
    }

    /// The reply. A 401 gets an RFC 6750 challenge that points to the RFC 9728 metadata.
    pub(super) fn challenge(self, metadata_url: &str) -> Response {
        if self.status != StatusCode::UNAUTHORIZED {
            return self.into_response();
        }

        let mut parameters = vec![
            ("realm", "auth-exchange"),
            ("resource_metadata", metadata_url),
        ];
        if self.reason != NO_CREDENTIAL {
            parameters.push(("error", "invalid_token"));
            parameters.push(("error_description", &self.description));
        }

        // nginx passes this header on to the client, and drops the body.
        if let Some(url) = &self.login_url {
            parameters.push(("login_url", url));
        }

        let challenge = bearer_challenge(&parameters);
        ([(WWW_AUTHENTICATE, challenge)], self).into_response()
    }

    /// Adds `Retry-After` to a reply, if waiting would help.
    pub(super) fn add_retry_after(&self, response: &mut Response) {
        if let Some(wait) = self.retry_after {
            let seconds = wait.as_secs() + u64::from(wait.subsec_nanos() > 0);
            response.headers_mut().insert(RETRY_AFTER, seconds.into());
        }
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        if let (StatusCode::FOUND, Some(url)) = (self.status, &self.login_url) {
            return (self.status, [(LOCATION, url)]).into_response();
        }

        let error = match self.status {
            StatusCode::UNAUTHORIZED => "invalid_token",
            StatusCode::FORBIDDEN => "access_denied",
            StatusCode::TOO_MANY_REQUESTS => "slow_down",
            StatusCode::SERVICE_UNAVAILABLE => "temporarily_unavailable",
            _ => "invalid_request",
        };
        let mut body =
            json!({"error": error, "error_description": self.description, "reason": self.reason});
        if let Some(url) = &self.login_url {
            body["login_url"] = json!(url);
        }

        let mut response = (self.status, Json(body)).into_response();
        self.add_retry_after(&mut response);
        response
    }
}

impl From<Rejection> for Refusal {
    fn from(rejection: Rejection) -> Self {
        if !rejection.is_temporary() {
            return Self::unauthorized(rejection.code(), rejection.to_string());
        }

        // The cause may name internal hosts and files, so it goes to the log alone.
        tracing::warn!("{rejection}");
        Self::unavailable(
            rejection.code(),
            "the identity provider cannot be reached; try again",
        )
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        tracing::error!("{error}");
        Self::unavailable(
            "service_fault",
            "the service has a fault; its log says which",
        )
    }
}

fn bearer_challenge(parameters: &[(&str, &str)]) -> String {
    let quoted: Vec<String> = parameters
        .iter()
        .map(|(name, value)| format!("{name}=\"{}\"", quotable(value)))
        .collect();
    format!("Bearer {}", quoted.join(", "))
}

/// Text that can stand between a header's quotes.
fn quotable(text: &str) -> String {
    let fitted = text.chars().map(|c| match c {
        '"' | '\\' => '\'',
        ' '..='~' => c,
        _ => '?',
    });
    fitted.collect()
}
