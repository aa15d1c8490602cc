//! Every way of saying no, and how it looks on the wire.

use std::time::Duration;

use authd_verify::Rejection;
use axum::Json;
use axum::response::{IntoResponse, Response};
use http::header::{RETRY_AFTER, WWW_AUTHENTICATE};
use http::{HeaderValue, StatusCode};
use serde_json::json;

use crate::error::Error;

const RETRY_WHEN_UNAVAILABLE: Duration = Duration::from_secs(2);
const NO_CREDENTIAL: &str = "no_credential";

#[derive(Debug)]
pub(super) struct Refusal {
    pub status: StatusCode,
    /// A stable name for the cause, in the reply and the audit line.
    pub reason: &'static str,
    description: String,
    retry_after: Option<Duration>,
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

    /// The reply, with an RFC 6750 challenge that points to the RFC 9728 metadata if it is a 401.
    pub(super) fn challenge(self, metadata_url: &str) -> Response {
        let mut challenge =
            format!(r#"Bearer realm="auth-exchange", resource_metadata="{metadata_url}""#);
        if self.reason != NO_CREDENTIAL {
            let fit = |c: char| match c {
                '"' | '\\' => '\'',
                ' '..='~' => c,
                _ => '?',
            };
            let description: String = self.description.chars().map(fit).collect();
            challenge += &format!(r#", error="invalid_token", error_description="{description}""#);
        }
        let mut response = self.into_response();
        if response.status() == StatusCode::UNAUTHORIZED {
            let value =
                HeaderValue::try_from(challenge).unwrap_or(HeaderValue::from_static("Bearer"));
            response.headers_mut().insert(WWW_AUTHENTICATE, value);
        }
        response
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let error = match self.status {
            StatusCode::UNAUTHORIZED => "invalid_token",
            StatusCode::FORBIDDEN => "access_denied",
            StatusCode::TOO_MANY_REQUESTS => "slow_down",
            StatusCode::SERVICE_UNAVAILABLE => "temporarily_unavailable",
            _ => "invalid_request",
        };
        let body =
            json!({"error": error, "error_description": self.description, "reason": self.reason});
        let mut response = (self.status, Json(body)).into_response();
        if let Some(wait) = self.retry_after {
            let seconds = wait.as_secs() + u64::from(wait.subsec_nanos() > 0);
            response.headers_mut().insert(RETRY_AFTER, seconds.into());
        }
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
