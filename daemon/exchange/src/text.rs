//! Names, identifiers and times as text.

use std::time::{Duration, SystemTime};

use aws_lc_rs::rand::{SecureRandom, SystemRandom};

use crate::error::Error;

/// The longest name of an org, a workspace or a role.
pub(crate) const MAX_NAME_BYTES: usize = 64;
/// The last second of the year 9999, beyond which RFC 3339 cannot go.
pub(crate) const MAX_UNIX_TIME: i64 = 253_402_300_799;

/// Whether an org, a workspace or a role may have this name, which travels in paths and headers.
pub(crate) fn is_name(text: &str) -> bool {
    text.len() <= MAX_NAME_BYTES
        && text.starts_with(|c: char| c.is_ascii_alphanumeric())
        && text
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || "-_.:".contains(c))
}

/// `text`, if it is a usable name. Only such text from a request goes into the audit trail.
pub(crate) fn if_name(text: &str) -> Option<String> {
    is_name(text).then(|| text.to_owned())
}

pub(crate) fn check_name(kind: &str, text: &str) -> Result<(), String> {
    if is_name(text) {
        return Ok(());
    }

    Err(format!(
        "the {kind} {text:?} is not a usable name; use up to {MAX_NAME_BYTES} of a-z, A-Z, 0-9, \
         `-`, `_`, `.` and `:`, starting with a letter or digit"
    ))
}

pub(crate) fn random_hex<const BYTES: usize>() -> Result<String, Error> {
    let mut bytes = [0; BYTES];
    SystemRandom::new()
        .fill(&mut bytes)
        .map_err(|_| Error::Failed("the system has no random numbers".into()))?;
    Ok(hex::encode(bytes))
}

pub(crate) fn rfc3339(unix: i64) -> String {
    let since_epoch = Duration::from_secs(unix.clamp(0, MAX_UNIX_TIME).unsigned_abs());
    humantime::format_rfc3339_seconds(SystemTime::UNIX_EPOCH + since_epoch).to_string()
}

/// Names for an error message that offers a choice.
pub(crate) fn choices<'a>(names: impl IntoIterator<Item = &'a String>) -> String {
    let names: Vec<&str> = names.into_iter().map(String::as_str).collect();
    if names.is_empty() {
        "there are none".into()
    } else {
        format!("use one of: {}", names.join(", "))
    }
}
