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

use aws_lc_rs::digest::SHA256;

use super::Entries;
use crate::platform::KeyringError;
use crate::store::Bytes;

/// Credential Manager's limit.
const MAX_ENTRY_BYTES: usize = 2560;

/// More than the largest record needs.
const MAX_PIECES: usize = 256;

const MAGIC: &str = "authd-pieces";
const VERSION: u32 = 1;

pub(super) struct Pieces<E>(pub E);

/// What a record's own entry holds.
enum Head<'a> {
    Whole(&'a [u8]),
    Split(Split<'a>),
    Newer(u32),
    Damaged,
}

/// Where the pieces of a record are.
struct Split<'a> {
    set: Set,
    count: usize,
    digest: &'a str,
}

#[derive(Clone, Copy)]
enum Set {
    A,
    B,
}

impl<E: Entries> Entries for Pieces<E> {
    /// Joins a record. What is left of a damaged one is given behind its head, so that it is set
    /// aside as corrupt.
    fn get(&self, name: &str) -> Result<Option<Bytes>, KeyringError> {
        let name = escape(name);
        let Some(head) = self.0.get(&name)? else {
            return Ok(None);
        };

        let split = match Head::parse(&head) {
            Head::Whole(record) => return Ok(Some(Bytes::new(record.to_vec()))),
            Head::Split(split) => split,
            Head::Damaged => return Ok(Some(head)),
            Head::Newer(version) => {
                let message = format!("a newer authd split `{name}`, in format {version}");
                return Err(KeyringError::Failed(message));
            }
        };

        let record = self.join(&name, &split)?;
        if digest(&record) != split.digest {
            return Ok(Some(Bytes::new([&head[..], &record].concat())));
        }
        Ok(Some(record))
    }

    fn set(&self, name: &str, value: &[u8]) -> Result<(), KeyringError> {
        let limit = MAX_PIECES * MAX_ENTRY_BYTES;
        if value.len() > limit {
            let message = format!("the record is longer than the limit of {limit} bytes");
            return Err(KeyringError::Failed(message));
        }

        let name = escape(name);
        let spare = self.spare_set(&name)?;
        self.clear(&name, spare)?;
        let head = self.fill(&name, spare, value)?;
        self.0.set(&name, &head)?;

        // The record is safe now, and the next change tries again.
        let cleared = self.clear(&name, spare.other());
        if let Err(cause) = cleared.map_err(authd_proto::Error::from) {
            tracing::warn!("cannot remove the old pieces of `{name}`: {cause}");
        }
        Ok(())
    }

    fn delete(&self, name: &str) -> Result<(), KeyringError> {
        let name = escape(name);
        self.0.delete(&name)?;
        self.clear(&name, Set::A)?;
        self.clear(&name, Set::B)
    }
}

impl<E: Entries> Pieces<E> {
    fn join(&self, name: &str, split: &Split<'_>) -> Result<Bytes, KeyringError> {
        // Growing it would leave unwiped copies.
        let mut record = Bytes::new(Vec::with_capacity(split.count * MAX_ENTRY_BYTES));

        for index in 0..split.count {
            let piece = self.0.get(&split.set.piece(name, index))?;
            record.extend_from_slice(&piece.unwrap_or_default());
        }
        Ok(record)
    }

    /// The set that the record's head does not point to.
    fn spare_set(&self, name: &str) -> Result<Set, KeyringError> {
        let head = self.0.get(name)?.unwrap_or_default();

        Ok(match Head::parse(&head) {
            Head::Split(split) => split.set.other(),
            _ => Set::A,
        })
    }

    /// Writes the record's pieces, if it needs any, and returns its head.
    fn fill(&self, name: &str, set: Set, record: &[u8]) -> Result<Bytes, KeyringError> {
        let whole = format!("{MAGIC} {VERSION} whole\n");
        if whole.len() + record.len() <= MAX_ENTRY_BYTES {
            return Ok(Bytes::new([whole.as_bytes(), record].concat()));
        }

        let pieces = record.chunks(MAX_ENTRY_BYTES);
        let count = pieces.len();
        for (index, piece) in pieces.enumerate() {
            self.0.set(&set.piece(name, index), piece)?;
        }

        let head = format!(
            "{MAGIC} {VERSION} {} {count} {}\n",
            set.letter(),
            digest(record)
        );
        Ok(Bytes::new(head.into_bytes()))
    }

    fn clear(&self, name: &str, set: Set) -> Result<(), KeyringError> {
        for index in (0..self.length(name, set)).rev() {
            self.0.delete(&set.piece(name, index))?;
        }
        Ok(())
    }

    /// How many pieces a set has. It ends at two missing in a row, as a person may have removed one.
    fn length(&self, name: &str, set: Set) -> usize {
        let mut length = 0;
        for index in 0..MAX_PIECES {
            match self.0.get(&set.piece(name, index)) {
                Ok(None) if index > length => break,
                Ok(None) => {}
                // One that cannot be read must go too, or it would stop every later write.
                Ok(Some(_)) | Err(_) => length = index + 1,
            }
        }
        length
    }
}

impl<'a> Head<'a> {
    fn parse(head: &'a [u8]) -> Self {
        let Some(line_end) = head.iter().position(|byte| *byte == b'\n') else {
            return Self::Damaged;
        };
        let line = str::from_utf8(&head[..line_end]).unwrap_or_default();
        let words: Vec<&str> = line.split(' ').collect();
        let [MAGIC, version, rest @ ..] = words.as_slice() else {
            return Self::Damaged;
        };

        match (version.parse(), rest) {
            (Ok(VERSION), ["whole"]) => Self::Whole(&head[line_end + 1..]),
            (Ok(VERSION), [set, count, digest]) => {
                Split::parse(set, count, digest).map_or(Self::Damaged, Self::Split)
            }
            (Ok(version), _) if version > VERSION => Self::Newer(version),
            _ => Self::Damaged,
        }
    }
}

impl<'a> Split<'a> {
    fn parse(letter: &str, count: &str, digest: &'a str) -> Option<Self> {
        let set = [Set::A, Set::B]
            .into_iter()
            .find(|set| set.letter() == letter)?;
        let count = count.parse().ok().filter(|count| *count <= MAX_PIECES)?;
        Some(Self { set, count, digest })
    }
}

impl Set {
    fn letter(self) -> &'static str {
        match self {
            Self::A => "a",
            Self::B => "b",
        }
    }

    fn other(self) -> Self {
        match self {
            Self::A => Self::B,
            Self::B => Self::A,
        }
    }

    /// The name of one piece's entry.
    fn piece(self, name: &str, index: usize) -> String {
        format!("{name}#{}{index}", self.letter())
    }
}

/// Percent-encodes capitals, so that `Corp` and `corp` stay apart, and `#`, so that no name is a
/// piece's.
fn escape(name: &str) -> String {
    let mut escaped = String::new();
    for byte in name.bytes() {
        if matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_' | b'.' | b'+' | b'@') {
            escaped.push(byte.into());
        } else {
            let _ = write!(escaped, "%{byte:02x}");
        }
    }
    escaped
}

fn digest(record: &[u8]) -> String {
    hex::encode(aws_lc_rs::digest::digest(&SHA256, record))
}
