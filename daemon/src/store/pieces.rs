//! Records of any size in a keyring whose entries are small and whose names ignore case, as on Windows.
//!
//! A record's own entry, its head, holds either the record or the count and digest of its pieces:
//!
//! ```text
//! NAME       authd-pieces 1 whole\nRECORD   or   authd-pieces 1 SET COUNT SHA256\n
//! NAME#a0    the first piece in set a
//! ```
//!
//! There are two sets, `a` and `b`. A write fills the one that is not in use and then replaces the head, so a
//! crash at any point leaves the old record or the new one. Pieces are written first to last and removed last
//! to first, so what a crash leaves of a set always begins at 0, where the next change finds it.

#[cfg(test)]
mod tests;

use std::fmt::Write;

use super::keyring::{Bytes, Entries, KeyringError};

/// Credential Manager's limit.
const MAX_ENTRY_BYTES: usize = 2560;

/// More than the largest record needs.
const MAX_PIECES: usize = 256;

const MAGIC: &str = "authd-pieces";
const VERSION: u32 = 1;
const SETS: [&str; 2] = ["a", "b"];

pub(super) struct Pieces<E>(pub E);

enum Head<'a> {
    Whole(&'a [u8]),
    Split {
        set: &'static str,
        count: usize,
        digest: &'a str,
    },
    Newer(u32),
    Damaged,
}

impl<E: Entries> Entries for Pieces<E> {
    /// What is left of a damaged record is given behind its head, so that it is set aside as corrupt.
    fn get(&self, name: &str) -> Result<Option<Bytes>, KeyringError> {
        let name = escape(name);
        let Some(head) = self.0.get(&name)? else {
            return Ok(None);
        };
        let (set, count, expected) = match Head::parse(&head) {
            Head::Whole(record) => return Ok(Some(Bytes::new(record.to_vec()))),
            Head::Split { set, count, digest } => (set, count, digest),
            Head::Damaged => return Ok(Some(head)),
            Head::Newer(version) => {
                return Err(KeyringError::Failed(format!(
                    "a newer authd split `{name}`, in format {version}"
                )));
            }
        };
        // Growing it would leave unwiped copies.
        let mut record = Bytes::new(Vec::with_capacity(count * MAX_ENTRY_BYTES));
        for index in 0..count {
            record.extend_from_slice(
                &self
                    .0
                    .get(&piece_name(&name, set, index))?
                    .unwrap_or_default(),
            );
        }
        Ok(Some(if digest(&record) == expected {
            record
        } else {
            Bytes::new([&head[..], &record].concat())
        }))
    }

    fn set(&self, name: &str, value: &[u8]) -> Result<(), KeyringError> {
        let (name, count) = (escape(name), value.len().div_ceil(MAX_ENTRY_BYTES));
        if count > MAX_PIECES {
            let limit = MAX_PIECES * MAX_ENTRY_BYTES;
            return Err(KeyringError::Failed(format!(
                "the record is longer than the limit of {limit} bytes"
            )));
        }
        let [spare, other] = match self.0.get(&name)?.as_deref().map(|head| Head::parse(head)) {
            Some(Head::Split { set, .. }) if set == SETS[0] => [SETS[1], SETS[0]],
            _ => SETS,
        };
        self.clear(&name, spare)?;
        let whole = format!("{MAGIC} {VERSION} whole\n");
        if whole.len() + value.len() <= MAX_ENTRY_BYTES {
            self.0
                .set(&name, &Bytes::new([whole.as_bytes(), value].concat()))?;
        } else {
            for (index, piece) in value.chunks(MAX_ENTRY_BYTES).enumerate() {
                self.0.set(&piece_name(&name, spare, index), piece)?;
            }
            self.0.set(
                &name,
                format!("{MAGIC} {VERSION} {spare} {count} {}\n", digest(value)).as_bytes(),
            )?;
        }
        // The record is safe now, and the next change tries again.
        if let Err(fault) = self.clear(&name, other) {
            tracing::warn!(
                "cannot remove the old pieces of `{name}`: {}",
                authd_proto::Error::from(fault)
            );
        }
        Ok(())
    }

    fn delete(&self, name: &str) -> Result<(), KeyringError> {
        let name = escape(name);
        self.0.delete(&name)?;
        SETS.iter().try_for_each(|set| self.clear(&name, set))
    }
}

impl<E: Entries> Pieces<E> {
    /// A set ends at two missing pieces in a row, since a person may have removed one.
    fn clear(&self, name: &str, set: &str) -> Result<(), KeyringError> {
        let mut end = 0;
        for index in 0..MAX_PIECES {
            // One that cannot be read must go too, or it would stop every later write.
            if !matches!(self.0.get(&piece_name(name, set, index)), Ok(None)) {
                end = index + 1;
            } else if index > end {
                break;
            }
        }
        (0..end)
            .rev()
            .try_for_each(|index| self.0.delete(&piece_name(name, set, index)))
    }
}

impl<'a> Head<'a> {
    fn parse(head: &'a [u8]) -> Self {
        let Some(end) = head.iter().position(|byte| *byte == b'\n') else {
            return Self::Damaged;
        };
        let words: Vec<&str> = str::from_utf8(&head[..end])
            .unwrap_or_default()
            .split(' ')
            .collect();
        let [MAGIC, version, rest @ ..] = words.as_slice() else {
            return Self::Damaged;
        };
        match (version.parse(), rest) {
            (Ok(VERSION), ["whole"]) => Self::Whole(&head[end + 1..]),
            (Ok(VERSION), [set, count, digest]) => {
                match (SETS.into_iter().find(|it| it == set), count.parse()) {
                    (Some(set), Ok(count @ ..=MAX_PIECES)) => Self::Split { set, count, digest },
                    _ => Self::Damaged,
                }
            }
            (Ok(version), _) if version > VERSION => Self::Newer(version),
            _ => Self::Damaged,
        }
    }
}

fn piece_name(name: &str, set: &str, index: usize) -> String {
    format!("{name}#{set}{index}")
}

/// Percent-encodes capitals, so that `Corp` and `corp` stay apart, and `#`, so that no name is a piece's.
fn escape(name: &str) -> String {
    name.bytes().fold(String::new(), |mut escaped, byte| {
        match byte {
            b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_' | b'.' | b'+' | b'@' => {
                escaped.push(byte.into());
            }
            _ => _ = write!(escaped, "%{byte:02x}"),
        }
        escaped
    })
}

fn digest(record: &[u8]) -> String {
    let digest = aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, record);
    hex::encode(digest)
}
