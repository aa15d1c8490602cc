//! The one way an HTTP client is built.

use std::path::PathBuf;
use std::time::Duration;

use reqwest::{NoProxy, Proxy};
use url::Url;

use super::roots;

/// How long a connection, with its TLS handshake, may take.
pub const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

const PROXY_VARIABLES: [&str; 4] = ["https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY"];
const NO_PROXY_VARIABLES: [&str; 2] = ["no_proxy", "NO_PROXY"];

/// How to reach a provider.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct ClientOptions {
    /// Certificate authorities to trust beside the system's, as PEM or DER.
    pub ca_file: Option<PathBuf>,
    /// A proxy for HTTPS requests, or `none`. Unset, the environment decides.
    pub proxy: Option<String>,
    /// Comma-separated hosts, domains and networks to reach directly. Unset, the environment decides.
    pub no_proxy: Option<String>,
}

/// Why no client could be built.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ClientError {
    /// The file of certificate authorities is unusable.
    #[error("cannot use ca_file {}: {cause}", path.display())]
    CaFile {
        /// The file.
        path: PathBuf,
        /// What is wrong with it.
        cause: String,
    },
    /// The named key or variable holds no usable proxy. Its value may hold a password, so it is left out.
    #[error(
        "{0} is not an http:// or https:// proxy address; correct it, or set `proxy = \"none\"`"
    )]
    Proxy(&'static str),
    /// The TLS or HTTP library refused its settings.
    #[error("cannot set up HTTP: {0}")]
    Setup(String),
}

impl ClientOptions {
    /// Builds a client that never redirects, retries or reuses a connection, so a request that spends a
    /// refresh token is sent once, to one place. Callers set a time-out on each request.
    ///
    /// Plain HTTP, which is for loopback alone, never goes through a proxy.
    pub fn build(&self) -> Result<reqwest::Client, ClientError> {
        let mut builder = reqwest::Client::builder()
            .tls_backend_preconfigured(roots::tls_config(self.ca_file.as_deref())?)
            .user_agent(concat!("authd/", env!("CARGO_PKG_VERSION")))
            .redirect(reqwest::redirect::Policy::none())
            .retry(reqwest::retry::never())
            .connect_timeout(CONNECT_TIMEOUT)
            .pool_max_idle_per_host(0)
            .no_proxy();
        if let Some(route) = self.route(|name| std::env::var(name).ok())? {
            let proxy = Proxy::https(route.proxy).map_err(|_| ClientError::Proxy("`proxy`"))?;
            builder = builder.proxy(proxy.no_proxy(NoProxy::from_string(&route.except)));
        }
        builder
            .build()
            .map_err(|cause| ClientError::Setup(super::describe(&cause)))
    }

    /// Checks `proxy` alone, without reading the environment or any file.
    pub fn check_proxy(&self) -> Result<(), ClientError> {
        self.route(|_| None).map(drop)
    }

    fn route(&self, env: impl Fn(&str) -> Option<String>) -> Result<Option<Route>, ClientError> {
        let first_set = |names: &[&'static str]| {
            names
                .iter()
                .find_map(|name| Some((*name, env(name).filter(|value| !value.trim().is_empty())?)))
        };
        let configured = self.proxy.clone().map(|address| ("`proxy`", address));
        let Some((source, address)) = configured.or_else(|| first_set(&PROXY_VARIABLES)) else {
            return Ok(None);
        };
        let address = address.trim();
        let except = self
            .no_proxy
            .clone()
            .or_else(|| Some(first_set(&NO_PROXY_VARIABLES)?.1));
        let except = except.unwrap_or_default();
        if address.eq_ignore_ascii_case("none")
            || except.split(',').any(|entry| entry.trim() == "*")
        {
            return Ok(None);
        }
        let scheme = if address.contains("://") {
            ""
        } else {
            "http://"
        };
        match Url::parse(&format!("{scheme}{address}")) {
            Ok(proxy) if matches!(proxy.scheme(), "http" | "https") => {
                Ok(Some(Route { proxy, except }))
            }
            _ => Err(ClientError::Proxy(source)),
        }
    }
}

impl std::fmt::Debug for ClientOptions {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        // A proxy's address may hold a password.
        f.debug_struct("ClientOptions")
            .field("ca_file", &self.ca_file)
            .finish_non_exhaustive()
    }
}

struct Route {
    proxy: Url,
    except: String,
}

#[cfg(test)]
mod tests {
    use super::*;

    fn route(proxy: Option<&str>, env: &[(&str, &str)]) -> Result<Option<String>, ClientError> {
        let options = ClientOptions {
            proxy: proxy.map(str::to_owned),
            ..ClientOptions::default()
        };
        let lookup = |name: &str| {
            env.iter()
                .find(|(key, _)| *key == name)
                .map(|(_, v)| (*v).to_owned())
        };
        Ok(options
            .route(lookup)?
            .map(|route| format!("{} except {}", route.proxy, route.except)))
    }

    #[test]
    fn the_configured_proxy_beats_the_environment() {
        let env = [
            ("https_proxy", ""),
            ("HTTPS_PROXY", "env.example:3128"),
            ("NO_PROXY", ".corp"),
        ];
        assert_eq!(
            route(None, &env).unwrap().unwrap(),
            "http://env.example:3128/ except .corp"
        );
        assert_eq!(
            route(Some("https://p.example"), &env).unwrap().unwrap(),
            "https://p.example/ except .corp"
        );
        assert_eq!(route(Some("none"), &env), Ok(None));
        assert_eq!(route(Some("p.example"), &[("no_proxy", "a, *")]), Ok(None));
        assert_eq!(route(None, &[]), Ok(None));
    }

    #[test]
    fn an_unusable_proxy_is_named_without_its_password() {
        let error = route(None, &[("ALL_PROXY", "socks5://me:hunter2@p.example")]).unwrap_err();
        assert_eq!(error, ClientError::Proxy("ALL_PROXY"));
        let options = ClientOptions {
            proxy: Some("http://me:hunter2@p".into()),
            ..ClientOptions::default()
        };
        assert!(!format!("{options:?}").contains("hunter2"));
    }
}
