//! Outgoing HTTP: which URLs may be used, the client, and bounded replies.

mod challenge;
mod client;
mod failure;
mod json;
mod no_proxy;
mod proxy;
mod resolver;
mod roots;

use url::{Host, Url};

pub use self::challenge::bearer_parameter;
pub use self::client::{CONNECT_TIMEOUT, ClientError, ClientOptions};
pub use self::failure::{FailureKind, describe};
pub(crate) use self::json::get_json;
pub use self::proxy::Proxy;

/// Why a reply's body could not be read.
#[derive(Debug, thiserror::Error)]
pub enum BodyError {
    /// It is longer than the limit.
    #[error("the reply is too large")]
    TooLarge,
    /// The connection failed part way.
    #[error("{}", describe(.0))]
    Transport(reqwest::Error),
}

/// Whether secrets may be sent to `url`: HTTPS or loopback HTTP, with no user name or password.
///
/// `localhost` and the names under it count as loopback. A client from [`ClientOptions::build`]
/// connects to no other address for them.
pub fn is_secure(url: &Url) -> bool {
    if !url.username().is_empty() || url.password().is_some() {
        return false;
    }

    let is_loopback = match url.host() {
        Some(Host::Domain(name)) => resolver::is_loopback_name(name),
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => return false,
    };
    url.scheme() == "https" || (url.scheme() == "http" && is_loopback)
}

/// Reads a body of at most `limit` bytes.
pub async fn read_body(
    mut response: reqwest::Response,
    limit: usize,
) -> Result<Vec<u8>, BodyError> {
    let declared = usize::try_from(response.content_length().unwrap_or(0)).unwrap_or(usize::MAX);
    if declared > limit {
        return Err(BodyError::TooLarge);
    }

    let mut body = Vec::with_capacity(declared);
    loop {
        match response.chunk().await {
            Ok(None) => return Ok(body),
            Ok(Some(chunk)) if body.len() + chunk.len() > limit => return Err(BodyError::TooLarge),
            Ok(Some(chunk)) => body.extend_from_slice(&chunk),
            Err(cause) => return Err(BodyError::Transport(cause.without_url())),
        }
    }
}

/// Where an issuer's metadata may be, in the order to try: OpenID Connect, then RFC 8414's forms.
pub fn discovery_urls(issuer: &Url) -> Vec<Url> {
    let path = issuer.path().trim_end_matches('/');
    let paths = [
        format!("{path}/.well-known/openid-configuration"),
        format!("/.well-known/oauth-authorization-server{path}"),
        format!("/.well-known/openid-configuration{path}"),
        format!("{path}/.well-known/oauth-authorization-server"),
    ];

    let mut urls: Vec<Url> = Vec::new();
    for path in paths {
        let mut url = issuer.clone();
        url.set_path(&path);
        url.set_query(None);
        url.set_fragment(None);

        if !urls.contains(&url) {
            urls.push(url);
        }
    }
    urls
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_https_and_loopback_are_secure() {
        let secure = |url: &str| is_secure(&url.parse().unwrap());
        for url in [
            "https://a.example",
            "http://127.8.0.1:1",
            "http://[::1]/",
            "http://LOCALHOST:8/x",
            "http://sso.localhost:8/x",
        ] {
            assert!(secure(url), "{url}");
        }
        for url in [
            "http://a.example",
            "http://localhost.a.example",
            "http://notlocalhost",
            "http://127.0.0.1.a.example",
            "http://127.0.0.1@a.example",
            "https://user:pw@a.example",
            "ftp://localhost",
            "file:///keys.json",
        ] {
            assert!(!secure(url), "{url}");
        }
    }

    #[test]
    fn discovery_tries_oidc_first_and_no_place_twice() {
        let paths = |issuer: &str| -> Vec<String> {
            discovery_urls(&issuer.parse().unwrap())
                .iter()
                .map(|url| url.path().to_owned())
                .collect()
        };
        assert_eq!(
            paths("https://a.example"),
            [
                "/.well-known/openid-configuration",
                "/.well-known/oauth-authorization-server"
            ]
        );
        assert_eq!(
            paths("https://a.example/o/app/")[..2],
            [
                "/o/app/.well-known/openid-configuration",
                "/.well-known/oauth-authorization-server/o/app"
            ]
        );
    }
}
