//! The ways in which a call to a provider fails.

use std::fmt;
use std::time::Duration;

use authd_proto::{Error, Reason};

use crate::config::Provider;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Failure {
    /// The request could not be made as configured.
    Local(Error),
    /// No connection was made, so the provider saw nothing.
    NotSent(String),
    /// The request went out and no whole reply came, so the provider may have acted on it.
    NoReply(String),
    /// A reply that is not the provider's word on the request: an outage, a rate limit or a web page.
    Unavailable {
        cause: String,
        retry_after: Option<Duration>,
    },
    Refused(Refusal),
}

/// The provider's "no".
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Refusal {
    pub status: u16,
    /// The OAuth `error`, or empty.
    pub code: String,
    pub description: String,
}

impl Refusal {
    /// Whether it says that the refresh token is dead.
    pub(crate) fn ends_login(&self) -> bool {
        matches!(
            self.code.as_str(),
            "invalid_grant" | "bad_refresh_token" | "invalid_refresh_token"
        )
    }

    /// Whether the client's set-up is at fault, and not the person or the request.
    pub(crate) fn blames_client(&self) -> bool {
        let code = self.code.as_str();
        matches!(
            code,
            "invalid_client" | "unauthorized_client" | "unsupported_grant_type"
        ) || matches!(
            code,
            "incorrect_client_credentials" | "device_flow_disabled"
        )
    }

    /// Whether the token that was shown to an exchange may be the trouble, so that a new one could help.
    pub(crate) fn blames_subject(&self) -> bool {
        let is_about_subject =
            self.code == "invalid_request" && self.description.to_lowercase().contains("token");
        !self.blames_client()
            && (self.status == 401
                || is_about_subject
                || matches!(&*self.code, "invalid_grant" | "invalid_token"))
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.code.as_str() {
            "" => write!(f, "HTTP {}", self.status)?,
            code => f.write_str(code)?,
        }
        if self.description.is_empty() {
            Ok(())
        } else {
            write!(f, " ({})", self.description)
        }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Local(error)
    }
}

impl Failure {
    pub(crate) fn unavailable(cause: impl Into<String>) -> Self {
        Self::Unavailable {
            cause: cause.into(),
            retry_after: None,
        }
    }

    pub(crate) fn refusal(&self) -> Option<&Refusal> {
        if let Self::Refused(refusal) = self {
            Some(refusal)
        } else {
            None
        }
    }

    pub(crate) fn retry_after(&self) -> Option<Duration> {
        if let Self::Unavailable { retry_after, .. } = self {
            *retry_after
        } else {
            None
        }
    }

    /// Words it for the person. `what` is a noun, such as "the refresh".
    pub(crate) fn explain(&self, provider: &Provider, what: impl fmt::Display) -> Error {
        let name = &provider.name;
        let unavailable = |message: String| {
            Error::new(Reason::ProviderUnavailable, message)
                .with_remedy("try again, or run `auth-client doctor`")
        };
        match self {
            Self::Local(error) => error.clone(),
            Self::NotSent(cause) => unavailable(format!(
                "cannot reach `{name}`, so {what} was never sent: {cause}"
            )),
            Self::NoReply(cause) => {
                unavailable(format!("`{name}` gave no reply to {what}: {cause}"))
            }
            Self::Unavailable { cause, .. } => {
                unavailable(format!("`{name}` failed {what}: {cause}"))
            }
            Self::Refused(refusal) => {
                let message = format!("`{name}` refused {what}: {refusal}");
                if refusal.blames_client() {
                    Error::new(Reason::Config, message).with_remedy(format!(
                    "check the client id and secret of `{name}`, and which grants the provider allows that client"
                ))
                } else {
                    Error::new(Reason::Denied, message).with_remedy(
                        "check what you asked for, or ask the provider's administrator for access",
                    )
                }
            }
        }
    }
}
