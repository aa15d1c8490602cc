//! Which proxy a request goes through. The variables and their order are curl's.

use std::fmt;

use url::Url;

use super::no_proxy::NoProxy;
use super::resolver::is_loopback_name;
use super::{ClientError, ClientOptions};

const PROXY_VARIABLES: [&str; 4] = ["https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY"];
const NO_PROXY_VARIABLES: [&str; 2] = ["no_proxy", "NO_PROXY"];
const SCHEMES: [&str; 6] = ["http", "https", "socks4", "socks4a", "socks5", "socks5h"];
const SOCKS_PORT: u16 = 1080;

/// Stands in for a proxy whose address is unusable. reqwest lets its choice of proxy say only
/// "this one" or "none", and such a request must not go directly. So it goes to this name, which
/// the resolver answers with the error.
pub(super) const UNUSABLE_PROXY_HOST: &str = "unusable-proxy.invalid";

/// A proxy, and where it was named. It is shown as `SCHEME://HOST:PORT`, never with its password.
#[derive(Clone, PartialEq, Eq)]
pub struct Proxy {
    url: Url,
    source: &'static str,
}

impl Proxy {
    /// The variable that named it, such as `https_proxy`, or `` `proxy` `` for the config key.
    pub fn source(&self) -> &'static str {
        self.source
    }

    /// Reads an address. `None` stands for the word `none`.
    fn parse(source: &'static str, address: &str) -> Result<Option<Self>, ClientError> {
        let address = address.trim();
        if address.eq_ignore_ascii_case("none") {
            return Ok(None);
        }

        let address = match address.split_once("://") {
            None => format!("http://{address}"),
            Some(("socks", rest)) => format!("socks4://{rest}"),
            Some(_) => address.to_owned(),
        };

        match Url::parse(&address) {
            Ok(url) if is_usable(&url) => Ok(Some(Self { url, source })),
            _ => Err(ClientError::Proxy(source)),
        }
    }
}

impl fmt::Display for Proxy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let host = self.url.host_str().unwrap_or_default();
        let port = self.url.port_or_known_default().unwrap_or(SOCKS_PORT);
        write!(f, "{}://{host}:{port}", self.url.scheme())
    }
}

impl fmt::Debug for Proxy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self} from {}", self.source)
    }
}

/// The proxy settings in force: the config's, or else the environment's.
pub(super) struct ProxyRules {
    proxy: Result<Option<Proxy>, ClientError>,
    exempt: NoProxy,
}

impl ProxyRules {
    pub(super) fn from_environment(options: &ClientOptions) -> Self {
        Self::new(options, |name| std::env::var(name).ok())
    }

    pub(super) fn new(options: &ClientOptions, env: impl Fn(&str) -> Option<String>) -> Self {
        let proxy = match (&options.proxy, first_set(&PROXY_VARIABLES, &env)) {
            (Some(address), _) => Proxy::parse("`proxy`", address),
            (None, Some((variable, address))) => Proxy::parse(variable, &address),
            (None, None) => Ok(None),
        };

        let exempt = match (&options.no_proxy, first_set(&NO_PROXY_VARIABLES, &env)) {
            (Some(list), _) => NoProxy::parse(list),
            (None, Some((_, list))) => NoProxy::parse(&list),
            (None, None) => NoProxy::default(),
        };

        Self { proxy, exempt }
    }

    /// The proxy for `url`. Everything that uses or shows a proxy asks this.
    pub(super) fn decide(&self, url: &Url) -> Result<Option<Proxy>, ClientError> {
        // A proxy would look such a name up for itself, and could find it anywhere.
        let is_under_localhost = url
            .domain()
            .is_some_and(|name| name != "localhost" && is_loopback_name(name));

        if url.scheme() != "https" || is_under_localhost || self.exempt.covers(url) {
            return Ok(None);
        }
        self.proxy.clone()
    }

    /// Why the proxy is unusable, if some request could need it.
    pub(super) fn problem(&self) -> Option<ClientError> {
        if self.exempt.covers_everything() {
            return None;
        }
        self.proxy.clone().err()
    }

    pub(super) fn into_reqwest(self) -> reqwest::Proxy {
        reqwest::Proxy::custom(move |url| match self.decide(url) {
            Ok(proxy) => proxy.map(|proxy| proxy.url.to_string()),
            Err(_) => Some(format!("http://{UNUSABLE_PROXY_HOST}")),
        })
    }
}

/// Whether reqwest can use this address. It would skip one that it cannot, and go directly.
fn is_usable(url: &Url) -> bool {
    SCHEMES.contains(&url.scheme()) && url.has_host() && url.as_str().parse::<http::Uri>().is_ok()
}

/// The first of these variables that is not blank, and its value.
fn first_set(
    names: &[&'static str],
    env: impl Fn(&str) -> Option<String>,
) -> Option<(&'static str, String)> {
    names.iter().find_map(|name| {
        let value = env(name).filter(|value| !value.trim().is_empty())?;
        Some((*name, value))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The decision for `url`, with `env` written as `NAME=VALUE` words.
    fn decide(url: &str, proxy: Option<&str>, env: &str) -> String {
        let options = ClientOptions {
            proxy: proxy.map(str::to_owned),
            ..ClientOptions::default()
        };
        let rules = ProxyRules::new(&options, |name| {
            let mut variables = env.split(' ').filter_map(|word| word.split_once('='));
            variables
                .find(|(key, _)| *key == name)
                .map(|(_, value)| value.to_owned())
        });

        match rules.decide(&url.parse().unwrap()) {
            Ok(Some(proxy)) => format!("{proxy:?}"),
            Ok(None) => "direct".into(),
            Err(error) => format!("{error:?}"),
        }
    }

    #[test]
    fn the_config_comes_first_and_then_the_variables_in_curls_order() {
        for (proxy, env, expected) in [
            (None, "", "direct"),
            (None, "http_proxy=a", "direct"),
            (
                None,
                "HTTPS_PROXY=b https_proxy=a:3128",
                "http://a:3128 from https_proxy",
            ),
            (
                None,
                "https_proxy= HTTPS_PROXY=b all_proxy=c",
                "http://b:80 from HTTPS_PROXY",
            ),
            (
                None,
                "ALL_PROXY=socks5h://me:hunter2@c",
                "socks5h://c:1080 from ALL_PROXY",
            ),
            (
                None,
                "ALL_PROXY=socks://c:9/",
                "socks4://c:9 from ALL_PROXY",
            ),
            (
                Some("https://p"),
                "https_proxy=a",
                "https://p:443 from `proxy`",
            ),
            (Some("none"), "https_proxy=a", "direct"),
            (Some("p"), "no_proxy=a,*", "direct"),
            (
                Some("p"),
                "NO_PROXY=* no_proxy=other",
                "http://p:80 from `proxy`",
            ),
        ] {
            assert_eq!(decide("https://sso.example", proxy, env), expected, "{env}");
        }
    }

    #[test]
    fn plain_http_and_names_under_localhost_go_directly() {
        for url in [
            "http://127.0.0.1",
            "http://a.localhost",
            "https://a.localhost",
        ] {
            assert_eq!(decide(url, Some("p"), ""), "direct");
        }
    }

    #[test]
    fn an_unusable_proxy_stops_only_the_requests_that_need_it() {
        let env = "ALL_PROXY=ftp://me:hunter2@p NO_PROXY=near.example";
        assert_eq!(
            decide("https://far.example", None, env),
            "Proxy(\"ALL_PROXY\")"
        );
        assert_eq!(decide("https://near.example", None, env), "direct");
    }

    #[test]
    fn options_do_not_show_a_password() {
        let options = ClientOptions {
            proxy: Some("http://me:hunter2@p".into()),
            ..ClientOptions::default()
        };
        assert!(!format!("{options:?}").contains("hunter2"));
    }
}
