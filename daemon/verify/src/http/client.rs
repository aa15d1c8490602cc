//! The one way an HTTP client is built.

use std::path::PathBuf;
use std::time::Duration;

use url::Url;

use super::proxy::{Proxy, ProxyRules};
use super::resolver::Resolver;
use super::roots;

/// How long a connection, with its TLS handshake, may take.
pub const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// How to reach a provider.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct ClientOptions {
    /// Certificate authorities to trust beside the system's, as PEM or DER.
    pub ca_file: Option<PathBuf>,
    /// A proxy for HTTPS requests, or `none`. Unset, the environment decides.
    pub proxy: Option<String>,
    /// Hosts, domains and networks to reach directly, between commas or spaces.
    /// Unset, the environment decides.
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
    /// The named key or variable holds no usable proxy. Its value may hold a password, so it is
    /// left out.
    #[error(
        "{0} is not an http://, https:// or socks5:// proxy address; \
         correct it, or set `proxy = \"none\"`"
    )]
    Proxy(&'static str),
    /// The TLS or HTTP library refused its settings.
    #[error("cannot set up HTTP: {0}")]
    Setup(String),
}

impl ClientOptions {
    /// Builds a client that never redirects, retries or reuses a connection, so a request that
    /// spends a refresh token is sent once, to one place. Callers set a time-out on each request.
    ///
    /// Each request goes where [`Self::proxy_for`] says, and fails where that fails.
    pub fn build(&self) -> Result<reqwest::Client, ClientError> {
        self.builder()?
            .build()
            .map_err(|cause| ClientError::Setup(super::describe(&cause)))
    }

    /// The settings of [`Self::build`], for a caller that needs to change one.
    pub fn builder(&self) -> Result<reqwest::ClientBuilder, ClientError> {
        self.check_proxy()?;
        let rules = ProxyRules::from_environment(self);

        Ok(reqwest::Client::builder()
            .tls_backend_preconfigured(roots::tls_config(self.ca_file.as_deref())?)
            .user_agent(concat!("authd/", env!("CARGO_PKG_VERSION")))
            .redirect(reqwest::redirect::Policy::none())
            .retry(reqwest::retry::never())
            .connect_timeout(CONNECT_TIMEOUT)
            .pool_max_idle_per_host(0)
            .dns_resolver(Resolver::new(rules.problem()))
            .no_proxy()
            .proxy(rules.into_reqwest()))
    }

    /// The proxy that a request to `url` goes through, or `None` if it goes directly.
    ///
    /// Plain HTTP, which is for loopback alone, never goes through one. An unusable proxy is an
    /// error only for a URL that would need it.
    pub fn proxy_for(&self, url: &Url) -> Result<Option<Proxy>, ClientError> {
        ProxyRules::from_environment(self).decide(url)
    }

    /// Checks `proxy` alone, without reading the environment or any file.
    pub fn check_proxy(&self) -> Result<(), ClientError> {
        ProxyRules::new(self, |_| None)
            .problem()
            .map_or(Ok(()), Err)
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
