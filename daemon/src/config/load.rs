//! From the file's text to a [`Config`]: presets, defaults, and the checks that span keys.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use authd_files::{ConfigError, ConfigText};
use authd_proto::Address;
use authd_verify::http::is_secure;
use url::Url;

use super::values::expand;
use super::{Config, ExchangeKind, Method, Provider, Site, Subject, preset};

const MAX_NAME_BYTES: usize = 64;
const MIN_AUDIT_BYTES: u64 = 4096;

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

/// A dotted key within a table, and what is wrong with it.
type Mistake = (&'static str, String);

pub(crate) fn load(text: &ConfigText) -> Result<Config, ConfigError> {
    let mut config: Config = text.parse_with(preset::apply)?;
    let dir = text.path().parent().unwrap_or(Path::new(""));
    let at = |table: &[&str], (key, cause): Mistake| {
        text.error_at(
            &table
                .iter()
                .copied()
                .chain(key.split('.'))
                .collect::<Vec<_>>(),
            cause,
        )
    };
    for (name, provider) in &mut config.providers {
        complete_provider(name, Arc::make_mut(provider), dir)
            .map_err(|m| at(&["provider", name], m))?;
    }
    let providers: Vec<String> = config.providers.keys().cloned().collect();
    let profiles: Vec<String> = config.profiles.keys().cloned().collect();
    refers("provider", "provider", &config.default.provider, &providers)
        .map_err(|m| at(&["default"], m))?;
    refers("profile", "profile", &config.default.profile, &profiles)
        .map_err(|m| at(&["default"], m))?;

    for (name, profile) in &mut config.profiles {
        let at = |mistake: Mistake| at(&["profile", name], mistake);
        check_name(name).map_err(|cause| at(("", cause)))?;
        if profile.provider.is_empty() {
            let only = providers.first().filter(|_| providers.len() == 1);
            let missing = || at(("provider", format!("profile `{name}` needs a `provider`")));
            profile.provider = config
                .default
                .provider
                .as_ref()
                .or(only)
                .ok_or_else(missing)?
                .clone();
        }
        refers("provider", "provider", [&profile.provider], &providers).map_err(at)?;
        for directory in &mut profile.directories.0 {
            absolute("directories", Some(directory), dir).map_err(at)?;
            // Callers send their working directory with its links resolved.
            *directory = crate::platform::resolve_links(directory);
        }
    }

    let mut sites: Vec<Site> = Vec::new();
    for (url, rule) in &mut config.hosts {
        let at = |mistake: Mistake| at(&["host", url], mistake);
        rule.complete(url).map_err(at)?;
        refers("profile", "profile", &rule.profile, &profiles).map_err(at)?;
        if sites.contains(&rule.site) {
            return Err(at((
                "",
                format!("there are two rules for {}; remove one", rule.site),
            )));
        }
        sites.push(rule.site.clone());
    }

    let mut paths: Vec<PathBuf> = Vec::new();
    for (name, socket) in &mut config.sockets {
        let at = |mistake: Mistake| at(&["socket", name], mistake);
        check_name(name).map_err(|cause| at(("", cause)))?;
        if name == crate::policy::MAIN_SOCKET {
            return Err(at((
                "",
                format!("`{name}` is the main socket's name; choose another"),
            )));
        }
        refers("profiles", "profile", socket.profiles.iter(), &profiles).map_err(at)?;
        absolute("path", Some(&mut socket.path), dir).map_err(at)?;
        Address::new(&socket.path)
            .map_err(|cause| at(("path", format!("{cause}; use a shorter one"))))?;
        if paths.contains(&socket.path) {
            return Err(at((
                "path",
                "another socket has this path; choose another".into(),
            )));
        }
        paths.push(socket.path.clone());
    }

    for (name, trust) in &mut config.trust {
        absolute("ca_file", trust.ca_file.as_mut(), dir)
            .and_then(|()| trust.validate())
            .map_err(|m| at(&["trust", name], m))?;
    }

    let commands = [
        ("confirm.askpass", &mut config.confirm.askpass),
        ("confirm.pinentry", &mut config.confirm.pinentry),
        ("hooks.login_required", &mut config.hooks.login_required),
    ];
    for (key, command) in commands {
        // A bare name is left for PATH.
        let program = command.as_mut().map(|command| &mut command.program);
        absolute(
            key,
            program.filter(|path| path.components().count() > 1),
            dir,
        )
        .map_err(|m| at(&[], m))?;
    }
    if config.audit.max_bytes < MIN_AUDIT_BYTES {
        return Err(at(
            &["audit"],
            (
                "max_bytes",
                format!("`max_bytes` must be at least {MIN_AUDIT_BYTES}"),
            ),
        ));
    }
    Ok(config)
}

/// Names end up in file names, keyring entries and suggested commands.
pub(crate) fn check_name(name: &str) -> Result<(), String> {
    let is_valid = name.len() <= MAX_NAME_BYTES
        && name.starts_with(|c: char| c.is_ascii_alphanumeric())
        && name
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || matches!(c, '-' | '_' | '.'));
    is_valid.then_some(()).ok_or_else(|| {
        format!(
            "`{name}` cannot be a name; use up to {MAX_NAME_BYTES} letters, digits, `-`, `_` and `.`, \
             starting with a letter or digit"
        )
    })
}

fn complete_provider(name: &str, provider: &mut Provider, dir: &Path) -> Result<(), Mistake> {
    check_name(name).map_err(|cause| ("", cause))?;
    provider.name = name.to_owned();
    if !provider.preset.is_empty() {
        refers("preset", "preset", [&provider.preset], &preset::names())?;
    }
    complete_urls(provider)?;
    check_required(provider)?;
    for (key, path) in [
        ("client_secret_file", &mut provider.client_secret_file),
        ("private_key_file", &mut provider.private_key_file),
        ("token_file", &mut provider.token_file),
        ("key_file", &mut provider.key_file),
        ("ca_file", &mut provider.ca_file),
    ] {
        absolute(key, path.as_mut(), dir)?;
    }
    if let Some(param) = RESERVED_PARAMS
        .iter()
        .find(|param| provider.params.contains_key(**param))
    {
        return Err((
            "params",
            format!("authd sets `{param}` itself; remove it from `params`"),
        ));
    }
    if provider.timeout.0.is_zero() {
        return Err(("timeout", "`timeout` must be more than 0".into()));
    }
    let mut hasher = DefaultHasher::new();
    provider.resource.hash(&mut hasher);
    // A person's scopes and parameters were fixed at login. A machine's go with each grant.
    if matches!(
        provider.method,
        Method::ClientCredentials | Method::JwtBearer | Method::TokenExchange | Method::Key
    ) {
        (
            &provider.scopes,
            &provider.params,
            &provider.namespace,
            &provider.token_file,
            &provider.key_file,
        )
            .hash(&mut hasher);
    }
    provider.login_fingerprint = hasher.finish();
    (&provider.exchange, &provider.orgs).hash(&mut hasher);
    provider.fingerprint = hasher.finish();
    Ok(())
}

fn check_required(provider: &Provider) -> Result<(), Mistake> {
    let (method, exchange) = (provider.method, &provider.exchange);
    let is_workload = matches!(method, Method::JwtBearer | Method::TokenExchange);
    let missing = [
        (
            "issuer",
            !matches!(method, Method::ApiKey | Method::Token) && provider.issuer.is_empty(),
        ),
        (
            "client_id",
            method.is_oauth() && !is_workload && provider.client_id.is_empty(),
        ),
        ("token_file", is_workload && provider.token_file.is_none()),
        (
            "namespace",
            method == Method::Key && provider.namespace.is_empty(),
        ),
        (
            "exchange.url",
            exchange.kind == ExchangeKind::OrgEndpoint && exchange.url.is_none(),
        ),
        (
            "exchange.resource",
            exchange.subject == Subject::Resource && exchange.resource.is_empty(),
        ),
    ];
    match missing.iter().find(|(_, is_missing)| *is_missing) {
        Some((key, _)) => Err((key, format!("provider `{}` needs `{key}`", provider.name))),
        None => Ok(()),
    }
}

/// Checks every URL, and puts each one that is only a path under the issuer or the API.
fn complete_urls(provider: &mut Provider) -> Result<(), Mistake> {
    if let Some(api_url) = &provider.api_url {
        secure("api_url", api_url)?;
        if provider.issuer.is_empty() && !provider.method.is_oauth() {
            provider.issuer.clone_from(api_url);
        }
    }
    if !provider.issuer.is_empty() {
        secure("issuer", &provider.issuer)?;
    }
    if let Some(uri) = &provider.redirect_uri
        && !Url::parse(uri)
            .is_ok_and(|uri| uri.scheme() == "http" && is_secure(&uri) && uri.fragment().is_none())
    {
        let cause =
            "`redirect_uri` must be plain http on loopback, such as http://127.0.0.1:8765/callback";
        return Err(("redirect_uri", cause.into()));
    }

    let endpoints = &mut provider.endpoints;
    let default = |slot: &mut Option<String>, path: &str| {
        slot.get_or_insert_with(|| path.to_owned());
    };
    match provider.method {
        Method::Key => default(&mut endpoints.token, "/auth"),
        Method::Brokered => {
            default(&mut endpoints.authorization, "/api/v1/auth/oidc/authorize");
            default(&mut endpoints.token, "/api/v1/auth/oidc/exchange");
            default(&mut endpoints.refresh, "/api/v1/auth/token/refresh");
        }
        _ => {}
    }

    let issuer = Some(provider.issuer.as_str()).filter(|issuer| !issuer.is_empty());
    locate(
        "exchange.url",
        &mut provider.exchange.url,
        provider.api_url.as_deref(),
        "api_url",
    )?;
    let exchange_url = provider
        .exchange
        .url
        .as_deref()
        .and_then(|url| Url::parse(url).ok());
    let exchange_origin = exchange_url.map(|url| url.origin().ascii_serialization());
    let api = provider
        .api_url
        .as_deref()
        .or(exchange_origin.as_deref())
        .or(issuer);
    if api.is_some() {
        default(&mut provider.orgs.url, "/me/orgs");
        default(&mut provider.workspaces.url, "/orgs/{org}/workspaces");
    }
    for (key, url) in [
        ("endpoints.authorization", &mut endpoints.authorization),
        ("endpoints.token", &mut endpoints.token),
        (
            "endpoints.device_authorization",
            &mut endpoints.device_authorization,
        ),
        ("endpoints.revocation", &mut endpoints.revocation),
        ("endpoints.jwks", &mut endpoints.jwks),
        ("endpoints.registration", &mut endpoints.registration),
        ("endpoints.refresh", &mut endpoints.refresh),
    ] {
        locate(key, url, issuer, "issuer")?;
    }
    locate("endpoints.whoami", &mut endpoints.whoami, api, "api_url")?;
    locate("orgs.url", &mut provider.orgs.url, api, "api_url")?;
    locate(
        "workspaces.url",
        &mut provider.workspaces.url,
        api,
        "api_url",
    )
}

fn locate(
    key: &'static str,
    url: &mut Option<String>,
    base: Option<&str>,
    base_key: &str,
) -> Result<(), Mistake> {
    let Some(url) = url else { return Ok(()) };
    if url.starts_with('/') {
        let base = base.ok_or_else(|| {
            (
                key,
                format!("`{key}` is only a path, so `{base_key}` must be set"),
            )
        })?;
        url.insert_str(0, base.trim_end_matches('/'));
    }
    secure(key, url)
}

fn secure(key: &'static str, url: &str) -> Result<(), Mistake> {
    match Url::parse(url) {
        Ok(url) if is_secure(&url) => Ok(()),
        Ok(_) => Err((
            key,
            format!("`{key}` must be https (or http on loopback), with no user or password"),
        )),
        Err(cause) => Err((
            key,
            format!("`{key}` is not a URL ({cause}); write it as https://host/path"),
        )),
    }
}

fn absolute(key: &'static str, path: Option<&mut PathBuf>, dir: &Path) -> Result<(), Mistake> {
    if let Some(path) = path {
        *path = expand(path, dir).map_err(|cause| (key, cause.to_owned()))?;
    }
    Ok(())
}

fn refers<'a>(
    key: &'static str,
    kind: &str,
    names: impl IntoIterator<Item = &'a String>,
    known: &[String],
) -> Result<(), Mistake> {
    match names.into_iter().find(|name| !known.contains(name)) {
        Some(name) if known.is_empty() => {
            Err((key, format!("there is no {kind} `{name}`; add it first")))
        }
        Some(name) => Err((
            key,
            format!(
                "there is no {kind} `{name}`; use one of {}",
                known.join(", ")
            ),
        )),
        None => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use crate::config::parse;

    const PROVIDER: &str = "[provider.p]\nissuer = 'https://sso.test/realm/'\nclient_id = 'c'\n";

    #[test]
    fn each_mistake_names_its_line_and_cause() {
        for (rest, line, cause) in [
            ("scope = 'a'", 4, "did you mean `scopes`"),
            ("method = 'devise'", 4, "did you mean `device`"),
            ("preset = 'keycloack'", 4, "keycloak"),
            ("timeout = -1", 4, "whole seconds"),
            (
                "endpoints.token = 'http://sso.test/token'",
                4,
                "must be https",
            ),
            ("redirect_uri = 'https://example.test/cb'", 4, "loopback"),
            ("params.state = 'x'", 4, "sets `state` itself"),
            ("method = 'key'", 1, "needs `namespace`"),
            (
                "[provider.p.exchange]\nkind = 'org-endpoint'",
                4,
                "needs `exchange.url`",
            ),
            ("[profile.a]\nprovider = 'q'", 5, "no provider `q`"),
            ("[default]\nprofile = 'a'", 5, "no profile `a`"),
            ("[host.'http://git.test']", 4, "https"),
            (
                "[host.'GIT.test:443']\n[host.'https://git.test/']",
                5,
                "two rules",
            ),
            (
                "[host.'git.test']\nusername = \"a\\nb\"",
                5,
                "control character",
            ),
            (
                "[socket.s]\npath = 's'\nprofiles = 'a'",
                6,
                "no profile `a`",
            ),
            ("[provider.'../x']", 4, "cannot be a name"),
        ] {
            let error = parse(&format!("{PROVIDER}{rest}")).unwrap_err();
            assert!(
                error.line == Some(line) && error.cause.contains(cause),
                "{rest}: {error}"
            );
        }
    }

    #[test]
    fn paths_go_under_the_issuer_or_the_api() {
        let rest = "endpoints.token = '/t'\nexchange = { kind = 'org-endpoint', url = 'https://api.test/v1/x' }";
        let provider = &parse(&format!("{PROVIDER}{rest}")).unwrap().providers["p"];
        assert_eq!(
            provider.endpoints.token.as_deref(),
            Some("https://sso.test/realm/t")
        );
        assert_eq!(
            provider.orgs.url.as_deref(),
            Some("https://api.test/me/orgs")
        );
    }

    #[test]
    fn lists_times_and_commands_can_be_strings() {
        let rest =
            "scopes = ' a, b  c'\ntimeout = '2m'\n[hooks]\nlogin_required = 'notify \"two words\"'";
        let config = parse(&format!("{PROVIDER}{rest}")).unwrap();
        assert_eq!(
            config.providers["p"].scopes.as_deref().unwrap(),
            ["a", "b", "c"]
        );
        assert_eq!(config.providers["p"].timeout.0.as_secs(), 120);
        assert_eq!(
            config.hooks.login_required.unwrap().arguments,
            ["two words"]
        );
    }
}
