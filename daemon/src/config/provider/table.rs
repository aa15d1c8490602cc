//! `[provider.NAME]` as it is written. Nothing outside `config` sees a table before its checks.

use std::collections::BTreeMap;
use std::path::PathBuf;

use authd_verify::Masked;
use serde::Deserialize;

use super::exchange::ExchangeTable;
use super::{AssertionAudience, ClientAuth, Method};
use crate::config::values::{Seconds, Words};

/// The table, with its preset laid under it.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(in crate::config) struct ProviderTable {
    pub(super) preset: String,
    pub(super) issuer: String,
    pub(super) api_url: Option<String>,
    pub(super) discovery: bool,
    pub(super) multi_tenant: bool,
    pub(super) client_id: String,
    pub(super) client_metadata_url: Option<String>,
    pub(super) registered: bool,
    pub(super) method: Method,
    pub(super) scopes: Option<Words>,
    pub(super) optional_scopes: Option<Words>,
    pub(super) resource: String,
    pub(super) resources: Words,
    pub(super) redirect_uri: Option<String>,
    pub(super) pushed_requests: bool,
    pub(super) client_auth: Option<ClientAuth>,
    pub(super) client_secret_file: Option<PathBuf>,
    pub(super) private_key_file: Option<PathBuf>,
    pub(super) key_id: Option<String>,
    pub(super) assertion_audience: AssertionAudience,
    pub(super) token_file: Option<PathBuf>,
    pub(super) namespace: String,
    pub(super) key_file: Option<PathBuf>,
    pub(super) ca_file: Option<PathBuf>,
    pub(super) proxy: Option<Masked>,
    pub(super) no_proxy: Option<Words>,
    pub(super) timeout: Seconds,
    pub(super) default_lifetime: Seconds,
    pub(super) renew_before: Seconds,
    pub(super) keep_warm: Seconds,
    pub(super) keep_alive: bool,
    pub(super) keep_alive_interval: Seconds,
    pub(super) refresh_kills_access_token: Option<bool>,
    pub(super) refresh_narrows_login: bool,
    pub(super) refresh_sends_scope: bool,
    pub(super) refresh_sends_redirect_uri: bool,
    pub(super) exchange_sends_scope: bool,
    pub(super) invalid_grant_ends_login: bool,
    pub(super) offline_pins_org: bool,
    pub(super) endpoints: Endpoints<String>,
    pub(super) params: BTreeMap<String, String>,
    pub(super) hints: Hints,
    pub(super) fields: Fields,
    pub(super) exchange: ExchangeTable,
    pub(super) orgs: Listing,
    pub(super) workspaces: Listing,
}

impl Default for ProviderTable {
    fn default() -> Self {
        Self {
            preset: String::new(),
            issuer: String::new(),
            api_url: None,
            discovery: true,
            multi_tenant: false,
            client_id: String::new(),
            client_metadata_url: None,
            registered: false,
            method: Method::Auto,
            scopes: None,
            optional_scopes: None,
            resource: String::new(),
            resources: Words::default(),
            redirect_uri: None,
            pushed_requests: false,
            client_auth: None,
            client_secret_file: None,
            private_key_file: None,
            key_id: None,
            assertion_audience: AssertionAudience::TokenEndpoint,
            token_file: None,
            namespace: String::new(),
            key_file: None,
            ca_file: None,
            proxy: None,
            no_proxy: None,
            timeout: Seconds::of(15),
            default_lifetime: Seconds::of(300),
            renew_before: Seconds::of(60),
            keep_warm: Seconds::of(600),
            keep_alive: false,
            keep_alive_interval: Seconds::of(12 * 3600),
            refresh_kills_access_token: None,
            refresh_narrows_login: false,
            refresh_sends_scope: false,
            refresh_sends_redirect_uri: false,
            exchange_sends_scope: false,
            invalid_grant_ends_login: true,
            offline_pins_org: false,
            endpoints: Endpoints::default(),
            params: BTreeMap::new(),
            hints: Hints::default(),
            fields: Fields::default(),
            exchange: ExchangeTable::default(),
            orgs: Listing::default(),
            workspaces: Listing::default(),
        }
    }
}

/// The endpoints that override or complete discovery: text as written, and URLs once checked.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Endpoints<T> {
    #[serde(alias = "authorization_endpoint")]
    pub authorization: Option<T>,
    #[serde(alias = "pushed_authorization_request_endpoint")]
    pub pushed_authorization: Option<T>,
    #[serde(alias = "token_endpoint")]
    pub token: Option<T>,
    #[serde(alias = "device_authorization_endpoint")]
    pub device_authorization: Option<T>,
    #[serde(alias = "revocation_endpoint")]
    pub revocation: Option<T>,
    #[serde(alias = "jwks_uri")]
    pub jwks: Option<T>,
    #[serde(alias = "registration_endpoint")]
    pub registration: Option<T>,
    /// Where a brokered login is refreshed.
    pub refresh: Option<T>,
    /// Where an API key or a pasted token is checked.
    pub whoami: Option<T>,
}

impl<T> Default for Endpoints<T> {
    fn default() -> Self {
        Self {
            authorization: None,
            pushed_authorization: None,
            token: None,
            device_authorization: None,
            revocation: None,
            jwks: None,
            registration: None,
            refresh: None,
            whoami: None,
        }
    }
}

/// The authorization parameter that carries each hint.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Hints {
    pub idp: Option<String>,
    pub tenant: Option<String>,
    pub identity: Option<String>,
}

/// The names in the JSON bodies of brokered and key logins. Those of replies may be dotted paths.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Fields {
    pub authorize_url: String,
    pub state: String,
    pub code: String,
    pub verifier: String,
    pub redirect_uri: String,
    pub namespace: String,
    pub key: String,
    pub access_token: String,
    pub refresh_token: String,
    pub expires_in: String,
    pub expires_at: String,
}

impl Default for Fields {
    fn default() -> Self {
        Self {
            authorize_url: "authorize_url".into(),
            state: "state".into(),
            code: "code".into(),
            verifier: "verifier".into(),
            redirect_uri: "redirect_uri".into(),
            namespace: "namespace".into(),
            key: "key".into(),
            access_token: "access_token".into(),
            refresh_token: "refresh_token".into(),
            expires_in: "expires_in".into(),
            expires_at: "exp".into(),
        }
    }
}

/// Where a list of orgs or workspaces comes from.
#[derive(Clone, Debug, Hash, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Listing {
    /// Text and not a URL, since it may hold `{org}`.
    pub url: Option<String>,
    pub claim: Option<String>,
    /// The field of the reply that holds the array.
    pub list: Option<String>,
    pub id: String,
    pub slug: String,
    pub name: String,
    /// Whether to look a slug up in this list, to learn its id.
    pub resolve_slugs: bool,
}

impl Default for Listing {
    fn default() -> Self {
        Self {
            url: None,
            claim: None,
            list: None,
            id: "id".into(),
            slug: "slug".into(),
            name: "name".into(),
            resolve_slugs: false,
        }
    }
}
