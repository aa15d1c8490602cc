//! The `[trust.NAME]` table.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Deserializer};
use url::Url;

use crate::algorithm::Algorithm;
use crate::claims::distinct;
use crate::group_matches;
use crate::http::{ClientOptions, is_secure};
use crate::values::{List, Masked, Seconds};

/// The clock difference allowed on `exp` and `nbf`, unless `leeway` is set.
pub const DEFAULT_LEEWAY: Duration = Duration::from_secs(30);
/// The most that `leeway` may be.
pub const MAX_LEEWAY: Duration = Duration::from_secs(300);

/// An audience that some providers put in the tokens of every client.
const ACCOUNT_AUDIENCE: &str = "account";

/// The key at fault, and the cause.
type Mistake = (&'static str, String);

/// An issuer whose tokens are accepted, and how to read them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Trust {
    /// The `iss` claim, exactly. It must be a URL, unless `jwks_url` is set.
    pub issuer: String,
    /// A token must name one of these in `aud`.
    #[serde(deserialize_with = "List::of_ids")]
    pub audiences: List,
    /// Also accept the audience `account`, which every client's tokens may have.
    pub allow_account_audience: bool,
    /// Take the `client_id` of a token that has no `aud` as its audience.
    pub client_id_as_audience: bool,
    /// If any are given, `azp` or `client_id` must be one of them.
    #[serde(deserialize_with = "List::of_ids")]
    pub clients: List,
    /// If any are given, `alg` must be one of them.
    #[serde(deserialize_with = "List::of_words")]
    pub algorithms: List,
    /// Seconds of clock difference to allow.
    #[serde(deserialize_with = "whole_seconds")]
    pub leeway: Option<u64>,
    /// Where the keys are, in place of what the issuer's metadata says.
    pub jwks_url: Option<String>,
    /// Where userinfo is, in place of what the issuer's metadata says.
    pub userinfo_url: Option<String>,
    /// More certificate authorities. The embedding program makes the path absolute.
    pub ca_file: Option<PathBuf>,
    /// A proxy, or `none`.
    pub proxy: Option<Masked>,
    /// Hosts to reach without the proxy. An entry may hold several, between spaces or commas.
    pub no_proxy: Option<List>,
    /// The claim that holds groups; `groups` by default.
    pub groups_claim: Option<String>,
    /// The claim that holds a nested ID token; `id_token` by default.
    pub id_token_claim: Option<String>,
    /// Whether to ask userinfo when a token has no groups. Unset, it is asked only if a key here
    /// concerns groups.
    pub userinfo: Option<bool>,
    /// Always ask userinfo, and add its groups to the token's.
    pub merge_userinfo_groups: bool,
    /// Compare groups without ASCII case or a leading slash.
    pub loose_group_names: bool,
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
        self.validate_issuer()?;
        self.validate_urls()?;
        self.validate_audiences()?;
        self.validate_checks()?;
        self.validate_groups()
    }

    /// Fails if no group that `pattern` matches could get past `allowed_groups`.
    pub fn check_group(&self, pattern: &str) -> Result<(), String> {
        let mut allowed = self.allowed_groups.iter();
        if self.allows_group(pattern) || allowed.any(|entry| self.group_matches(pattern, entry)) {
            return Ok(());
        }

        Err(format!(
            "the group {pattern:?} can never match; add it to `allowed_groups`"
        ))
    }

    /// Whether one of `groups` matches one of `patterns`, as this table compares them.
    pub fn any_group_matches(&self, patterns: &[String], groups: &[String]) -> bool {
        patterns.iter().any(|pattern| {
            groups
                .iter()
                .any(|group| self.group_matches(pattern, group))
        })
    }

    /// Whether the issuer has metadata to look up. One that is a bare name has none.
    pub fn has_metadata(&self) -> bool {
        Url::parse(&self.issuer).is_ok_and(|url| matches!(url.scheme(), "http" | "https"))
    }

    /// How the issuer is reached.
    pub fn client_options(&self) -> ClientOptions {
        ClientOptions {
            ca_file: self.ca_file.clone(),
            proxy: self.proxy.as_ref().map(|proxy| proxy.0.clone()),
            no_proxy: self.no_proxy.as_ref().map(|hosts| hosts.join(",")),
        }
    }

    pub(crate) fn allows_group(&self, group: &str) -> bool {
        let mut allowed = self.allowed_groups.iter();
        self.allowed_groups.is_empty() || allowed.any(|entry| self.group_matches(entry, group))
    }

    pub(crate) fn allows_algorithm(&self, algorithm: Algorithm) -> bool {
        let mut allowed = self.algorithms.iter();
        self.algorithms.is_empty() || allowed.any(|name| Algorithm::named(name) == Some(algorithm))
    }

    pub(crate) fn accepted_audiences(&self) -> Vec<String> {
        let mut audiences = self.audiences.to_vec();
        if self.allow_account_audience {
            audiences.push(ACCOUNT_AUDIENCE.to_owned());
        }
        distinct(audiences)
    }

    pub(crate) fn leeway(&self) -> Duration {
        self.leeway.map_or(DEFAULT_LEEWAY, Duration::from_secs)
    }

    pub(crate) fn asks_userinfo(&self) -> bool {
        let groups_matter = self.merge_userinfo_groups
            || self.userinfo_url.is_some()
            || self.groups_claim.is_some()
            || !self.allowed_groups.is_empty()
            || !self.admin_group.is_empty()
            || !self.org_groups.is_empty();

        self.userinfo.unwrap_or(groups_matter)
    }

    fn group_matches(&self, pattern: &str, group: &str) -> bool {
        if self.loose_group_names {
            return group_matches(&loose_form(pattern), &loose_form(group));
        }
        group_matches(pattern, group)
    }

    fn validate_issuer(&self) -> Result<(), Mistake> {
        if self.has_metadata() || self.issuer.is_empty() {
            let url = secure_url("issuer", &self.issuer)?;
            let is_document = url.path().contains("/.well-known/");
            return require(
                url.query().is_none() && url.fragment().is_none() && !is_document,
                "issuer",
                "`issuer` must be the tokens' `iss`, with no query, fragment or /.well-known/ part",
            );
        }

        require(
            self.jwks_url.is_some(),
            "issuer",
            "`issuer` must be an https:// URL; if the tokens' `iss` is a bare name, set `jwks_url`",
        )?;

        // A person's name across providers is `ISSUER#SUBJECT`.
        require(
            !self.issuer.contains(|c: char| c == '#' || c.is_control()),
            "issuer",
            "`issuer` must be the tokens' `iss`, on one line and with no `#`",
        )
    }

    fn validate_urls(&self) -> Result<(), Mistake> {
        if let Some(url) = &self.jwks_url {
            secure_url("jwks_url", url)?;
        }
        if let Some(url) = &self.userinfo_url {
            secure_url("userinfo_url", url)?;
        }

        let proxy = self.client_options().check_proxy();
        proxy.map_err(|cause| ("proxy", cause.to_string()))
    }

    fn validate_audiences(&self) -> Result<(), Mistake> {
        require(
            !self.accepted_audiences().is_empty(),
            "audiences",
            "`audiences` is required: list the `aud` values to accept",
        )?;

        require(
            self.allow_account_audience || self.audiences.iter().all(|it| it != ACCOUNT_AUDIENCE),
            "audiences",
            "the audience `account` admits the tokens of every client in a realm; \
             add an audience mapper, or set `allow_account_audience = true`",
        )
    }

    fn validate_checks(&self) -> Result<(), Mistake> {
        for name in self.algorithms.iter() {
            if Algorithm::named(name).is_none() {
                let known = Algorithm::all_names();
                let cause = format!("the algorithm {name:?} is not supported; use any of: {known}");
                return Err(("algorithms", cause));
            }
        }

        require(
            self.leeway() <= MAX_LEEWAY,
            "leeway",
            &format!("`leeway` is at most {} seconds", MAX_LEEWAY.as_secs()),
        )
    }

    fn validate_groups(&self) -> Result<(), Mistake> {
        for group in self.admin_group.iter() {
            self.check_group(group)
                .map_err(|cause| ("admin_group", cause))?;
        }
        for group in self.org_groups.values().flat_map(|groups| groups.iter()) {
            self.check_group(group)
                .map_err(|cause| ("org_groups", cause))?;
        }

        require(
            !self.merge_userinfo_groups || self.asks_userinfo(),
            "merge_userinfo_groups",
            "`merge_userinfo_groups` needs userinfo; remove `userinfo = false`",
        )?;

        let is_userinfo_wanted = self.merge_userinfo_groups || self.userinfo == Some(true);
        require(
            !is_userinfo_wanted || self.has_metadata() || self.userinfo_url.is_some(),
            "issuer",
            "an `issuer` that is no URL has no metadata to name its userinfo; set `userinfo_url`",
        )
    }
}

/// A group's name in lower case, with a leading slash whether or not it had one.
///
/// Only ASCII is folded: Unicode would make a look-alike such as the kelvin sign equal to `k`.
fn loose_form(name: &str) -> String {
    let relative = name.strip_prefix('/').unwrap_or(name);
    format!("/{}", relative.to_ascii_lowercase())
}

fn whole_seconds<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<u64>, D::Error> {
    let time = Option::<Seconds>::deserialize(deserializer)?;
    Ok(time.map(|Seconds(time)| time.as_secs()))
}

fn secure_url(key: &'static str, text: &str) -> Result<Url, Mistake> {
    if text.is_empty() {
        return Err((key, format!("`{key}` is required: give an https:// URL")));
    }

    Url::parse(text).ok().filter(is_secure).ok_or_else(|| {
        let rule = "an https:// URL (or http:// on loopback) with no password";
        (key, format!("`{key}` must be {rule}"))
    })
}

fn require(holds: bool, key: &'static str, cause: &str) -> Result<(), Mistake> {
    if holds {
        return Ok(());
    }
    Err((key, cause.to_owned()))
}
