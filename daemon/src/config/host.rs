//! `[host]` rules: which URLs the credential helpers answer for.

use std::fmt;

use authd_proto::{Error, Reason, Result};
use authd_verify::http::is_secure;
use serde::Deserialize;
use url::Url;

use super::Config;

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct HostRule {
    #[serde(skip)]
    pub site: Site,
    pub profile: Option<String>,
    pub username: String,
}

impl Default for HostRule {
    fn default() -> Self {
        Self {
            site: Site::default(),
            profile: None,
            username: "oauth2".into(),
        }
    }
}

impl HostRule {
    pub(super) fn complete(&mut self, url: &str) -> Result<(), (&'static str, String)> {
        self.site = Site::parse(url).map_err(|cause| ("", cause.to_string()))?;
        if !Url::parse(&self.site.origin).is_ok_and(|url| is_secure(&url)) {
            return Err((
                "",
                format!("a token for {} would travel in clear; use https", self.site),
            ));
        }
        if self.username.is_empty() || self.username.contains(char::is_control) {
            return Err((
                "username",
                "`username` is empty or holds a control character".into(),
            ));
        }
        Ok(())
    }
}

/// A URL reduced to what a rule compares: scheme, host and port in normal form, and a path.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Site {
    origin: String,
    /// Empty, or from a leading `/` to just before any trailing one.
    path: String,
}

impl Site {
    pub(crate) fn parse(text: &str) -> Result<Self> {
        let invalid = |cause: &dyn fmt::Display| {
            Error::new(Reason::Usage, format!("the host is not valid: {cause}"))
                .with_remedy("write it as https://host[:port][/path]")
        };
        // The URL parser would drop line breaks and turn backslashes into slashes.
        if text.contains(|c: char| c.is_control() || c == '\\') {
            return Err(invalid(&"it holds a control character or a backslash"));
        }
        let text = text.trim().trim_start_matches("sparse+");
        let url = if text.contains("://") {
            Url::parse(text)
        } else {
            Url::parse(&format!("https://{text}"))
        };
        let url = url.map_err(|cause| invalid(&cause))?;
        if !url.username().is_empty() || url.password().is_some() {
            return Err(invalid(&"it holds a user name"));
        }
        let host = url
            .host_str()
            .ok_or_else(|| invalid(&"it has no host name"))?;
        let port = url
            .port()
            .map(|port| format!(":{port}"))
            .unwrap_or_default();
        let path = url.path().trim_end_matches('/').to_owned();
        Ok(Self {
            origin: format!("{}://{host}{port}", url.scheme()),
            path,
        })
    }

    /// Whether `asked` is this site or lies under it, by whole path segments.
    fn covers(&self, asked: &Self) -> bool {
        self.origin == asked.origin
            && asked.path.strip_prefix(&self.path).is_some_and(|rest| {
                let rest = rest.strip_prefix(".git").unwrap_or(rest);
                rest.is_empty() || rest.starts_with('/')
            })
    }
}

impl fmt::Display for Site {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.origin, self.path)
    }
}

impl Config {
    /// The profile whose token a host gets. With none, it gets the login's own.
    pub(crate) fn profile_of<'a>(&'a self, rule: &'a HostRule) -> Option<&'a str> {
        rule.profile.as_deref().or(self.default.profile.as_deref())
    }

    /// The rule with the longest path that covers `site`.
    pub(crate) fn host_rule(&self, site: &Site) -> Option<&HostRule> {
        self.hosts
            .values()
            .filter(|rule| rule.site.covers(site))
            .max_by_key(|rule| rule.site.path.len())
    }
}

#[cfg(test)]
mod tests {
    use super::Site;

    #[test]
    fn only_the_same_scheme_host_and_port_match_and_the_longest_path_wins() {
        let rules = "[host.'git.example.com']\nusername = 'any'\n[host.'git.example.com/acme/']\nusername = 'acme'";
        let config = crate::config::parse(rules).unwrap();
        for (url, expected) in [
            ("https://GIT.example.com:443", Some("any")),
            ("sparse+https://git.example.com/index/", Some("any")),
            ("git.example.com/acme/repo.git", Some("acme")),
            ("git.example.com/acme.git", Some("acme")),
            ("git.example.com/acme-evil/repo", Some("any")),
            ("git.example.com/acme/../beta", Some("any")),
            ("http://git.example.com", None),
            ("https://git.example.com:8443", None),
            ("https://git.example.com.test", None),
            ("https://example.com", None),
            ("https://git.example.com@evil.test", None),
            ("https://git.example.com\\@evil.test", None),
            ("https://git.exam\nple.com", None),
        ] {
            let rule = Site::parse(url)
                .ok()
                .and_then(|site| config.host_rule(&site));
            assert_eq!(rule.map(|rule| rule.username.as_str()), expected, "{url}");
        }
    }
}
