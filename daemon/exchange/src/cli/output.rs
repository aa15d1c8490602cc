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
    head: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> Result<(), Error> {
    let rows: Vec<[String; N]> = std::iter::once(head.map(str::to_owned))
        .chain(rows)
        .collect();
    let widths: [usize; N] = std::array::from_fn(|column| {
        rows.iter()
            .map(|row| row[column].chars().count())
            .max()
            .unwrap_or(0)
    });
    rows.iter().try_for_each(|row| {
        let line: String = row
            .iter()
            .zip(widths)
            .map(|(cell, width)| format!("{cell:width$}  "))
            .collect();
        print(line.trim_end())
    })
}

pub(super) fn list(names: &[String]) -> String {
    if names.is_empty() {
        "-".into()
    } else {
        names.join(",")
    }
}

/// Fails with every problem, if there are any.
pub(super) fn fail_on(problems: &[impl Display]) -> Result<(), Error> {
    let lines: Vec<String> = problems.iter().map(ToString::to_string).collect();
    if lines.is_empty() {
        Ok(())
    } else {
        Err(Error::Failed(lines.join("\n")))
    }
}
