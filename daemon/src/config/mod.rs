//! `config.toml`: its tables, how it is loaded and edited, and which token a request selects.

pub(crate) mod edit;
mod host;
mod load;
mod location;
mod mistake;
mod preset;
mod profile;
mod provider;
mod select;
mod selection;
mod source;
mod target;
mod values;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use authd_proto::{Error, Reason, Result};
use authd_verify::Trust;
use serde::Deserialize;

pub(crate) use host::{HostRule, Site, TokenSource};
pub(crate) use load::load;
pub(crate) use mistake::check_name;
pub(crate) use preset::Setup;
pub(crate) use profile::Profile;
pub(crate) use provider::{
    AssertionAudience, ClientAuth, ExchangeKind, Fields, Listing, Method, OlderTokens, Parameter,
    Provider, Strictness, Subject,
};
pub(crate) use select::Selected;
pub(crate) use selection::{Selection, parse_value};
pub(crate) use source::{ConfigSource, Draft, Snapshot, read_or_empty};
pub(crate) use target::{NonBlank, Scopes, Target};
use values::Seconds;
pub(crate) use values::{CommandLine, Words};

/// A configuration that has passed every check.
#[derive(Debug, Default)]
pub(crate) struct Config {
    pub default: Defaults,
    pub providers: BTreeMap<String, Arc<Provider>>,
    pub profiles: BTreeMap<String, Profile>,
    pub hosts: BTreeMap<String, HostRule>,
    pub sockets: BTreeMap<String, Socket>,
    pub trust: BTreeMap<String, Trust>,
    pub storage: Storage,
    pub confirm: Confirm,
    pub hooks: Hooks,
    pub audit: Audit,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Defaults {
    pub profile: Option<String>,
    pub provider: Option<String>,
}

/// A further socket that serves only some profiles' tokens.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Socket {
    pub path: PathBuf,
    pub profiles: Words,
    #[serde(default)]
    pub confirm: bool,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Storage {
    pub backend: Backend,
    /// Prints the key of the encrypted files.
    pub key_command: Option<CommandLine>,
    key_timeout: Option<Seconds>,
}

impl Storage {
    /// How long `key_command` may take, the person's answer to its prompt included.
    pub(crate) fn key_timeout(&self) -> std::time::Duration {
        self.key_timeout
            .map_or(std::time::Duration::from_secs(60), |seconds| seconds.0)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Backend {
    #[default]
    Auto,
    Keyring,
    File,
    EncryptedFile,
    Memory,
}

/// How the person is asked before a token is handed out.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Confirm {
    pub askpass: Option<CommandLine>,
    pub pinentry: Option<CommandLine>,
    pub timeout: Seconds,
    pub remember: Seconds,
    pub remember_denial: Seconds,
}

impl Default for Confirm {
    fn default() -> Self {
        Self {
            askpass: None,
            pinentry: None,
            timeout: Seconds::of(60),
            remember: Seconds::of(300),
            remember_denial: Seconds::of(10),
        }
    }
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Hooks {
    pub login_required: Option<CommandLine>,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Audit {
    pub enabled: bool,
    /// The size at which the file is rotated.
    pub max_bytes: u64,
}

impl Default for Audit {
    fn default() -> Self {
        Self {
            enabled: true,
            max_bytes: 8 * 1024 * 1024,
        }
    }
}

impl Config {
    pub(crate) fn provider(&self, name: &str) -> Result<&Arc<Provider>> {
        self.providers
            .get(name)
            .ok_or_else(|| unknown("provider", name, self.providers.keys()))
    }

    pub(crate) fn profile(&self, name: &str) -> Result<&Profile> {
        self.profiles
            .get(name)
            .ok_or_else(|| unknown("profile", name, self.profiles.keys()))
    }
}

fn unknown<'a>(kind: &str, name: &str, known: impl Iterator<Item = &'a String>) -> Error {
    let known: Vec<&str> = known.map(String::as_str).collect();
    let add = format!("add it with `auth-client {kind} add`");
    let remedy = if known.is_empty() {
        add
    } else {
        format!("use one of {}, or {add}", known.join(", "))
    };
    Error::new(Reason::Config, format!("there is no {kind} `{name}`")).with_remedy(remedy)
}

#[cfg(test)]
pub(crate) fn parse(text: &str) -> Result<Config, authd_files::ConfigError> {
    load(&authd_files::ConfigText::new(
        &std::env::temp_dir().join("config.toml"),
        text.to_owned(),
    ))
}
