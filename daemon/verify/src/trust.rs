//! The `[trust.NAME]` table.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use serde::de::{self, Deserialize, Deserializer};
use url::Url;

use crate::group_matches;
use crate::http::{ClientOptions, is_secure};
use crate::token::{ALGORITHMS, algorithm_named};

/// The clock difference allowed on `exp` and `nbf`, unless `leeway` is set.
pub const DEFAULT_LEEWAY: Duration = Duration::from_secs(30);
/// The most that `leeway` may be.
pub const MAX_LEEWAY: Duration = Duration::from_secs(300);

/// Keycloak puts this audience in the tokens of every client of a realm.
const ACCOUNT_AUDIENCE: &str = "account";

/// An issuer whose tokens are accepted, and how to read them.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Trust {
    /// The `iss` claim, exactly.
    pub issuer: String,
    /// A token must name one of these in `aud`.
    pub audiences: List,
    /// Also accept Keycloak's `account` audience.
    pub allow_account_audience: bool,
    /// If any are given, `azp` or `client_id` must be one of them.
    pub clients: List,
    /// If any are given, `alg` must be one of them.
    pub algorithms: List,
    /// Seconds of clock difference to allow.
    pub leeway: Option<u64>,
    /// Where the keys are, in place of what the issuer's metadata says.
    pub jwks_url: Option<String>,
    /// Where userinfo is, in place of what the issuer's metadata says.
    pub userinfo_url: Option<String>,
    /// More certificate authorities. The embedding program makes the path absolute.
    pub ca_file: Option<PathBuf>,
    /// A proxy, or `none`.
    pub proxy: Option<Masked>,
    /// Hosts to reach without the proxy.
    pub no_proxy: Option<List>,
    /// The claim that holds groups; `groups` by default.
    pub groups_claim: Option<String>,
    /// The claim that holds a nested ID token; `id_token` by default.
    pub id_token_claim: Option<String>,
    /// Whether to ask userinfo when a token has no groups. By default, only if a key here concerns groups.
    pub userinfo: Option<bool>,
    /// If any are given, other groups are dropped. An entry that ends in `/` is a prefix.
    pub allowed_groups: List,
    /// The groups whose members are administrators.
    pub admin_group: List,
    /// The claim that holds orgs; `org_id` by default, and none if empty.
    pub orgs_claim: Option<String>,
    /// For each org, the groups whose members belong to it.
    pub org_groups: BTreeMap<String, List>,
}

impl Trust {
    /// Finds the first mistake, as its key and its cause.
    pub fn validate(&self) -> Result<(), (&'static str, String)> {
        let issuer = secure_url("issuer", &self.issuer)?;
        if issuer.query().is_some()
            || issuer.fragment().is_some()
            || issuer.path().contains("/.well-known/")
        {
            let cause =
                "`issuer` must be the tokens' `iss`, with no query, fragment or /.well-known/ part";
            return Err(("issuer", cause.into()));
        }
        for (key, url) in [
            ("jwks_url", &self.jwks_url),
            ("userinfo_url", &self.userinfo_url),
        ] {
            url.as_deref().map(|url| secure_url(key, url)).transpose()?;
        }
        if self.accepted_audiences().is_empty() {
            return Err((
                "audiences",
                "`audiences` is required: list the `aud` values to accept".into(),
            ));
        }
        if self.audiences.iter().any(|name| name == ACCOUNT_AUDIENCE)
            && !self.allow_account_audience
        {
            let cause = "the audience `account` admits the tokens of every client in a Keycloak realm; \
                         add an audience mapper, or set `allow_account_audience = true`";
            return Err(("audiences", cause.into()));
        }
        if let Some(name) = self
            .algorithms
            .iter()
            .find(|name| algorithm_named(name).is_none())
        {
            let known = ALGORITHMS.map(|(name, _)| name).join(", ");
            return Err((
                "algorithms",
                format!("the algorithm {name:?} is not supported; use any of: {known}"),
            ));
        }
        if self.leeway() > MAX_LEEWAY {
            return Err((
                "leeway",
                format!("`leeway` is at most {} seconds", MAX_LEEWAY.as_secs()),
            ));
        }
        self.client_options()
            .check_proxy()
            .map_err(|cause| ("proxy", cause.to_string()))?;
        let admins = self.admin_group.iter().map(|group| ("admin_group", group));
        let members = self
            .org_groups
            .values()
            .flat_map(|groups| groups.iter())
            .map(|g| ("org_groups", g));
        admins
            .chain(members)
            .try_for_each(|(key, group)| self.check_group(group).map_err(|cause| (key, cause)))
    }

    /// Fails if no group that `pattern` matches could get past `allowed_groups`.
    pub fn check_group(&self, pattern: &str) -> Result<(), String> {
        if self.allows_group(pattern)
            || self
                .allowed_groups
                .iter()
                .any(|entry| group_matches(pattern, entry))
        {
            return Ok(());
        }
        Err(format!(
            "the group {pattern:?} can never match; add it to `allowed_groups`"
        ))
    }

    pub(crate) fn allows_group(&self, group: &str) -> bool {
        self.allowed_groups.is_empty()
            || self
                .allowed_groups
                .iter()
                .any(|entry| group_matches(entry, group))
    }

    pub(crate) fn accepted_audiences(&self) -> Vec<String> {
        let account = self
            .allow_account_audience
            .then(|| ACCOUNT_AUDIENCE.to_owned());
        crate::claims::distinct(self.audiences.iter().cloned().chain(account))
    }

    pub(crate) fn leeway(&self) -> Duration {
        self.leeway.map_or(DEFAULT_LEEWAY, Duration::from_secs)
    }

    pub(crate) fn asks_userinfo(&self) -> bool {
        self.userinfo.unwrap_or(
            self.userinfo_url.is_some()
                || self.groups_claim.is_some()
                || !(self.allowed_groups.is_empty()
                    && self.admin_group.is_empty()
                    && self.org_groups.is_empty()),
        )
    }

    /// How the issuer is reached.
    pub fn client_options(&self) -> ClientOptions {
        ClientOptions {
            ca_file: self.ca_file.clone(),
            proxy: self.proxy.as_ref().map(|proxy| proxy.0.clone()),
            no_proxy: self.no_proxy.as_ref().map(|hosts| hosts.join(",")),
        }
    }
}

/// A list of names in a config file. One name may be written without the brackets.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct List(pub Vec<String>);

impl std::ops::Deref for List {
    type Target = [String];

    fn deref(&self) -> &[String] {
        &self.0
    }
}

impl<'de> Deserialize<'de> for List {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct OneOrMany;

        impl<'de> de::Visitor<'de> for OneOrMany {
            type Value = Vec<String>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a string or a list of strings")
            }

            fn visit_str<E: de::Error>(self, one: &str) -> Result<Self::Value, E> {
                Ok(vec![one.to_owned()])
            }

            fn visit_seq<A: de::SeqAccess<'de>>(self, many: A) -> Result<Self::Value, A::Error> {
                Vec::deserialize(de::value::SeqAccessDeserializer::new(many))
            }
        }

        let names = deserializer.deserialize_any(OneOrMany)?;
        if names.iter().any(String::is_empty) {
            return Err(de::Error::custom(
                "an entry is empty; fill it in or remove it",
            ));
        }
        Ok(Self(names))
    }
}

/// A setting that may hold a password, and so is left out of `Debug` output.
#[derive(Clone, PartialEq, Eq, serde::Deserialize)]
#[serde(transparent)]
pub struct Masked(pub String);

impl fmt::Debug for Masked {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("[REDACTED]")
    }
}

fn secure_url(key: &'static str, text: &str) -> Result<Url, (&'static str, String)> {
    match Url::parse(text) {
        Ok(url) if is_secure(&url) => Ok(url),
        _ if text.is_empty() => Err((key, format!("`{key}` is required: give an https:// URL"))),
        _ => Err((
            key,
            format!("`{key}` must be an https:// URL (or http:// on loopback) with no password"),
        )),
    }
}
