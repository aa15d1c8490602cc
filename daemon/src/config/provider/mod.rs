//! A provider's settings: as written in `[provider.NAME]`, and as the daemon uses them.

mod check;
mod exchange;
mod method;
mod table;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use authd_proto::{Error, Reason, Result};
use authd_verify::http::ClientOptions;
use url::Url;

use exchange::Exchange;
pub(crate) use exchange::{ExchangeKind, Parameter, Strictness, Subject};
pub(crate) use method::{AssertionAudience, ClientAuth, Method};
pub(super) use table::ProviderTable;
pub(crate) use table::{Endpoints, Fields, Hints, Listing};

use super::Words;

/// A provider whose table has passed every check. Its URLs are secure, and its paths absolute.
///
/// `docs/configuration.md` describes each setting.
#[derive(Clone, Debug)]
pub(crate) struct Provider {
    pub name: String,
    /// Changes with every setting that decides what a narrowed token is, so that an edit misses
    /// the cache.
    pub fingerprint: u64,
    /// The same for the login's own token.
    pub login_fingerprint: u64,
    pub preset: Option<String>,
    /// Whether `provider add` is still at work on it, so that it is not in the config yet.
    pub is_draft: bool,

    /// As a stored login is bound to it: empty where a key or pasted token needs no issuer.
    pub issuer: String,
    /// As a stored login is bound to it: empty where the method has no client.
    pub client_id: String,
    /// The URL that is the client's id, where the table has no other.
    pub client_metadata_url: Option<String>,
    /// Whether authd registered the client itself, and so may do that again.
    pub registered: bool,
    pub multi_tenant: bool,
    pub discovery: bool,
    pub endpoints: Endpoints<Url>,
    pub network: ClientOptions,

    pub method: Method,
    pub scopes: Option<Words>,
    pub optional_scopes: Option<Words>,
    /// The RFC 8707 resource that the login's own token is for.
    pub resource: Option<String>,
    /// Further resources to ask for at login.
    pub resources: Words,
    /// Kept as written, since providers compare it letter by letter.
    pub redirect_uri: Option<String>,
    pub pushed_requests: bool,
    pub params: BTreeMap<String, String>,
    pub hints: Hints,
    pub fields: Fields,

    pub client_auth: Option<ClientAuth>,
    pub client_secret_file: Option<PathBuf>,
    pub private_key_file: Option<PathBuf>,
    pub key_id: Option<String>,
    pub assertion_audience: AssertionAudience,
    pub token_file: Option<PathBuf>,
    pub namespace: Option<String>,
    pub key_file: Option<PathBuf>,

    pub timeout: Duration,
    pub default_lifetime: Duration,
    pub renew_before: Duration,
    pub keep_warm: Duration,
    pub keep_alive: bool,
    pub keep_alive_interval: Duration,

    pub older_tokens: OlderTokens,
    pub refresh_narrows_login: bool,
    pub refresh_sends_scope: bool,
    pub refresh_sends_redirect_uri: bool,
    pub exchange_sends_scope: bool,
    pub invalid_grant_ends_login: bool,
    pub offline_pins_org: bool,

    pub exchange: Exchange,
    /// The provider that vouches for the person to this one, which then has no login of its own.
    pub voucher: Option<Arc<Provider>>,
    pub orgs: Listing,
    pub workspaces: Listing,
}

/// What a refresh does to the access tokens that came before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum OlderTokens {
    Revoked,
    Kept,
    /// Neither the config nor a preset says.
    Unknown,
}

impl Provider {
    /// Stands for a party that is not in the config, such as a removed provider with a stored login.
    pub(crate) fn named(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            ..Self::default()
        }
    }

    /// The provider whose login this one's tokens come from. That is itself, unless it has a voucher.
    pub(crate) fn login_holder(&self) -> &Self {
        self.voucher.as_deref().unwrap_or(self)
    }

    /// Fails if this provider has no login of its own, and so no `thing`.
    pub(crate) fn check_own_login(&self, thing: &str) -> Result<()> {
        let Some(voucher) = &self.voucher else {
            return Ok(());
        };

        let message = format!(
            "`{}` uses the login to `{}`, and has no {thing} of its own",
            self.name, voucher.name
        );
        Err(Error::new(Reason::Usage, message)
            .with_remedy(format!("name `{}` in its place", voucher.name)))
    }

    /// Whether the config holds all that a sign-in needs, so that `token` works without `login`.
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
    pub(crate) fn renewal_endpoint(&self) -> Option<&Url> {
        match self.method {
            Method::Brokered => self.endpoints.refresh.as_ref(),
            _ => self.endpoints.token.as_ref(),
        }
    }

    /// How to make some `settings`, each a `KEY=VALUE`, to follow "with" in a hint.
    pub(crate) fn setter(&self, settings: &str) -> String {
        if self.is_draft {
            return format!("`--set {}`", settings.replace(' ', " --set "));
        }

        format!("`auth-client provider set {} {settings}`", self.name)
    }

    /// What to tell someone whose next login must not require the scope `unwanted`.
    pub(crate) fn login_remedy_without(&self, unwanted: &str) -> String {
        let scopes = self.scopes.as_deref().unwrap_or_default();
        let kept: Vec<&str> = scopes
            .iter()
            .map(String::as_str)
            .filter(|scope| *scope != unwanted)
            .collect();
        if kept.len() == scopes.len() {
            return self.login_remedy();
        }

        let setter = self.setter(&format!("scopes='{}'", kept.join(",")));
        format!(
            "leave out `{unwanted}` with {setter}, and {}",
            self.login_remedy()
        )
    }

    /// What to tell someone who needs to sign in.
    pub(crate) fn login_remedy(&self) -> String {
        format!("run `auth-client login {}`", self.login_holder().name)
    }
}

impl Default for Provider {
    fn default() -> Self {
        check::assemble("", ProviderTable::default(), check::Urls::default())
    }
}
