//! What the person should know about where their secrets are.

use super::files::Kind;
use super::{Place, Store, names};
use crate::config::Backend;

/// A secret that an earlier `backend` stored, and this one does not read.
pub(crate) struct Leftover {
    pub problem: String,
    pub remedy: String,
}

impl Store {
    /// What to say about a login that is kept in `place`, if that is not what the config asks for.
    pub(crate) fn notice(&self, name: &str, place: Place) -> Option<String> {
        if place != Place::File || self.backend() == Backend::File {
            return None;
        }

        Some(format!(
            "no keyring could be used, so the login is in the file {}, readable only by you",
            self.files.path(name, Kind::Record).display()
        ))
    }

    pub(crate) fn leftovers(&self) -> Vec<Leftover> {
        if self.backend() != Backend::Memory {
            return Vec::new();
        }

        let mut leftovers = Vec::new();
        for kind in [Kind::Record, Kind::Corrupt, Kind::InKeyring] {
            for name in self.files.names(&[kind]) {
                leftovers.push(self.leftover(&name, kind));
            }
        }
        leftovers
    }

    fn leftover(&self, name: &str, kind: Kind) -> Leftover {
        let path = self.files.path(name, kind);
        let holder = match kind {
            Kind::InKeyring => format!("the keyring entry {}", self.namespace.entry(name)),
            _ => format!("the file {}, which is not encrypted,", path.display()),
        };

        let provider = names::provider(name);
        let (secret, command) = if names::is_login(name) {
            ("a login", "logout")
        } else {
            ("a client secret", "provider remove")
        };
        Leftover {
            problem: format!("`backend` is `memory`, but {holder} still holds {secret}"),
            remedy: format!("`auth-client {command} {provider}` removes it"),
        }
    }
}
