//! Records in a keyring that does not give every byte back.
//!
//! A GNOME keyring with no password is a text file. It is written without escapes and read with
//! them, so after the next start `\n` has become a line break, and a value with `\"` is gone. A
//! record that holds a backslash is therefore wrapped:
//!
//! ```text
//! {"version":2,"base64":"THE RECORD"}
//! ```
//!
//! A release that knows only version 1 takes that for a newer record, and leaves it alone. Any other
//! record is stored as it is.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::de::IgnoredAny;
use zeroize::Zeroizing;

use super::Entries;
use crate::platform::KeyringError;
use crate::store::Bytes;

const OPENING: &[u8] = br#"{"version":2,"base64":""#;
const CLOSING: &[u8] = br#""}"#;

pub(super) struct PlainText<E>(pub E);

impl<E: Entries> Entries for PlainText<E> {
    fn get(&self, name: &str) -> Result<Option<Bytes>, KeyringError> {
        Ok(self.0.get(name)?.map(record_in))
    }

    fn set(&self, name: &str, value: &[u8]) -> Result<(), KeyringError> {
        if value.iter().copied().any(needs_escape) {
            self.0.set(name, &wrap(value))
        } else {
            self.0.set(name, value)
        }
    }

    fn delete(&self, name: &str) -> Result<(), KeyringError> {
        self.0.delete(name)
    }
}

fn needs_escape(byte: u8) -> bool {
    byte == b'\\' || byte.is_ascii_control()
}

fn wrap(record: &[u8]) -> Bytes {
    let encoded = Zeroizing::new(STANDARD.encode(record));
    Bytes::new([OPENING, encoded.as_bytes(), CLOSING].concat())
}

/// The record in a stored value. What is left of a damaged one is no JSON, and so is set aside.
fn record_in(stored: Bytes) -> Bytes {
    let Some(rest) = stored.strip_prefix(OPENING) else {
        return repaired(stored);
    };

    let decoded = rest
        .strip_suffix(CLOSING)
        .and_then(|encoded| STANDARD.decode(encoded).ok());
    Bytes::new(decoded.unwrap_or_else(|| rest.to_vec()))
}

/// Puts back the escapes that the keyring took out of an unwrapped record, if that makes it whole.
fn repaired(stored: Bytes) -> Bytes {
    if is_json(&stored) {
        return stored;
    }

    // Growing it would leave unwiped copies.
    let mut escaped = Bytes::new(Vec::with_capacity(2 * stored.len()));
    for byte in stored.iter() {
        match byte {
            b'\\' => escaped.extend(br"\\"),
            b'\n' => escaped.extend(br"\n"),
            b'\r' => escaped.extend(br"\r"),
            b'\t' => escaped.extend(br"\t"),
            other => escaped.push(*other),
        }
    }

    if is_json(&escaped) { escaped } else { stored }
}

fn is_json(bytes: &[u8]) -> bool {
    serde_json::from_slice::<IgnoredAny>(bytes).is_ok()
}

#[cfg(test)]
mod tests {
    use secrecy::ExposeSecret;

    use super::*;
    use crate::store::record::{self, ClientRecord, Unreadable};

    const FIXTURE: &str = include_str!("../fixtures/v2-wrapped.json");

    fn read(stored: &str) -> Bytes {
        record_in(Bytes::new(stored.into()))
    }

    #[test]
    fn version_2_is_read_and_written_as_in_its_fixture() {
        let bytes = read(FIXTURE.trim_end());
        let client: ClientRecord = record::decode(&bytes).unwrap();

        assert_eq!(client.secret.expose_secret(), "fixture-secret\n\"\\");
        assert_eq!(*wrap(&bytes), FIXTURE.trim_end().as_bytes());
    }

    #[test]
    fn version_1_is_read_as_it_is_or_with_its_escapes_put_back() {
        let whole = r#"{"key":"a\nb\\c\td"}"#;
        assert_eq!(*read(whole), whole.as_bytes());
        assert_eq!(*read("{\"key\":\"a\nb\\c\td\"}"), whole.as_bytes());
        assert_eq!(*read("no\\record"), b"no\\record");
    }

    #[test]
    fn a_damaged_wrapping_is_corrupt_and_not_newer() {
        for damaged in [&FIXTURE[..60], r#"{"version":2,"base64":"!"}"#] {
            let error = record::decode::<ClientRecord>(&read(damaged)).unwrap_err();
            assert_eq!(error, Unreadable::Corrupt);
        }
    }
}
