//! From a [`ProviderTable`] to a [`Provider`]: defaults, and the checks that span keys.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;

use authd_verify::http::{ClientOptions, is_secure};
use url::Url;

use super::exchange::SubjectName;
use super::{Endpoints, ExchangeKind, Method, OlderTokens, Provider, ProviderTable, Strictness};
use crate::config::mistake::{Mistake, check_known, make_absolute};
use crate::config::{Words, preset};

/// Parameters that protect a login, and so are never taken from `[params]`.
const RESERVED_PARAMS: [&str; 8] = [
    "client_id",
    "code_challenge",
    "code_challenge_method",
    "nonce",
    "redirect_uri",
    "response_type",
    "scope",
    "state",
];

impl ProviderTable {
    /// Checks the table. Relative paths in it are taken to be under `dir`.
    pub(in crate::config) fn check(mut self, name: &str, dir: &Path) -> Result<Provider, Mistake> {
        if !self.preset.is_empty() {
            check_known("preset", "preset", &self.preset, &preset::names())?;
        }

        self.check_base_urls()?;
        self.take_client_metadata_url()?;
        self.make_added_offline_scope_optional();
        let urls = self.resolve_urls()?;

        self.check_required(name)?;
        self.check_values()?;
        self.make_paths_absolute(dir)?;

        let mut provider = assemble(name, self, urls);
        add_fingerprints(&mut provider);
        Ok(provider)
    }

    fn check_base_urls(&mut self) -> Result<(), Mistake> {
        if let Some(api_url) = &self.api_url {
            secure_url("api_url", api_url)?;
            if self.issuer.is_empty() && !self.method.is_oauth() {
                self.issuer.clone_from(api_url);
            }
        }

        if !self.issuer.is_empty() {
            secure_url("issuer", &self.issuer)?;
        }
        Ok(())
    }

    /// Makes the URL of the client's metadata document its id, unless it has one.
    fn take_client_metadata_url(&mut self) -> Result<(), Mistake> {
        if let Some(url) = &self.client_metadata_url {
            secure_url("client_metadata_url", url)?;
            if self.client_id.is_empty() {
                self.client_id.clone_from(url);
            }
        }
        Ok(())
    }

    /// Reads a table that an earlier `provider add` wrote for an API.
    ///
    /// It put `offline_access` after the API's scopes, to be sent only if the issuer has it.
    fn make_added_offline_scope_optional(&mut self) {
        let is_for_api = self.api_url.is_some() && !self.method.is_machine();
        // Where each refresh repeats the scopes, it has to repeat this one too.
        if !is_for_api || self.optional_scopes.is_some() || self.refresh_sends_scope {
            return;
        }

        let scopes = self.scopes.as_deref().unwrap_or_default();
        if let Some((last, others)) = scopes.split_last()
            && last == "offline_access"
        {
            self.optional_scopes = Some(Words::split([last]));
            self.scopes = Some(Words::split(others));
        }
    }

    /// Checks every URL, and puts each one that is only a path under the issuer or the API.
    fn resolve_urls(&mut self) -> Result<Urls, Mistake> {
        let issuer = Base {
            key: "issuer",
            url: Some(self.issuer.clone()).filter(|issuer| !issuer.is_empty()),
        };
        let mut api = Base {
            key: "api_url",
            url: self.api_url.clone(),
        };

        let exchange = api.resolve("exchange.url", &mut self.exchange.url)?;
        let exchange_origin = exchange
            .as_ref()
            .map(|url| url.origin().ascii_serialization());
        api.url = api.url.or(exchange_origin).or_else(|| issuer.url.clone());

        if api.url.is_some() {
            set_default(&mut self.orgs.url, "/me/orgs");
            set_default(&mut self.workspaces.url, "/orgs/{org}/workspaces");
        }
        api.resolve("orgs.url", &mut self.orgs.url)?;
        api.resolve("workspaces.url", &mut self.workspaces.url)?;

        let written = &mut self.endpoints;
        let endpoints = Endpoints {
            authorization: issuer.resolve("endpoints.authorization", &mut written.authorization)?,
            pushed_authorization: issuer.resolve(
                "endpoints.pushed_authorization",
                &mut written.pushed_authorization,
            )?,
            token: issuer.resolve("endpoints.token", &mut written.token)?,
            device_authorization: issuer.resolve(
                "endpoints.device_authorization",
                &mut written.device_authorization,
            )?,
            revocation: issuer.resolve("endpoints.revocation", &mut written.revocation)?,
            jwks: issuer.resolve("endpoints.jwks", &mut written.jwks)?,
            registration: issuer.resolve("endpoints.registration", &mut written.registration)?,
            refresh: issuer.resolve("endpoints.refresh", &mut written.refresh)?,
            whoami: api.resolve("endpoints.whoami", &mut written.whoami)?,
        };
        Ok(Urls {
            endpoints,
            exchange,
        })
    }

    fn check_required(&self, name: &str) -> Result<(), Mistake> {
        let method = self.method;
        let exchange = &self.exchange;
        let needs_issuer = !matches!(method, Method::ApiKey | Method::Token);
        let needs_client = method.is_oauth() && !method.is_workload();

        let missing = if needs_issuer && self.issuer.is_empty() {
            "issuer"
        } else if needs_client && self.client_id.is_empty() {
            "client_id"
        } else if method.is_workload() && self.token_file.is_none() {
            "token_file"
        } else if method == Method::Key && self.namespace.is_empty() {
            "namespace"
        } else if exchange.kind == ExchangeKind::OrgEndpoint && exchange.url.is_none() {
            "exchange.url"
        } else if exchange.kind == ExchangeKind::IdJag && exchange.provider.is_none() {
            "exchange.provider"
        } else if exchange.subject == SubjectName::Resource && exchange.resource.is_empty() {
            "exchange.resource"
        } else {
            return Ok(());
        };
        Err(Mistake::at(
            missing,
            format!("provider `{name}` needs `{missing}`"),
        ))
    }

    fn check_values(&self) -> Result<(), Mistake> {
        if let Some(uri) = &self.redirect_uri {
            check_redirect_uri(uri)?;
        }

        for param in RESERVED_PARAMS {
            if self.params.contains_key(param) {
                let cause = format!("authd sets `{param}` itself; remove it from `params`");
                return Err(Mistake::at("params", cause));
            }
        }

        if self.exchange.provider.is_some() && self.exchange.kind != ExchangeKind::IdJag {
            let cause = "`provider` goes with `kind = \"id-jag\"`; add that, or remove it";
            return Err(Mistake::at("exchange.provider", cause));
        }

        if self.timeout.0.is_zero() {
            return Err(Mistake::at("timeout", "`timeout` must be more than 0"));
        }

        for (key, strictness) in [
            ("exchange.check_org", self.exchange.check_org),
            ("exchange.check_scope", self.exchange.check_scope),
        ] {
            if strictness == Strictness::Changed {
                let cause = "`changed` is for `check_audience`; use off, if-present or required";
                return Err(Mistake::at(key, cause));
            }
        }
        Ok(())
    }

    fn make_paths_absolute(&mut self, dir: &Path) -> Result<(), Mistake> {
        for (key, path) in [
            ("client_secret_file", &mut self.client_secret_file),
            ("private_key_file", &mut self.private_key_file),
            ("token_file", &mut self.token_file),
            ("key_file", &mut self.key_file),
            ("ca_file", &mut self.ca_file),
        ] {
            if let Some(path) = path {
                make_absolute(key, path, dir)?;
            }
        }
        Ok(())
    }
}

/// A table's URLs, checked.
#[derive(Default)]
pub(super) struct Urls {
    endpoints: Endpoints<Url>,
    exchange: Option<Url>,
}

/// Moves a checked table's values into a provider.
pub(super) fn assemble(name: &str, table: ProviderTable, urls: Urls) -> Provider {
    let older_tokens = match table.refresh_kills_access_token {
        Some(true) => OlderTokens::Revoked,
        Some(false) => OlderTokens::Kept,
        None => OlderTokens::Unknown,
    };
    let network = ClientOptions {
        ca_file: table.ca_file,
        proxy: table.proxy.map(|proxy| proxy.0),
        no_proxy: table.no_proxy.map(|hosts| hosts.join(",")),
    };

    Provider {
        name: name.to_owned(),
        fingerprint: 0,
        login_fingerprint: 0,
        preset: unless_empty(table.preset),
        is_draft: false,
        issuer: table.issuer,
        client_id: table.client_id,
        client_metadata_url: table.client_metadata_url,
        registered: table.registered,
        discovery: table.discovery,
        multi_tenant: table.multi_tenant,
        endpoints: urls.endpoints,
        network,
        method: table.method,
        scopes: table.scopes,
        optional_scopes: table.optional_scopes,
        resource: unless_empty(table.resource),
        resources: table.resources,
        redirect_uri: table.redirect_uri,
        pushed_requests: table.pushed_requests,
        params: table.params,
        hints: table.hints,
        fields: table.fields,
        client_auth: table.client_auth,
        client_secret_file: table.client_secret_file,
        private_key_file: table.private_key_file,
        key_id: table.key_id,
        assertion_audience: table.assertion_audience,
        token_file: table.token_file,
        namespace: unless_empty(table.namespace),
        key_file: table.key_file,
        timeout: table.timeout.0,
        default_lifetime: table.default_lifetime.0,
        renew_before: table.renew_before.0,
        keep_warm: table.keep_warm.0,
        keep_alive: table.keep_alive,
        keep_alive_interval: table.keep_alive_interval.0,
        older_tokens,
        refresh_narrows_login: table.refresh_narrows_login,
        refresh_sends_scope: table.refresh_sends_scope,
        refresh_sends_redirect_uri: table.refresh_sends_redirect_uri,
        exchange_sends_scope: table.exchange_sends_scope,
        invalid_grant_ends_login: table.invalid_grant_ends_login,
        offline_pins_org: table.offline_pins_org,
        exchange: table.exchange.into_exchange(urls.exchange),
        voucher: None,
        orgs: table.orgs,
        workspaces: table.workspaces,
    }
}

fn add_fingerprints(provider: &mut Provider) {
    let mut hasher = DefaultHasher::new();
    provider.resource.hash(&mut hasher);

    // A person's scopes and parameters were fixed at login. A machine's go with each grant.
    if provider.method.is_machine() {
        provider.scopes.hash(&mut hasher);
        provider.params.hash(&mut hasher);
        provider.namespace.hash(&mut hasher);
        provider.token_file.hash(&mut hasher);
        provider.key_file.hash(&mut hasher);
    }
    provider.login_fingerprint = hasher.finish();

    // With no login of its own to be bound to them, these go with each grant.
    if provider.exchange.kind == ExchangeKind::IdJag {
        provider.issuer.hash(&mut hasher);
        provider.client_id.hash(&mut hasher);
        provider.scopes.hash(&mut hasher);
    }

    provider.exchange.hash(&mut hasher);
    provider.exchange_sends_scope.hash(&mut hasher);
    provider.orgs.hash(&mut hasher);
    provider.workspaces.hash(&mut hasher);
    provider.fingerprint = hasher.finish();
}

/// The URL that paths go under, and the key that sets it.
struct Base {
    key: &'static str,
    url: Option<String>,
}

impl Base {
    /// Completes the text of `key` if it is only a path, and parses it.
    fn resolve(
        &self,
        key: &'static str,
        text: &mut Option<String>,
    ) -> Result<Option<Url>, Mistake> {
        let Some(text) = text else { return Ok(None) };

        if text.starts_with('/') {
            let Some(base) = &self.url else {
                let cause = format!("`{key}` is only a path, so `{}` must be set", self.key);
                return Err(Mistake::at(key, cause));
            };
            text.insert_str(0, base.trim_end_matches('/'));
        }
        secure_url(key, text).map(Some)
    }
}

fn secure_url(key: &'static str, text: &str) -> Result<Url, Mistake> {
    let cause = match Url::parse(text) {
        Ok(url) if is_secure(&url) => return Ok(url),
        Ok(_) => format!("`{key}` must be https (or http on loopback), with no user or password"),
        Err(cause) => format!("`{key}` is not a URL ({cause}); write it as https://host/path"),
    };
    Err(Mistake::at(key, cause))
}

/// Any URI will do that can carry a query, except one that sends the code over the network in clear.
fn check_redirect_uri(text: &str) -> Result<(), Mistake> {
    let is_usable = Url::parse(text).is_ok_and(|uri| {
        let is_protected = uri.scheme() != "http" || is_secure(&uri);
        is_protected && !uri.cannot_be_a_base() && uri.fragment().is_none()
    });
    if is_usable {
        return Ok(());
    }

    Err(Mistake::at(
        "redirect_uri",
        "`redirect_uri` must be http on loopback, such as http://127.0.0.1:8765/callback, or else \
         https or an app's own scheme",
    ))
}

fn set_default(setting: &mut Option<String>, default: &str) {
    setting.get_or_insert_with(|| default.to_owned());
}

fn unless_empty(text: String) -> Option<String> {
    (!text.is_empty()).then_some(text)
}
