//! The log of a daemon that a client starts.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use crate::platform;

/// A longer log is set aside as `authd.log.1` when a daemon starts.
const MAX_LOG_BYTES: u64 = 1024 * 1024;

/// How a daemon that failed ended its log.
#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct LastWords {
    pub(super) cause: Option<String>,
    pub(super) hint: Option<String>,
}

impl LastWords {
    /// Reads them from the part of the log after `offset`. A log that cannot be read has none.
    pub(super) fn read(path: &Path, offset: u64) -> Self {
        Self::parse(&read_from(path, offset).unwrap_or_default())
    }

    fn parse(log: &str) -> Self {
        let lines = log.lines().map(str::trim).filter(|line| !line.is_empty());
        let mut from_last = lines.rev().peekable();

        let hint = from_last.next_if(|line| line.starts_with("hint: "));
        let cause = from_last.next();

        Self {
            cause: cause.map(|line| line.trim_start_matches("error: ").to_owned()),
            hint: hint.map(|line| line.trim_start_matches("hint: ").to_owned()),
        }
    }
}

/// Opens the log for appending, after setting a long one aside.
pub(super) fn open(path: &Path) -> io::Result<File> {
    let is_long = fs::metadata(path).is_ok_and(|metadata| metadata.len() > MAX_LOG_BYTES);
    if is_long {
        fs::rename(path, path.with_extension("log.1"))?;
    }

    platform::open_private_append(path)
}

/// The remedy that sends the person to the log.
pub(super) fn remedy(path: &Path) -> String {
    format!("see {}, or run `authd` in a terminal", path.display())
}

fn read_from(path: &Path, offset: u64) -> io::Result<String> {
    let mut file = File::open(path)?;
    file.seek(SeekFrom::Start(offset))?;

    let mut bytes = Vec::new();
    file.take(MAX_LOG_BYTES).read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn last_words_keep_the_cause_with_its_hint() {
        let hinted = LastWords::parse("starting\nerror: no disk\nhint: buy one\n");
        assert_eq!(hinted.cause.unwrap(), "no disk");
        assert_eq!(hinted.hint.unwrap(), "buy one");

        let bare = LastWords::parse("starting\npanicked\n\n");
        assert_eq!(bare.cause.unwrap(), "panicked");
        assert_eq!(bare.hint, None);

        assert_eq!(LastWords::parse(""), LastWords::default());
    }

    #[test]
    fn a_long_log_is_set_aside() {
        let dir = tempfile::tempdir().unwrap();
        let log = dir.path().join("authd.log");

        for (length, kept) in [(MAX_LOG_BYTES, MAX_LOG_BYTES), (MAX_LOG_BYTES + 1, 0)] {
            File::create(&log).unwrap().set_len(length).unwrap();
            assert_eq!(open(&log).unwrap().metadata().unwrap().len(), kept);
        }
        assert!(dir.path().join("authd.log.1").exists());
    }
}
