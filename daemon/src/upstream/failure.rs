//! The ways in which a call to a provider fails.

use std::fmt;
use std::time::Duration;

use authd_proto::{Error, Reason};
use authd_verify::http::FailureKind;

use crate::config::Provider;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Failure {
    /// The request could not be made as configured.
    Local(Error),
    /// No connection was made, so the provider saw nothing.
    NotSent {
        kind: FailureKind,
        cause: String,
    },
    /// The request went out and no readable answer came, so the provider may have acted on it.
    NoReply(String),
    /// A response that is not the provider's word on the request.
    Unavailable {
        outage: Outage,
        cause: String,
        retry_after: Option<Duration>,
    },
    Refused(Refusal),
    /// The provider does not do token exchange at all.
    NoTokenExchange,
}

/// Why a provider did not deal with a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outage {
    /// HTTP 429, which speaks for every request of this login.
    RateLimit,
    /// HTTP 503.
    Overload,
    /// An error of the provider's own, or something else answering in its place.
    Other,
}

impl Failure {
    pub(crate) fn unavailable(cause: impl Into<String>) -> Self {
        Self::Unavailable {
            outage: Outage::Other,
            cause: cause.into(),
            retry_after: None,
        }
    }

    pub(crate) fn refusal(&self) -> Option<&Refusal> {
        match self {
            Self::Refused(refusal) => Some(refusal),
            _ => None,
        }
    }

    pub(crate) fn retry_after(&self) -> Option<Duration> {
        match self {
            Self::Unavailable { retry_after, .. } => *retry_after,
            _ => None,
        }
    }

    pub(crate) fn is_rate_limit(&self) -> bool {
        matches!(
            self,
            Self::Unavailable {
                outage: Outage::RateLimit,
                ..
            }
        )
    }

    /// Whether the same request may well work a moment later.
    pub(crate) fn is_passing(&self) -> bool {
        matches!(
            self,
            Self::NotSent { .. } | Self::NoReply(_) | Self::Unavailable { .. }
        )
    }

    /// Whether it is passing, and the provider is known not to have acted on the request.
    pub(crate) fn was_turned_away(&self) -> bool {
        matches!(
            self,
            Self::NotSent { .. }
                | Self::Unavailable {
                    outage: Outage::RateLimit | Outage::Overload,
                    ..
                }
        )
    }

    /// Words it for the person. `what` is a noun, such as "the refresh".
    pub(crate) fn explain(&self, provider: &Provider, what: impl fmt::Display) -> Error {
        let name = &provider.name;
        let message = match self {
            Self::Local(error) => return error.clone(),
            Self::Refused(refusal) => return refusal.explain(provider, what),
            Self::NoTokenExchange => return no_token_exchange(provider),
            Self::NotSent { cause, .. } => {
                format!("cannot reach `{name}`, so {what} was never sent: {cause}")
            }
            Self::NoReply(cause) => format!("`{name}` gave no reply to {what}: {cause}"),
            Self::Unavailable { cause, .. } => format!("`{name}` failed {what}: {cause}"),
        };

        Error::new(Reason::ProviderUnavailable, message).with_remedy(self.remedy(provider))
    }

    /// What to do about a provider that cannot be reached, or that fails.
    pub(crate) fn remedy(&self, provider: &Provider) -> String {
        match self {
            Self::NotSent {
                kind: FailureKind::Certificate,
                ..
            } => format!(
                "if a private authority signed the certificate, name its PEM file with {}",
                provider.setter("ca_file=FILE")
            ),
            Self::NotSent {
                kind: FailureKind::Proxy,
                ..
            } => proxy_remedy(provider),
            _ if provider.is_draft => "check the URL and the network, and try again".to_owned(),
            _ => "try again, or run `auth-client doctor`".to_owned(),
        }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Local(error)
    }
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
        matches!(
            self.code.as_str(),
            "invalid_client"
                | "unauthorized_client"
                | "unsupported_grant_type"
                | "incorrect_client_credentials"
                | "device_flow_disabled"
        )
    }

    /// Whether the provider did not accept the client's id or credentials.
    pub(crate) fn rejects_client(&self) -> bool {
        self.code == "invalid_client" || (self.status == 401 && self.blames_client())
    }

    /// Whether it is about the scopes or the API that were asked for.
    pub(crate) fn blames_target(&self) -> bool {
        matches!(
            self.code.as_str(),
            "invalid_scope" | "invalid_target" | "invalid_resource"
        )
    }

    /// Whether the person has to agree to something, or prove more, in a browser.
    pub(crate) fn needs_person(&self) -> bool {
        matches!(
            self.code.as_str(),
            "consent_required" | "interaction_required" | "login_required" | "mfa_required"
        )
    }

    /// Whether the token that was shown may be the trouble, so that a new one could help.
    ///
    /// RFC 8693 has a bad subject token answered with `invalid_request`.
    pub(crate) fn blames_subject(&self) -> bool {
        let has_subject_code = matches!(
            self.code.as_str(),
            "invalid_grant" | "invalid_token" | "invalid_request"
        );
        !self.blames_client() && (self.status == 401 || has_subject_code)
    }

    fn explain(&self, provider: &Provider, what: impl fmt::Display) -> Error {
        let name = &provider.name;
        let message = format!("`{name}` refused {what}: {self}");

        if provider.registered && self.rejects_client() {
            let remedy = format!(
                "{}, which registers the client again",
                provider.login_remedy()
            );
            return Error::new(Reason::Config, message).with_remedy(remedy);
        }
        if self.blames_client() {
            return Error::new(Reason::Config, message).with_remedy(format!(
                "check the client id and secret of `{name}`, and which grants the provider allows \
                 that client"
            ));
        }
        Error::new(Reason::Denied, message)
            .with_remedy("check what you asked for, or ask the provider's administrator for access")
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.code.as_str() {
            "" => write!(f, "HTTP {}", self.status)?,
            code => f.write_str(code)?,
        }

        if !self.description.is_empty() {
            write!(f, " ({})", self.description)?;
        }
        Ok(())
    }
}

/// What to do about a proxy that cannot be used.
pub(crate) fn proxy_remedy(provider: &Provider) -> String {
    format!(
        "name a proxy, or `none`, with {}; or correct HTTPS_PROXY and NO_PROXY, and run \
         `auth-client daemon stop`",
        provider.setter("proxy=URL")
    )
}

fn no_token_exchange(provider: &Provider) -> Error {
    let name = &provider.name;
    let message = format!("`{name}` has no token exchange (RFC 8693)");

    Error::new(Reason::Config, message).with_remedy(format!(
        "if it narrows at a refresh, say so with {}; or name an auth-exchange with {}",
        provider.setter("exchange.kind=refresh"),
        provider.setter("exchange.kind=org-endpoint exchange.url=URL")
    ))
}
