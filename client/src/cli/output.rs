//! Data goes to standard output and everything else to standard error. Neither ever panics.

use std::io::{self, ErrorKind, Write};
use std::process::ExitCode;
use std::time::{Duration, SystemTime};

use authd_proto::{Error, Result, printable};
use serde_json::Value;

use super::failed;
use crate::token::system_time;

/// Writes data to standard output as it is. A reader that has left is no error.
pub fn print(text: &str) -> Result<()> {
    print_while_read(text).map(drop)
}

/// Shows an error with its remedy, each line after `prefix`, and gives its exit code.
pub fn report(prefix: &str, error: &Error) -> ExitCode {
    say(format!("{prefix}error: {error}"));
    if let Some(remedy) = error.remedy() {
        say(format!("{prefix}hint: {remedy}"));
    }
    error.reason().exit_code().into()
}

/// Shows warnings, each after `prefix`.
pub fn warn(prefix: &str, warnings: &[String]) {
    for warning in warnings {
        say(format!("{prefix}warning: {warning}"));
    }
}

/// Like [`print`], and says whether anyone still reads.
pub(super) fn print_while_read(text: &str) -> Result<bool> {
    let mut stdout = io::stdout().lock();
    match stdout
        .write_all(text.as_bytes())
        .and_then(|()| stdout.flush())
    {
        Err(cause) if cause.kind() == ErrorKind::BrokenPipe => Ok(false),
        written => written
            .map(|()| true)
            .map_err(failed("cannot write to standard output")),
    }
}

pub(super) fn print_json(value: &Value) -> Result<()> {
    print(&(escape_json(&format!("{value:#}")) + "\n"))
}

/// Writes one line for the person.
pub(super) fn say(line: impl AsRef<str>) {
    let _ = io::stderr().write_all((printable(line.as_ref()) + "\n").as_bytes());
}

/// Like [`say`], but the answer follows on the same line.
pub(super) fn ask(question: &str) {
    let _ = io::stderr().write_all(printable(question).as_bytes());
}

/// JSON allows some characters raw that a terminal would act on. Escaping them loses nothing.
pub(super) fn escape_json(json: &str) -> String {
    let pairs = json
        .chars()
        .zip(printable(json).chars().collect::<Vec<_>>());
    pairs.fold(
        String::with_capacity(json.len()),
        |mut escaped, (raw, shown)| {
            if raw == shown || raw == '\n' {
                escaped.push(raw);
            } else {
                escaped.push_str(&format!("\\u{:04x}", u32::from(raw)));
            }
            escaped
        },
    )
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

/// A time of the API with its distance from now, or nothing if it is not set.
pub(super) fn moment(unix_seconds: i64) -> String {
    let Some(time) = system_time(unix_seconds) else {
        return String::new();
    };
    let distance = match time.duration_since(SystemTime::now()) {
        Ok(ahead) => format!("in {}", rough(ahead)),
        Err(behind) => format!("{} ago", rough(behind.duration())),
    };
    format!("{} ({distance})", humantime::format_rfc3339_seconds(time))
}

/// How long it is until a time of the API, if it is set.
pub(super) fn time_left(unix_seconds: i64) -> Option<Duration> {
    Some(
        system_time(unix_seconds)?
            .duration_since(SystemTime::now())
            .unwrap_or_default(),
    )
}

fn rough(span: Duration) -> String {
    match span.as_secs() {
        seconds @ 0..120 => format!("{seconds} s"),
        seconds @ 120..7200 => format!("{} min", seconds / 60),
        seconds @ 7200..172_800 => format!("{} h", seconds / 3600),
        seconds => format!("{} days", seconds / 86_400),
    }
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
