//! The lines of `doctor`'s report.

use std::fmt::Display;

use authd_proto::v1::{Check, Verdict};
use authd_proto::{Error, Reason, Result, printable};

pub(super) fn ok(name: &str, detail: impl Display) -> Check {
    new(name, Verdict::Ok, detail, "")
}

pub(super) fn warning(name: &str, detail: impl Display, remedy: &str) -> Check {
    new(name, Verdict::Warning, detail, remedy)
}

pub(super) fn failed(name: &str, detail: impl Display, remedy: &str) -> Check {
    new(name, Verdict::Failed, detail, remedy)
}

pub(super) fn of_error(name: &str, error: &Error) -> Check {
    // An outage's own remedy is to run `doctor`.
    let remedy = error
        .remedy()
        .filter(|_| error.reason() != Reason::ProviderUnavailable);
    failed(
        name,
        error,
        remedy.unwrap_or("check the network and the provider's status"),
    )
}

pub(super) fn of_result(name: &str, result: Result<impl Display>) -> Check {
    match result {
        Ok(detail) => ok(name, detail),
        Err(error) => of_error(name, &error),
    }
}

pub(super) fn any_failed(checks: &[Check]) -> bool {
    checks
        .iter()
        .any(|check| check.verdict() == Verdict::Failed)
}

fn new(name: &str, verdict: Verdict, detail: impl Display, remedy: &str) -> Check {
    Check {
        name: name.into(),
        verdict: verdict.into(),
        detail: printable(&detail.to_string()),
        remedy: printable(remedy),
    }
}
