//! Data goes to stdout, and everything else to stderr.

use std::fmt::Display;
use std::io::Write;

use crate::error::Error;

pub(super) fn print(data: impl Display) -> Result<(), Error> {
    writeln!(std::io::stdout(), "{data}")
        .map_err(|e| Error::Failed(format!("cannot write to stdout: {e}")))
}

pub(super) fn note(text: impl Display) {
    let _ = writeln!(std::io::stderr(), "{text}");
}

pub(super) fn table<const N: usize>(
    headings: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> Result<(), Error> {
    print(authd_files::table::table(headings, rows).trim_end())
}

/// Names between commas, or `-` for none.
pub(super) fn list(names: &[String]) -> String {
    if names.is_empty() {
        return "-".into();
    }
    names.join(",")
}

/// Fails with every problem, if there are any.
pub(super) fn fail_on(problems: &[String]) -> Result<(), Error> {
    if problems.is_empty() {
        return Ok(());
    }
    Err(Error::Failed(problems.join("\n")))
}
