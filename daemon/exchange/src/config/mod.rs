//! The service's configuration file.

mod browser;
mod org;
mod validate;

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::num::NonZeroU32;
use std::path::{Path, PathBuf};

use authd_files::{ConfigError, ConfigText};
use authd_verify::values::Seconds;
use authd_verify::{List, Trust};
use serde::{Deserialize, Deserializer, Serialize};

pub(crate) use self::browser::{Browser, Origin};
pub(crate) use self::org::{Member, Org};

/// Seconds that an org token lasts, unless `token_lifetime` is set.
pub(crate) const DEFAULT_TOKEN_LIFETIME: u32 = 600;
/// The most that `token_lifetime` may be.
pub(crate) const MAX_TOKEN_LIFETIME: u32 = 900;

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Config {
    #[serde(deserialize_with = "socket_address")]
    pub listen: SocketAddr,
    /// The `iss` of org tokens, and the URL at which clients reach the service.
    pub issuer: String,
    pub audience: String,
    /// In seconds.
    #[serde(deserialize_with = "whole_seconds")]
    pub token_lifetime: u32,
    /// The directory of signing keys.
    pub keys: PathBuf,
    /// The directory of API key records.
    pub api_keys: PathBuf,
    pub limits: Limits,
    pub client: Option<Client>,
    pub browser: Option<Browser>,
    pub trust: BTreeMap<String, Trust>,
    pub org: BTreeMap<String, Org>,
}

/// Rates, each counted by one replica.
#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[expect(clippy::struct_field_names, reason = "they are the config's keys")]
pub(crate) struct Limits {
    /// Requests with a provider's token, sign-ins and tokens for a session, for each person.
    pub person_per_minute: NonZeroU32,
    /// Requests with each API key that has no limit of its own.
    pub api_key_per_minute: NonZeroU32,
    /// Refused credentials from each address.
    pub failures_per_minute: NonZeroU32,
}

/// What `auth-client provider add` is told.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[expect(clippy::struct_field_names, reason = "they are the config's keys")]
pub(crate) struct Client {
    pub client_id: String,
    /// The provider to sign in at. It may be left out when there is only one.
    pub trust: Option<String>,
    #[serde(default, deserialize_with = "some_words")]
    pub scopes: Option<List>,
    pub subject: Option<Subject>,
    pub resource: Option<String>,
}

/// Which of the provider's tokens a client brings to the exchange.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Subject {
    AccessToken,
    IdToken,
    Resource,
}

impl Config {
    pub(crate) fn load(path: &Path) -> Result<Self, ConfigError> {
        Self::from_file(path, ConfigText::read(path)?)
    }

    /// Like [`Self::parse`], for a file that may not exist.
    pub(crate) fn from_file(path: &Path, text: Option<ConfigText>) -> Result<Self, ConfigError> {
        let text = text.ok_or_else(|| ConfigError {
            path: path.into(),
            line: None,
            cause: "the file does not exist; name the service's config file with --config".into(),
        })?;
        Self::parse(&text)
    }

    /// Parses and validates the file, and resolves its paths from the directory that it is in.
    pub(crate) fn parse(text: &ConfigText) -> Result<Self, ConfigError> {
        let mut config: Self = text.parse()?;
        let base = text.path().parent().unwrap_or(Path::new(""));

        // Validation opens these files.
        for trust in config.trust.values_mut() {
            trust.ca_file = trust.ca_file.take().map(|path| base.join(path));
        }
        if let Some(browser) = &mut config.browser {
            browser.resolve_paths(base);
        }
        validate::validate(&config, text)?;

        config.keys = base.join(&config.keys);
        config.api_keys = base.join(&config.api_keys);

        // Where a member is picked by group, groups are worth a request to userinfo.
        for (name, trust) in &mut config.trust {
            if config.org.values().any(|org| org.names_a_group_of(name)) {
                trust.userinfo.get_or_insert(true);
            }
        }
        Ok(config)
    }

    /// The trust table that a `trust` key names. Without the key, it is the only table.
    pub(crate) fn chosen_trust(&self, name: Option<&str>) -> Option<(&String, &Trust)> {
        match name {
            Some(name) => self.trust.get_key_value(name),
            None if self.trust.len() == 1 => self.trust.first_key_value(),
            None => None,
        }
    }

    /// The public URL of one of the service's paths.
    pub(crate) fn url(&self, path: &str) -> String {
        format!("{}{path}", self.issuer.trim_end_matches('/'))
    }
}

impl Default for Config {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 8080).into(),
            issuer: String::new(),
            audience: String::new(),
            token_lifetime: DEFAULT_TOKEN_LIFETIME,
            keys: "keys".into(),
            api_keys: "api-keys".into(),
            limits: Limits::default(),
            client: None,
            browser: None,
            trust: BTreeMap::new(),
            org: BTreeMap::new(),
        }
    }
}

impl Default for Limits {
    fn default() -> Self {
        const PERSON_PER_MINUTE: NonZeroU32 = NonZeroU32::new(120).unwrap();
        const API_KEY_PER_MINUTE: NonZeroU32 = NonZeroU32::new(600).unwrap();
        const FAILURES_PER_MINUTE: NonZeroU32 = NonZeroU32::new(600).unwrap();

        Self {
            person_per_minute: PERSON_PER_MINUTE,
            api_key_per_minute: API_KEY_PER_MINUTE,
            failures_per_minute: FAILURES_PER_MINUTE,
        }
    }
}

fn socket_address<'de, D: Deserializer<'de>>(deserializer: D) -> Result<SocketAddr, D::Error> {
    const RULE: &str = "`listen` must be an IP address and a port, such as \"127.0.0.1:8080\"";

    let text = String::deserialize(deserializer).unwrap_or_default();
    let numeric = text.replace("localhost:", "127.0.0.1:");
    numeric.parse().map_err(|_| serde::de::Error::custom(RULE))
}

fn whole_seconds<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u32, D::Error> {
    let Seconds(time) = Seconds::deserialize(deserializer)?;
    Ok(u32::try_from(time.as_secs()).unwrap_or(u32::MAX))
}

fn some_words<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<List>, D::Error> {
    List::of_words(deserializer).map(Some)
}
