//! The `[provider.NAME]` table.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;

use authd_verify::http::ClientOptions;
use serde::{Deserialize, Serialize};

use super::values::{Seconds, Words};

/// After loading, every URL in here is absolute and secure, and every path is absolute.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Provider {
    #[serde(skip)]
    pub name: String,
    /// Changes with every setting that decides what a scoped token is, so that an edit misses the cache.
    #[serde(skip)]
    pub fingerprint: u64,
    /// The same for the login's own token.
    #[serde(skip)]
    pub login_fingerprint: u64,
    pub preset: String,
    pub issuer: String,
    pub api_url: Option<String>,
    pub discovery: bool,
    pub client_id: String,
    pub method: Method,
    pub scopes: Option<Words>,
    /// The RFC 8707 resource that the login's own token is for.
    pub resource: String,
    /// Further resources to ask for at login.
    pub resources: Words,
    /// Kept as written, since providers compare it letter by letter.
    pub redirect_uri: Option<String>,
    pub client_auth: Option<ClientAuth>,
    pub client_secret_file: Option<PathBuf>,
    pub private_key_file: Option<PathBuf>,
    pub key_id: Option<String>,
    pub token_file: Option<PathBuf>,
    pub namespace: String,
    pub key_file: Option<PathBuf>,
    pub ca_file: Option<PathBuf>,
    pub proxy: Option<Proxy>,
    pub no_proxy: Option<Words>,
    pub timeout: Seconds,
    pub default_lifetime: Seconds,
    pub renew_before: Seconds,
    pub keep_warm: Seconds,
    pub keep_alive: bool,
    pub keep_alive_interval: Seconds,
    pub refresh_kills_access_token: bool,
    pub refresh_sends_scope: bool,
    pub refresh_sends_redirect_uri: bool,
    pub endpoints: Endpoints,
    pub params: BTreeMap<String, String>,
    pub hints: Hints,
    pub fields: Fields,
    pub exchange: Exchange,
    pub orgs: Listing,
    pub workspaces: Listing,
}

impl Default for Provider {
    fn default() -> Self {
        Self {
            name: String::new(),
            fingerprint: 0,
            login_fingerprint: 0,
            preset: String::new(),
            issuer: String::new(),
            api_url: None,
            discovery: true,
            client_id: String::new(),
            method: Method::Auto,
            scopes: None,
            resource: String::new(),
            resources: Words::default(),
            redirect_uri: None,
            client_auth: None,
            client_secret_file: None,
            private_key_file: None,
            key_id: None,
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
            refresh_kills_access_token: false,
            refresh_sends_scope: false,
            refresh_sends_redirect_uri: false,
            endpoints: Endpoints::default(),
            params: BTreeMap::new(),
            hints: Hints::default(),
            fields: Fields::default(),
            exchange: Exchange::default(),
            orgs: Listing::default(),
            workspaces: Listing::default(),
        }
    }
}

impl Provider {
    pub(crate) fn network(&self) -> ClientOptions {
        ClientOptions {
            ca_file: self.ca_file.clone(),
            proxy: self.proxy.as_ref().map(|proxy| proxy.0.clone()),
            no_proxy: self.no_proxy.as_ref().map(|hosts| hosts.join(",")),
        }
    }

    /// Whether the config alone holds all that a sign-in needs, so that `token` works without `login`.
    pub(crate) fn is_unattended(&self) -> bool {
        match self.method {
            Method::ClientCredentials => {
                self.client_secret_file.is_some() || self.private_key_file.is_some()
            }
            Method::JwtBearer | Method::TokenExchange => true,
            Method::Key => self.key_file.is_some(),
            _ => false,
        }
    }

    /// Where a login is renewed, if the config and not discovery says so.
    pub(crate) fn renewal_endpoint(&self) -> Option<&str> {
        match self.method {
            Method::Brokered => self.endpoints.refresh.as_deref(),
            _ => self.endpoints.token.as_deref(),
        }
    }

    /// What to tell someone who needs to sign in.
    pub(crate) fn login_remedy(&self) -> String {
        format!("run `auth-client login {}`", self.name)
    }
}

/// A way to sign in. Stored records hold these names too.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Method {
    Auto,
    Browser,
    Device,
    Brokered,
    Password,
    ClientCredentials,
    JwtBearer,
    TokenExchange,
    Key,
    ApiKey,
    Token,
}

impl Method {
    /// Whether it speaks OAuth to the provider, and so has discovery and a client id.
    pub(crate) fn is_oauth(self) -> bool {
        !matches!(
            self,
            Self::Brokered | Self::Key | Self::ApiKey | Self::Token
        )
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// How the client proves itself at the token endpoint. Stored records hold these names too.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum ClientAuth {
    #[default]
    None,
    #[serde(alias = "client_secret_basic")]
    Basic,
    #[serde(alias = "client_secret_post")]
    Post,
    PrivateKeyJwt,
}

/// A proxy's URL, which may hold a password.
#[derive(Clone, Deserialize)]
#[serde(transparent)]
pub(crate) struct Proxy(String);

impl fmt::Debug for Proxy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Proxy(..)")
    }
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Endpoints {
    #[serde(alias = "authorization_endpoint")]
    pub authorization: Option<String>,
    #[serde(alias = "token_endpoint")]
    pub token: Option<String>,
    #[serde(alias = "device_authorization_endpoint")]
    pub device_authorization: Option<String>,
    #[serde(alias = "revocation_endpoint")]
    pub revocation: Option<String>,
    #[serde(alias = "jwks_uri")]
    pub jwks: Option<String>,
    #[serde(alias = "registration_endpoint")]
    pub registration: Option<String>,
    /// Where a brokered login is refreshed.
    pub refresh: Option<String>,
    /// Where an API key or a pasted token is checked.
    pub whoami: Option<String>,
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

/// How a login becomes an org or audience token.
#[derive(Clone, Debug, Hash, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Exchange {
    pub kind: ExchangeKind,
    pub url: Option<String>,
    pub subject: Subject,
    pub resource: String,
    pub org_field: String,
    pub org_param: Option<String>,
    pub audience_param: Option<String>,
    /// SocketAccess templates, with `{org}` or `{audience}` in them.
    pub scope: Words,
    pub org_claim: Option<String>,
    pub check_org: Strictness,
    pub check_audience: Strictness,
    pub check_scope: Strictness,
    pub renew_before: Seconds,
}

impl Default for Exchange {
    fn default() -> Self {
        Self {
            kind: ExchangeKind::TokenExchange,
            url: None,
            subject: Subject::AccessToken,
            resource: String::new(),
            org_field: "org_id".into(),
            org_param: None,
            audience_param: None,
            scope: Words::default(),
            org_claim: None,
            check_org: Strictness::IfPresent,
            check_audience: Strictness::IfPresent,
            check_scope: Strictness::IfPresent,
            renew_before: Seconds::of(120),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum ExchangeKind {
    TokenExchange,
    OrgEndpoint,
    Refresh,
}

impl fmt::Display for ExchangeKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// Which of the login's tokens is shown to the exchange.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Subject {
    #[serde(alias = "access-token")]
    AccessToken,
    #[serde(alias = "id-token")]
    IdToken,
    Resource,
}

/// How hard a token's claim is held against the request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Strictness {
    Off,
    IfPresent,
    Required,
}

/// Where a list of orgs or workspaces comes from.
#[derive(Clone, Debug, Hash, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Listing {
    pub url: Option<String>,
    pub claim: Option<String>,
    /// The field of the reply that holds the array.
    pub list: Option<String>,
    pub id: String,
    pub slug: String,
    pub name: String,
    /// For orgs: look a slug up in this list and send its id.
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
