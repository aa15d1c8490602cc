//! The `[browser]` table, which switches browser sessions on.

use std::fmt;
use std::path::{Path, PathBuf};

use authd_verify::List;
use authd_verify::http::is_secure;
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Deserializer, de};
use url::Url;

use super::whole_seconds;

/// The most seconds that `lifetime` may be. A session keeps the groups that it began with.
pub(super) const MAX_SESSION_LIFETIME: u32 = 7 * 24 * 3600;
const DEFAULT_SESSION_LIFETIME: u32 = 8 * 3600;

const DEFAULT_SCOPES: [&str; 3] = ["openid", "profile", "email"];
const MAX_SECRET_FILE_BYTES: usize = 4 * 1024;

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Browser {
    /// The web apps. Each passes the session's routes on to this service.
    #[serde(deserialize_with = "origins")]
    pub origins: Vec<Origin>,
    /// The provider to sign in at. It may be left out when there is only one.
    pub trust: Option<String>,
    pub client_id: String,
    /// Without it, the client is a public one.
    pub client_secret_file: Option<PathBuf>,
    #[serde(deserialize_with = "List::of_words")]
    pub scopes: List,
    /// Seconds from sign-in to the session's end.
    #[serde(deserialize_with = "whole_seconds")]
    pub lifetime: u32,
    /// The directory that remembers sessions which were signed out of.
    pub ended_sessions: PathBuf,
}

impl Browser {
    /// The client's secret, read anew so that replacing the file needs no restart.
    pub(crate) fn client_secret(&self) -> Result<Option<SecretString>, String> {
        let Some(path) = &self.client_secret_file else {
            return Ok(None);
        };

        let bytes = authd_files::read_limited(path, MAX_SECRET_FILE_BYTES)
            .map_err(|cause| format!("cannot read {}: {cause}", path.display()))?;

        match authd_files::decode_secret(&bytes) {
            Ok(secret) if !secret.expose_secret().is_empty() => Ok(Some(secret)),
            _ => Err(format!(
                "{} must hold the client's secret, as text",
                path.display()
            )),
        }
    }

    pub(super) fn resolve_paths(&mut self, base: &Path) {
        self.client_secret_file = self.client_secret_file.take().map(|path| base.join(path));
        self.ended_sessions = base.join(&self.ended_sessions);
    }
}

impl Default for Browser {
    fn default() -> Self {
        Self {
            origins: Vec::new(),
            trust: None,
            client_id: String::new(),
            client_secret_file: None,
            scopes: List(DEFAULT_SCOPES.map(str::to_owned).into()),
            lifetime: DEFAULT_SESSION_LIFETIME,
            ended_sessions: "ended-sessions".into(),
        }
    }
}

/// A web app's scheme, host and port. It is shown as a browser writes it in `Origin`.
#[derive(Debug)]
pub(crate) struct Origin {
    root: Url,
}

impl Origin {
    /// The path to which the provider sends the browser back.
    pub(crate) const CALLBACK_PATH: &str = "/auth/callback";

    pub(crate) fn as_str(&self) -> &str {
        &self.root[..url::Position::BeforePath]
    }

    /// The app's front page.
    pub(crate) fn root(&self) -> &Url {
        &self.root
    }

    pub(crate) fn redirect_uri(&self) -> Url {
        self.url(Self::CALLBACK_PATH)
    }

    pub(crate) fn url(&self, path: &str) -> Url {
        let mut url = self.root.clone();
        url.set_path(path);
        url
    }

    /// Whether a request with this `Host` header is for this origin.
    pub(crate) fn has_host(&self, host: &str) -> bool {
        let named = Url::parse(&format!("{}://{host}", self.root.scheme()));
        named.is_ok_and(|named| named == self.root)
    }

    pub(crate) fn holds(&self, url: &Url) -> bool {
        url[..url::Position::BeforePath] == *self.as_str()
    }

    fn parse(text: &str) -> Option<Self> {
        let root = Url::parse(text).ok().filter(is_secure)?;
        let is_bare = &root[url::Position::BeforePath..] == "/" && !root.as_str().contains('*');
        is_bare.then_some(Self { root })
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

fn origins<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Origin>, D::Error> {
    const RULE: &str = "an entry is not an origin; write https://HOST or https://HOST:PORT \
                        (or http:// on loopback), with no path and no `*`";

    List::of_words(deserializer)?
        .iter()
        .map(|text| Origin::parse(text).ok_or_else(|| de::Error::custom(RULE)))
        .collect()
}
