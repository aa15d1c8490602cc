//! Outgoing HTTP: which URLs may be used, the client, and bounded replies.

mod client;
mod roots;

use std::error::Error;
use std::io::ErrorKind;

pub use client::{CONNECT_TIMEOUT, ClientError, ClientOptions};
use url::{Host, Url};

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

/// Whether secrets may be sent to `url`: HTTPS, or HTTP on loopback, and no user name or password.
pub fn is_secure(url: &Url) -> bool {
    let is_loopback = match url.host() {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => return false,
    };
    let has_userinfo = !url.username().is_empty() || url.password().is_some();
    !has_userinfo && (url.scheme() == "https" || (url.scheme() == "http" && is_loopback))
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
    while let Some(chunk) = response
        .chunk()
        .await
        .map_err(|e| BodyError::Transport(e.without_url()))?
    {
        if body.len() + chunk.len() > limit {
            return Err(BodyError::TooLarge);
        }
        body.extend_from_slice(&chunk);
    }
    Ok(body)
}

/// The root cause of a failed request, in plain words. It never holds the URL.
pub fn describe(error: &reqwest::Error) -> String {
    if error.is_timeout() {
        return if error.is_connect() {
            "the connection timed out"
        } else {
            "the request timed out"
        }
        .into();
    }
    // reqwest's own message holds the URL, so only its sources are read.
    let causes: Vec<&(dyn Error + 'static)> =
        std::iter::successors(error.source(), |cause| (*cause).source()).collect();
    let Some(root) = causes.last() else {
        return "the request failed".into();
    };
    let says = |words: &str| causes.iter().any(|cause| cause.to_string().contains(words));
    let plain = match root
        .downcast_ref::<std::io::Error>()
        .map(std::io::Error::kind)
    {
        _ if says("dns error") => "the host name does not resolve",
        _ if says("UnknownIssuer") => {
            "the TLS certificate is from an unknown authority; set `ca_file`"
        }
        _ if says("InvalidContentType") => "the server does not speak TLS",
        Some(ErrorKind::ConnectionRefused) => "connection refused",
        Some(ErrorKind::ConnectionReset) => "the connection was reset",
        _ => &root.to_string(),
    };
    if says("tunnel error") {
        format!("the proxy failed: {plain}")
    } else {
        plain.to_owned()
    }
}

/// Where an issuer's metadata may be, in the order to try: OpenID Connect, then the forms of RFC 8414.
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
        ] {
            assert!(secure(url), "{url}");
        }
        for url in [
            "http://a.example",
            "http://localhost.a.example",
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
