//! Noticing that a file has changed, at the cost of one `stat` for each look.

use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use crate::{ConfigError, ConfigText};

/// How coarse file times are, where they have fractions of a second and where they have none.
const FINE_TICK: Duration = Duration::from_millis(50);
const COARSE_TICK: Duration = Duration::from_secs(2);

/// Follows a configuration file.
pub struct ConfigWatch {
    path: PathBuf,
    /// The file at the last read, if any later change is sure to show in its stamp.
    stamp: Option<Stamp>,
    last_read: Option<Result<Option<ConfigText>, ConfigError>>,
}

impl ConfigWatch {
    /// Reads nothing yet. The first look always counts as a change.
    pub fn new(path: &Path) -> Self {
        Self {
            path: path.to_owned(),
            stamp: None,
            last_read: None,
        }
    }

    /// Looks at the file, and says whether [`Self::text`] differs from what it was at the last look.
    pub fn look(&mut self) -> bool {
        let stamp = Stamp::of(&self.path);
        if self.stamp.as_ref() == Some(&stamp) {
            return false;
        }

        // Judged before the read, so that no edit can fall between the two unseen.
        let is_settled = stamp.is_settled();
        let read = ConfigText::read(&self.path);

        // Making a file readable again does not change its stamp.
        self.stamp = (is_settled && read.is_ok()).then_some(stamp);

        let has_changed = self.last_read.as_ref() != Some(&read);
        self.last_read = Some(read);
        has_changed
    }

    /// The file at the last look. `None` means that it did not exist.
    pub fn text(&self) -> Result<Option<ConfigText>, ConfigError> {
        self.last_read.clone().unwrap_or(Ok(None))
    }
}

/// What tells one version of a file from the next without reading it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stamp(Option<Version>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Version {
    modified: SystemTime,
    created: Option<SystemTime>,
    bytes: u64,
}

impl Stamp {
    /// Looks at the file now.
    pub fn of(path: &Path) -> Self {
        Self(Version::of(path))
    }

    /// Whether a further edit is sure to change the stamp.
    ///
    /// File times are coarse, so two quick edits can share one. Until a stamp has settled, the
    /// file must be read to be sure.
    pub fn is_settled(&self) -> bool {
        let Some(Version { modified, .. }) = self.0 else {
            return true;
        };

        let tick = match modified.duration_since(SystemTime::UNIX_EPOCH) {
            Ok(time) if time.subsec_nanos() == 0 => COARSE_TICK,
            _ => FINE_TICK,
        };
        modified.elapsed().unwrap_or_else(|ahead| ahead.duration()) > tick
    }
}

impl Version {
    fn of(path: &Path) -> Option<Self> {
        let file = std::fs::metadata(path).ok()?;

        Some(Self {
            modified: file.modified().ok()?,
            created: file.created().ok(),
            bytes: file.len(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_change_shows_once_however_quickly_it_follows() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("c.toml");
        let mut watch = ConfigWatch::new(&path);
        assert_eq!([watch.look(), watch.look()], [true, false]);
        assert!(watch.text().unwrap().is_none());

        for text in ["a = 1", "a = 2", "a = 3"] {
            std::fs::write(&path, text).unwrap();
            assert_eq!([watch.look(), watch.look()], [true, false]);
            assert_eq!(watch.text().unwrap().unwrap().as_str(), text);
        }
    }
}
