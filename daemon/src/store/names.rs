//! The names of entries. Stored logins are found by them, so they must never change.

use std::path::Path;

use aws_lc_rs::digest::{SHA256, digest};

/// Marks the entries that are not logins. A provider's name cannot hold it.
const SEPARATOR: char = '+';

/// The entry that is written and removed to try the keyring.
pub(super) const PROBE: &str = "+probe";

/// Gives each home keyring entries of its own, as it has a lock of its own.
pub(super) struct Namespace(String);

impl Namespace {
    pub(super) fn of(home: &Path) -> Self {
        let hash = digest(&SHA256, home.to_string_lossy().as_bytes());
        Self(hex::encode(&hash.as_ref()[..8]))
    }

    /// What the keyring calls this home's entry `name`.
    pub(super) fn entry(&self, name: &str) -> String {
        format!("{name}@{}", self.0)
    }
}

pub(super) fn is_login(name: &str) -> bool {
    !name.contains(SEPARATOR)
}

/// The provider that an entry belongs to.
pub(super) fn provider(name: &str) -> &str {
    name.split_once(SEPARATOR)
        .map_or(name, |(provider, _)| provider)
}

/// The entry for a provider's client secret.
pub(super) fn client(provider: &str) -> String {
    format!("{provider}{SEPARATOR}client")
}

/// The entry that a corrupt record is moved to.
pub(super) fn corrupt(name: &str) -> String {
    format!("{name}{SEPARATOR}corrupt")
}

/// An entry that may be written and removed at will, in place of `entry`.
pub(super) fn scratch(entry: &str) -> String {
    format!("{SEPARATOR}{entry}")
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_namespace_of_a_home_is_fixed() {
        let namespace = super::Namespace::of("abc".as_ref());
        assert_eq!(namespace.entry("corp"), "corp@ba7816bf8f01cfea");
    }
}
