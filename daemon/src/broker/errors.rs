//! The errors of work that was cut short.

use authd_proto::{Error, Reason};

use crate::config::Provider;

/// A sign-in was given up before it was stored.
pub(crate) fn cancelled(provider: &Provider) -> Error {
    login_required(
        provider,
        format!("the login to `{}` was cancelled", provider.name),
    )
}

pub(crate) fn stopping() -> Error {
    Error::new(Reason::DaemonUnreachable, "the daemon is shutting down").with_remedy("try again")
}

pub(super) fn locked() -> Error {
    Error::new(Reason::AgentLocked, "the daemon is locked").with_remedy("run `auth-client unlock`")
}

/// A task panicked.
pub(super) fn interrupted() -> Error {
    Error::new(
        Reason::Other,
        "the daemon failed while working on the request",
    )
    .with_remedy("see its log, and try again")
}

pub(super) fn login_required(provider: &Provider, message: impl AsRef<str>) -> Error {
    Error::new(Reason::LoginRequired, message).with_remedy(provider.login_remedy())
}
