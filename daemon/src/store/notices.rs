//! What the person should know about where their secrets are.

use super::files::Kind;
use super::{Place, Store, names};
use crate::config::Backend;

/// A secret that an earlier `backend` stored, and that is not where this one wants it.
pub(crate) struct Leftover {
    pub problem: String,
    pub remedy: String,
}

impl Store {
    /// What to say about a login that has fallen back to a plain file.
    pub(crate) fn notice(&self, name: &str, place: Place) -> Option<String> {
        if place != Place::File || !self.wants_keyring() {
            return None;
        }

        Some(format!(
            "no keyring could be used, so the login is in the file {}, readable only by you but not \
             encrypted; to encrypt it, run `auth-client config edit`, and under [storage] set \
             `backend = \"encrypted-file\"` and a `key_command`",
            self.files.path(name, Kind::Record).display()
        ))
    }

    pub(crate) fn leftovers(&self) -> Vec<Leftover> {
        let (backend, kinds) = match self.backend() {
            Backend::Memory => (
                "memory",
                &[
                    Kind::Record,
                    Kind::Corrupt,
                    Kind::Encrypted,
                    Kind::InKeyring,
                ][..],
            ),
            Backend::EncryptedFile => ("encrypted-file", &[Kind::Record, Kind::Corrupt][..]),
            Backend::Auto | Backend::Keyring | Backend::File => return Vec::new(),
        };

        let mut leftovers = Vec::new();
        for kind in kinds.iter().copied() {
            for name in self.files.names(&[kind]) {
                let holder = self.holder(&name, kind);
                let secret = if names::is_login(&name) {
                    "a login"
                } else {
                    "a client secret"
                };
                leftovers.push(Leftover {
                    problem: format!("`backend` is `{backend}`, but {holder} still holds {secret}"),
                    remedy: self.remedy(&name, kind),
                });
            }
        }
        leftovers
    }

    fn holder(&self, name: &str, kind: Kind) -> String {
        let path = self.files.path(name, kind);
        match kind {
            Kind::InKeyring => format!("the keyring entry {}", self.namespace.entry(name)),
            Kind::Encrypted => format!("the file {}", path.display()),
            _ => format!("the file {}, which is not encrypted,", path.display()),
        }
    }

    fn remedy(&self, name: &str, kind: Kind) -> String {
        let provider = names::provider(name);
        match (self.backend(), kind) {
            (_, Kind::Corrupt) => "remove it".to_owned(),
            (Backend::EncryptedFile, _) => {
                "it moves in once `key_command` works, as `auth-client doctor` will tell".to_owned()
            }
            _ if names::is_login(name) => format!("`auth-client logout {provider}` removes it"),
            _ => format!("`auth-client provider remove {provider}` removes it"),
        }
    }
}
