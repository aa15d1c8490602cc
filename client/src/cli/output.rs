//! Data goes to standard output and everything else to standard error. Neither ever panics.

use std::collections::BTreeSet;
use std::fmt::Write as _;
use std::io::{self, ErrorKind, Write};
use std::process::ExitCode;
use std::sync::{Mutex, PoisonError};

use anstyle::Style;
use authd_files::table::{Columns, table};
use authd_proto::{Error, Result, is_printable, printable};
use serde_json::Value;

use super::errors::failed;
use super::style::{ADVICE, BAD, DOUBTFUL, Palette, STRONG};

/// The warnings that this process has shown. The daemon sends some with every reply.
static SHOWN_WARNINGS: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());

/// Whether anyone still reads standard output.
#[derive(PartialEq, Eq)]
pub(super) enum Reader {
    Present,
    Gone,
}

/// Writes data to standard output as it is. A reader that has left is no error.
pub fn print(text: &str) -> Result<()> {
    print_to_reader(text).map(drop)
}

/// Shows an error with its remedy, each line after `prefix`, and gives its exit code.
pub fn report(prefix: &str, error: &Error) -> ExitCode {
    say_labelled(prefix, BAD, "error:", &error.to_string());
    if let Some(remedy) = error.remedy() {
        say_labelled(prefix, ADVICE, "hint:", remedy);
    }

    error.reason().exit_code().into()
}

/// Shows the warnings that this process has not shown yet, each after `prefix`.
pub fn warn(prefix: &str, warnings: &[impl AsRef<str>]) {
    let mut shown = SHOWN_WARNINGS
        .lock()
        .unwrap_or_else(PoisonError::into_inner);

    for warning in warnings {
        let warning = warning.as_ref();
        let is_new = shown.insert(printable(warning));
        if is_new {
            say_labelled(prefix, DOUBTFUL, "warning:", warning);
        }
    }
}

/// Shows one warning of `auth-client`.
pub(super) fn warning(text: impl AsRef<str>) {
    warn("", &[text]);
}

/// Like [`print`], and says whether anyone still reads.
pub(super) fn print_to_reader(text: &str) -> Result<Reader> {
    let mut stdout = io::stdout().lock();
    let written = stdout
        .write_all(text.as_bytes())
        .and_then(|()| stdout.flush());

    match written {
        Ok(()) => Ok(Reader::Present),
        Err(cause) if cause.kind() == ErrorKind::BrokenPipe => Ok(Reader::Gone),
        Err(cause) => Err(failed("cannot write to standard output")(cause)),
    }
}

/// Prints indented JSON that is safe on a terminal.
pub(super) fn print_json(value: &Value) -> Result<()> {
    print(&escape_json(&format!("{value:#}\n")))
}

/// Prints a table under its headings. Every cell is made printable.
pub(super) fn print_table<const N: usize>(
    headings: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> Result<()> {
    let rows = rows.into_iter().map(|row| row.map(|cell| printable(&cell)));
    print(&table(headings, rows))
}

/// Indented labels with their values. An empty value is left out.
pub(super) fn fields(fields: &[(&str, &str)]) -> String {
    let mut columns = Columns::default();
    for (label, _) in fields {
        columns.widen(&[label]);
    }

    let mut text = String::new();
    for (label, value) in fields.iter().filter(|(_, value)| !value.is_empty()) {
        text.push_str("  ");
        text.push_str(&columns.line(&[label, printable(value).as_str()]));
    }
    text
}

/// Writes one line for the person.
pub(super) fn say(line: impl AsRef<str>) {
    let _ = io::stderr().write_all((printable(line.as_ref()) + "\n").as_bytes());
}

/// Shows a warning of `auth-client`, even if the same one has been shown before.
pub(super) fn warning_again(text: &str) {
    say_labelled("", DOUBTFUL, "warning:", text);
}

/// Like [`say`], but the answer follows on the same line.
pub(super) fn ask(question: &str) {
    let question = Palette::of_stderr().paint(STRONG, &printable(question));
    let _ = io::stderr().write_all(question.as_bytes());
}

/// Escapes the characters that JSON allows raw and a terminal would act on. Nothing is lost.
pub(super) fn escape_json(json: &str) -> String {
    let mut escaped = String::with_capacity(json.len());

    for character in json.chars() {
        if is_printable(character) || character == '\n' {
            escaped.push(character);
        } else {
            let _ = write!(escaped, "\\u{:04x}", u32::from(character));
        }
    }
    escaped
}

/// The API's "not set" as JSON's.
pub(super) fn or_null<T: Default + PartialEq + Into<Value> + Clone>(value: &T) -> Value {
    if *value == T::default() {
        Value::Null
    } else {
        value.clone().into()
    }
}

/// Quotes one word for a POSIX shell.
pub(super) fn shell_quote(word: &str) -> String {
    format!("'{}'", word.replace('\'', r"'\''"))
}

fn say_labelled(prefix: &str, style: Style, label: &str, text: &str) {
    let label = Palette::of_stderr().paint(style, label);
    let line = format!("{prefix}{label} {}\n", printable(text));
    let _ = io::stderr().write_all(line.as_bytes());
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn json_keeps_its_meaning_and_loses_its_raw_controls() {
        let value = serde_json::json!({ "name": "é\u{9b}2J\u{202e}\n\x7f\u{fffd}" });
        let escaped = escape_json(&format!("{value:#}"));
        assert!(
            escaped.lines().all(|line| printable(line) == line),
            "{escaped}"
        );
        assert_eq!(serde_json::from_str::<Value>(&escaped).unwrap(), value);
    }
}
