//! The checks that `doctor` makes on the client's side.

use authd_proto::Error;
use authd_proto::v1::{Check, Verdict};

pub(super) fn passed(name: &str, detail: impl Into<String>) -> Check {
    check(name, Verdict::Ok, detail.into(), "")
}

pub(super) fn warned(name: &str, detail: impl Into<String>, remedy: &str) -> Check {
    check(name, Verdict::Warning, detail.into(), remedy)
}

pub(super) fn failed(name: &str, error: &Error) -> Check {
    let remedy = error
        .remedy()
        .unwrap_or("run `authd` in a terminal to see its log");

    check(name, Verdict::Failed, error.to_string(), remedy)
}

fn check(name: &str, verdict: Verdict, detail: String, remedy: &str) -> Check {
    Check {
        name: name.to_owned(),
        verdict: verdict.into(),
        detail,
        remedy: remedy.to_owned(),
    }
}
