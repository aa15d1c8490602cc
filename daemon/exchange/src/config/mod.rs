//! The service's configuration file.

mod org;
mod validate;

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::num::NonZeroU32;
use std::path::{Path, PathBuf};

use authd_files::{ConfigError, ConfigText};
use authd_verify::{List, Trust};
pub(crate) use org::Org;
use serde::{Deserialize, Deserializer, Serialize};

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
    pub token_lifetime: u32,
    /// The directory of signing keys.
    pub keys: PathBuf,
    /// The directory of API key records.
    pub api_keys: PathBuf,
    pub limits: Limits,
    pub client: Option<Client>,
    pub trust: BTreeMap<String, Trust>,
    pub org: BTreeMap<String, Org>,
}

/// Rates, each counted by one replica.
#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Limits {
    /// Requests with a provider's token, for each person.
    pub person_per_minute: NonZeroU32,
    /// Requests with each API key that has no limit of its own.
    pub api_key_per_minute: NonZeroU32,
    /// Refused credentials from each address.
    pub failures_per_minute: NonZeroU32,
}

/// What `auth-client provider add` is told.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Client {
    pub client_id: String,
    /// The provider to sign in at. It may be left out when there is only one.
    pub trust: Option<String>,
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
        Self::parse(&Self::read(path)?)
    }

    pub(crate) fn read(path: &Path) -> Result<ConfigText, ConfigError> {
        let cause = "the file does not exist; name the service's config file with --config".into();
        ConfigText::read(path)?.ok_or(ConfigError {
            path: path.into(),
            line: None,
            cause,
        })
    }

    /// Parses and validates the file, and resolves its paths from the directory that it is in.
    pub(crate) fn parse(text: &ConfigText) -> Result<Self, ConfigError> {
        let mut config: Self = text.parse()?;
        let base = text.path().parent().unwrap_or(Path::new(""));
        for trust in config.trust.values_mut() {
            trust.ca_file = trust.ca_file.take().map(|path| base.join(path));
        }
        validate::validate(&config, text)?;
        config.keys = base.join(&config.keys);
        config.api_keys = base.join(&config.api_keys);
        for (name, trust) in &mut config.trust {
            if config.org.values().any(|org| org.names_a_group_of(name)) {
                trust.userinfo.get_or_insert(true);
            }
        }
        Ok(config)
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
    let text = String::deserialize(deserializer).unwrap_or_default();
    text.replace("localhost:", "127.0.0.1:")
        .parse()
        .map_err(|_| {
            serde::de::Error::custom(
                "`listen` must be an IP address and a port, such as \"127.0.0.1:8080\"",
            )
        })
}
