//! The one error type, and its form on the wire.

use std::collections::HashMap;

use tonic::Code;
use tonic::metadata::MetadataValue;
use tonic_types::{ErrorDetails, StatusExt};

use crate::text::printable;
use crate::v1::Reason;

const DOMAIN: &str = "authd";
const REASON_TRAILER: &str = "authd-reason";
const REMEDY_KEY: &str = "remedy";

/// The longest message or remedy. They travel in trailers, which some clients limit to 8 KiB.
const MAX_TEXT_BYTES: usize = 900;

/// A result whose error is an [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What failed and why, and what to do next. It never holds a secret or a control character.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    reason: Reason,
    message: String,
    remedy: Option<String>,
}

impl Error {
    /// An error with no remedy yet.
    pub fn new(reason: Reason, message: impl AsRef<str>) -> Self {
        Self {
            reason,
            message: tidy(message.as_ref()),
            remedy: None,
        }
    }

    /// Says what to do next.
    #[must_use]
    pub fn with_remedy(self, remedy: impl AsRef<str>) -> Self {
        Self {
            remedy: Some(tidy(remedy.as_ref())),
            ..self
        }
    }

    /// Puts what was being done before the message.
    #[must_use]
    pub fn context(self, doing: impl std::fmt::Display) -> Self {
        Self {
            message: tidy(&format!("{doing}: {}", self.message)),
            ..self
        }
    }

    /// The machine-readable cause.
    pub fn reason(&self) -> Reason {
        self.reason
    }

    /// What to do next, if anything is known to help.
    pub fn remedy(&self) -> Option<&str> {
        self.remedy.as_deref()
    }

    /// The message and the remedy on one line.
    pub fn with_remedy_inline(&self) -> String {
        match &self.remedy {
            Some(remedy) => format!("{}; {remedy}", self.message),
            None => self.message.clone(),
        }
    }
}

impl Reason {
    /// The name on the wire, such as `LOGIN_REQUIRED`.
    pub fn name(self) -> &'static str {
        self.as_str_name().trim_start_matches("REASON_")
    }

    /// The exit code that the programs use for it.
    pub fn exit_code(self) -> u8 {
        match self {
            Self::Unspecified | Self::Other | Self::LifetimeTooShort | Self::LimitExceeded => 1,
            Self::Usage | Self::Config | Self::SecretRequired => 2,
            Self::LoginRequired => 3,
            Self::Denied | Self::InvalidToken | Self::NoHostRule => 4,
            Self::ProviderUnavailable | Self::RefreshOutcomeUnknown => 5,
            Self::KeyringLocked | Self::StoreUnavailable | Self::AgentLocked => 6,
            Self::DaemonUnreachable => 7,
        }
    }

    fn code(self) -> Code {
        match self {
            Self::Unspecified | Self::Other => Code::Unknown,
            Self::Usage | Self::SecretRequired => Code::InvalidArgument,
            Self::Config | Self::LifetimeTooShort | Self::KeyringLocked | Self::AgentLocked => {
                Code::FailedPrecondition
            }
            Self::LoginRequired => Code::Unauthenticated,
            Self::Denied | Self::InvalidToken => Code::PermissionDenied,
            Self::NoHostRule => Code::NotFound,
            Self::LimitExceeded => Code::ResourceExhausted,
            Self::ProviderUnavailable
            | Self::RefreshOutcomeUnknown
            | Self::StoreUnavailable
            | Self::DaemonUnreachable => Code::Unavailable,
        }
    }
}

impl From<Error> for tonic::Status {
    fn from(error: Error) -> Self {
        let mut metadata = HashMap::new();
        if let Some(remedy) = error.remedy {
            metadata.insert(REMEDY_KEY.to_owned(), remedy);
        }

        let name = error.reason.name();
        let details = ErrorDetails::with_error_info(name, DOMAIN, metadata);
        let mut status = Self::with_error_details(error.reason.code(), error.message, details);

        let trailer = MetadataValue::from_static(name);
        status.metadata_mut().insert(REASON_TRAILER, trailer);
        status
    }
}

impl From<tonic::Status> for Error {
    fn from(status: tonic::Status) -> Self {
        let info = status.get_details_error_info();
        let Some(info) = info.filter(|info| info.domain == DOMAIN) else {
            return from_transport(&status);
        };

        let reason = Reason::from_str_name(&format!("REASON_{}", info.reason));
        Self {
            reason: reason.unwrap_or(Reason::Other),
            message: tidy(status.message()),
            remedy: info.metadata.get(REMEDY_KEY).map(|remedy| tidy(remedy)),
        }
    }
}

/// The error for a status that gRPC itself made, and so has no reason of ours.
fn from_transport(status: &tonic::Status) -> Error {
    match status.code() {
        Code::Unimplemented => {
            let message = "the running daemon is older than this client";
            Error::new(Reason::DaemonUnreachable, message)
                .with_remedy("run `auth-client daemon stop`; the next command starts the new one")
        }
        Code::OutOfRange | Code::ResourceExhausted => {
            Error::new(Reason::LimitExceeded, status.message())
        }
        _ => Error::new(Reason::DaemonUnreachable, status.message())
            .context("lost the connection to the daemon")
            .with_remedy("try again, or run `auth-client doctor`"),
    }
}

/// The text made printable, and cut to about [`MAX_TEXT_BYTES`].
fn tidy(text: &str) -> String {
    let mut text = printable(text);

    let first_past_limit = text.char_indices().find(|(at, _)| *at >= MAX_TEXT_BYTES);
    if let Some((end, _)) = first_past_limit {
        text.replace_range(end.., "...");
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_reason_survives_the_wire() {
        for reason in (0..).map_while(|number| Reason::try_from(number).ok()) {
            let error = Error::new(reason, "what").with_remedy("next");
            let status = tonic::Status::from(error.clone());
            assert_eq!(
                status.metadata().get(REASON_TRAILER).unwrap(),
                reason.name()
            );
            assert_eq!(Error::from(status), error);
        }
    }

    #[test]
    fn an_old_daemon_gets_a_remedy() {
        let error = Error::from(tonic::Status::unimplemented(""));
        assert!(error.remedy().unwrap().contains("daemon stop"));
    }

    #[test]
    fn outside_text_is_cleaned_and_cut() {
        let error = Error::new(Reason::Other, format!("\x1b{}", "é".repeat(5000)));
        assert!(
            error.to_string().len() < MAX_TEXT_BYTES + 8 && !error.to_string().contains('\x1b')
        );
    }
}
