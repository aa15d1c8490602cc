//! What `provider add` knows about each preset: how to recognise it, and its ways at set-up.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use serde::Deserialize;
use serde_json::Value;

use super::{ALL, PRESETS, matches};
use crate::json::JsonObject;

/// The longest value that is held against a pattern.
const MAX_MATCHED_BYTES: usize = 512;

static SETUPS: LazyLock<BTreeMap<String, Preset>> =
    LazyLock::new(|| toml::from_str(PRESETS).expect("a test parses the presets"));

/// A preset's `setup` table.
#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Setup {
    /// How the issuer's metadata gives it away.
    detect: Signs,
    /// Whether it fails a request that has RFC 8707's `resource`.
    pub refuses_resource: bool,
    pub outdated: Option<Outdated>,
    /// An ending of a URL that is no part of the API's base.
    api_suffix: String,
    pub api_config: Option<ApiConfig>,
    /// The field of the API's RFC 9728 metadata that names the client, and so gives the API away.
    pub resource_client_id_field: Option<String>,
}

/// An older service of the same provider, which must not be used.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Outdated {
    detect: Signs,
    /// What makes its URL that of the present service.
    pub issuer_suffix: String,
}

/// A document in which an API names its issuer and client.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ApiConfig {
    pub path: String,
    pub issuer_field: String,
    pub client_id_field: String,
}

/// Sets of patterns for a document's fields. One set must match in full.
#[derive(Debug, Default, Deserialize)]
struct Signs(Vec<BTreeMap<String, String>>);

#[derive(Deserialize)]
struct Preset {
    #[serde(default)]
    setup: Setup,
}

impl Setup {
    /// Every preset's name and set-up, sorted by name.
    pub(crate) fn all() -> impl Iterator<Item = (&'static str, &'static Self)> {
        let presets = SETUPS.iter().filter(|(name, _)| *name != ALL);
        presets.map(|(name, preset)| (name.as_str(), &preset.setup))
    }

    /// The set-up of a provider with this preset, or with none.
    pub(crate) fn of(preset: Option<&str>) -> &'static Self {
        let named = preset.and_then(|name| SETUPS.get(name));
        &named.unwrap_or_else(|| &SETUPS[ALL]).setup
    }

    /// The name of the preset whose issuer has this metadata.
    pub(crate) fn detect(document: &JsonObject) -> Option<&'static str> {
        let found = Self::all().find(|(_, setup)| setup.detect.are_in(document));
        found.map(|(name, _)| name)
    }

    /// The base of the API that `url` belongs to.
    pub(crate) fn api_base<'a>(&self, url: &'a str) -> &'a str {
        let url = url.trim_end_matches('/');
        url.strip_suffix(&self.api_suffix).unwrap_or(url)
    }
}

impl Outdated {
    pub(crate) fn describes(&self, document: &JsonObject) -> bool {
        self.detect.are_in(document)
    }
}

impl Signs {
    fn are_in(&self, document: &JsonObject) -> bool {
        self.0.iter().any(|patterns| {
            patterns.iter().all(|(field, pattern)| {
                let value = document.get(field);
                value.is_some_and(|value| value_matches(pattern, value))
            })
        })
    }
}

/// Whether a string, or any string of an array, matches.
fn value_matches(pattern: &str, value: &Value) -> bool {
    match value {
        Value::String(text) => text.len() <= MAX_MATCHED_BYTES && matches(pattern, text),
        Value::Array(items) => items.iter().any(|item| value_matches(pattern, item)),
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::json::fields;

    #[test]
    fn a_provider_is_known_by_its_metadata_and_a_lookalike_is_not() {
        let okta = json!({
            "authorization_endpoint": "https://a.test/oauth2/default/v1/authorize",
            "jwks_uri": "https://a.test/oauth2/default/v1/keys",
        });
        let gitlab = json!({
            "token_endpoint": "https://a.test/oauth/token",
            "scopes_supported": ["api", "write_repository"],
        });
        let other_realms = json!({
            "issuer": "https://a.test/oauth2/realms/root",
            "token_endpoint": "https://a.test/oauth2/realms/root/access_token",
        });

        for (document, expected) in [
            (okta, Some("okta")),
            (gitlab, Some("gitlab")),
            (json!({"cloud_instance_name": "a.test"}), Some("entra")),
            (
                json!({"mfa_challenge_endpoint": "https://a.test/mfa"}),
                Some("auth0"),
            ),
            (
                json!({"token_endpoint": "https://a.test/application/o/token/"}),
                Some("authentik"),
            ),
            (
                json!({"issuer": "https://accounts.google.com"}),
                Some("google"),
            ),
            (json!({"issuer": "https://github.com"}), Some("github")),
            (json!({"issuer": "https://github.com.a.test"}), None),
            (
                json!({"token_endpoint": "https://a.test/oauth/token"}),
                None,
            ),
            (other_realms, None),
        ] {
            assert_eq!(
                Setup::detect(&fields(document.clone())),
                expected,
                "{document}"
            );
        }
    }
}
