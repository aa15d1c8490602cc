//! Name lookups, which keep `localhost` and the names under it on this machine.

use std::error::Error;
use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

use reqwest::dns::{Addrs, Name, Resolve, Resolving};

use super::ClientError;
use super::proxy::UNUSABLE_PROXY_HOST;

/// A name that promises loopback has only other addresses.
#[derive(Debug, thiserror::Error)]
#[error("{0} does not resolve to loopback; correct the hosts file, or use https and another name")]
pub(super) struct NotLoopback(String);

/// The system's resolver, with the rules for loopback names and for an unusable proxy.
pub(super) struct Resolver {
    proxy_problem: Option<ClientError>,
}

impl Resolver {
    pub(super) fn new(proxy_problem: Option<ClientError>) -> Self {
        Self { proxy_problem }
    }
}

impl Resolve for Resolver {
    fn resolve(&self, name: Name) -> Resolving {
        if let Some(problem) = &self.proxy_problem
            && name.as_str() == UNUSABLE_PROXY_HOST
        {
            return Box::pin(std::future::ready(Err(problem.clone().into())));
        }

        Box::pin(look_up(name))
    }
}

/// Whether RFC 6761 reserves this name for loopback.
pub(super) fn is_loopback_name(name: &str) -> bool {
    let name = name.strip_suffix('.').unwrap_or(name);
    name.rsplit('.').next() == Some("localhost")
}

async fn look_up(name: Name) -> Result<Addrs, Box<dyn Error + Send + Sync>> {
    let name = name.as_str();
    let found = tokio::net::lookup_host((name, 0)).await.map(Vec::from_iter);

    let addresses = if is_loopback_name(name) {
        keep_on_loopback(name, found)?
    } else {
        found?
    };
    Ok(Box::new(addresses.into_iter()))
}

fn keep_on_loopback(
    name: &str,
    found: io::Result<Vec<SocketAddr>>,
) -> Result<Vec<SocketAddr>, NotLoopback> {
    // Many systems know only `localhost` itself. Browsers and curl take the rest as loopback too.
    let Ok(mut addresses) = found else {
        return Ok(vec![
            (Ipv4Addr::LOCALHOST, 0).into(),
            (Ipv6Addr::LOCALHOST, 0).into(),
        ]);
    };

    addresses.retain(|address| address.ip().is_loopback());
    if addresses.is_empty() {
        return Err(NotLoopback(name.to_owned()));
    }
    Ok(addresses)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_loopback_name_never_gets_another_address() {
        let near: SocketAddr = "127.0.0.2:0".parse().unwrap();
        let far: SocketAddr = "192.0.2.1:0".parse().unwrap();

        assert_eq!(
            keep_on_loopback("a.localhost", Ok(vec![far, near])).unwrap(),
            [near]
        );
        assert!(keep_on_loopback("a.localhost", Ok(vec![far])).is_err());

        let unknown = keep_on_loopback("a.localhost", Err(io::Error::other("unknown"))).unwrap();
        assert!(!unknown.is_empty() && unknown.iter().all(|address| address.ip().is_loopback()));
    }
}
