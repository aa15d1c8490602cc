//! The list of hosts that are reached without the proxy.

use std::net::IpAddr;

use ipnet::IpNet;
use url::{Host, Url};

use crate::values::Words;

/// A `no_proxy` list.
#[derive(Default)]
pub(super) struct NoProxy(Vec<Entry>);

impl NoProxy {
    /// Reads entries between commas or spaces. One that makes no sense matches nothing.
    pub(super) fn parse(list: &str) -> Self {
        let words = Words::split([&list.to_ascii_lowercase()]);
        Self(words.iter().map(|word| Entry::parse(word)).collect())
    }

    pub(super) fn covers(&self, url: &Url) -> bool {
        self.0.iter().any(|entry| entry.covers(url))
    }

    pub(super) fn covers_everything(&self) -> bool {
        self.0
            .iter()
            .any(|entry| matches!(entry.hosts, Hosts::All) && entry.port.is_none())
    }
}

struct Entry {
    hosts: Hosts,
    /// The only port that the entry is for.
    port: Option<u16>,
}

enum Hosts {
    All,
    Network(IpNet),
    /// A name, and every name under it.
    Domain(String),
}

impl Entry {
    fn parse(word: &str) -> Self {
        let (hosts, port) = split_port(word);
        Self {
            hosts: Hosts::parse(hosts),
            port,
        }
    }

    fn covers(&self, url: &Url) -> bool {
        if self.port.is_some() && self.port != url.port_or_known_default() {
            return false;
        }

        match (&self.hosts, url.host()) {
            (Hosts::All, _) => true,
            (Hosts::Network(network), Some(Host::Ipv4(ip))) => network.contains(&IpAddr::V4(ip)),
            (Hosts::Network(network), Some(Host::Ipv6(ip))) => network.contains(&IpAddr::V6(ip)),
            (Hosts::Domain(domain), Some(Host::Domain(name))) => is_within(name, domain),
            _ => false,
        }
    }
}

impl Hosts {
    fn parse(text: &str) -> Self {
        if text == "*" {
            return Self::All;
        }

        let unbracketed = text.trim_matches(['[', ']']);
        if let Ok(address) = unbracketed.parse::<IpAddr>() {
            return Self::Network(address.into());
        }
        if let Ok(network) = unbracketed.parse() {
            return Self::Network(network);
        }

        let domain = text.strip_prefix("*.").unwrap_or(text);
        Self::Domain(domain.trim_matches('.').to_owned())
    }
}

/// Splits `HOST:PORT`. An IPv6 address has a port only if it is in brackets.
fn split_port(word: &str) -> (&str, Option<u16>) {
    let Some((host, port)) = word.rsplit_once(':') else {
        return (word, None);
    };

    match port.parse() {
        Ok(port) if !host.contains(':') || host.ends_with(']') => (host, Some(port)),
        _ => (word, None),
    }
}

fn is_within(name: &str, domain: &str) -> bool {
    name.trim_end_matches('.')
        .strip_suffix(domain)
        .is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_form_covers_its_own_hosts_alone() {
        for (list, covered, not_covered) in [
            ("corp.test", "sso.corp.test", "xcorp.test"),
            (".corp.test", "corp.test", "corp.test.example"),
            ("*.corp.test", "a.b.corp.test:8443", "xcorp.test"),
            ("a.test  CORP.test.", "sso.corp.test.", "b.test"),
            ("sso.test:8443", "sso.test:8443", "sso.test"),
            ("*.test:443", "sso.test", "sso.test:8443"),
            ("127.0.0.1", "127.0.0.1:1", "127.0.0.10"),
            ("127.0.0.1:1", "127.0.0.1:1", "127.0.0.1:2"),
            ("127.0.0.0/24", "127.0.0.9", "127.0.1.9"),
            ("::1", "[::1]:9", "[::2]"),
            ("[::1]:9", "[::1]:9", "[::1]"),
            ("2001:db8::/32", "[2001:db8::1]", "[::1]"),
            (".,:,*.,a.test", "a.test", "b.test"),
        ] {
            let covers = |host: &str| {
                NoProxy::parse(list).covers(&format!("https://{host}").parse().unwrap())
            };
            assert!(covers(covered), "{list} should cover {covered}");
            assert!(
                !covers(not_covered),
                "{list} should not cover {not_covered}"
            );
        }
    }
}
