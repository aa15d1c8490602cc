//! `[host]` rules: which URLs the credential helpers answer for, and with whose token.

mod site;
mod source;

use std::collections::BTreeMap;

use authd_proto::DEFAULT_USERNAME;
use serde::Deserialize;

use super::mistake::{Mistake, check_known};
use super::values::Seconds;
use super::{Config, Profile};
pub(crate) use site::Site;
pub(crate) use source::TokenSource;

/// One `[host."URL"]` table.
#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct HostRule {
    #[serde(skip)]
    pub site: Site,
    pub provider: Option<String>,
    pub profile: Option<String>,
    pub username: String,
    /// A token that has less than this left is renewed first.
    pub min_ttl: Seconds,
}

impl Default for HostRule {
    fn default() -> Self {
        Self {
            site: Site::default(),
            provider: None,
            profile: None,
            username: DEFAULT_USERNAME.to_owned(),
            min_ttl: Seconds::of(0),
        }
    }
}

impl HostRule {
    /// Takes the site from the table's name, and checks what needs no other table.
    pub(super) fn complete(&mut self, url: &str) -> Result<(), Mistake> {
        self.site = Site::parse(url).map_err(|cause| Mistake::in_table(cause.to_string()))?;

        if !self.site.is_secure() {
            let cause = format!("a token for {} would travel in clear; use https", self.site);
            return Err(Mistake::in_table(cause));
        }
        if self.username.is_empty() || self.username.contains(char::is_control) {
            let cause = "`username` is empty or holds a control character";
            return Err(Mistake::at("username", cause));
        }
        Ok(())
    }

    /// Checks that its provider and its profile exist, and agree. `providers` must be sorted.
    pub(super) fn check_names(
        &self,
        providers: &[String],
        profiles: &BTreeMap<String, Profile>,
    ) -> Result<(), Mistake> {
        if let Some(provider) = &self.provider {
            check_known("provider", "provider", provider, providers)?;
        }
        let Some(profile) = &self.profile else {
            return Ok(());
        };

        let known: Vec<String> = profiles.keys().cloned().collect();
        check_known("profile", "profile", profile, &known)?;

        if let Some(provider) = &self.provider
            && *profiles[profile].provider != **provider
        {
            let cause = format!("profile `{profile}` is not for provider `{provider}`; name one");
            return Err(Mistake::at("provider", cause));
        }
        Ok(())
    }
}

impl Config {
    /// The rule with the longest path that covers `site`.
    pub(crate) fn host_rule(&self, site: &Site) -> Option<&HostRule> {
        self.closest_rule(site).map(|(_, rule)| rule)
    }

    /// The rule for this very site, in whichever spelling, with its table's name.
    pub(crate) fn exact_host_rule(&self, site: &Site) -> Option<(&String, &HostRule)> {
        self.closest_rule(site)
            .filter(|(_, rule)| site.covers(&rule.site))
    }

    fn closest_rule(&self, site: &Site) -> Option<(&String, &HostRule)> {
        self.hosts
            .iter()
            .filter(|(_, rule)| rule.site.covers(site))
            .max_by_key(|(_, rule)| rule.site.closeness(site))
    }
}

#[cfg(test)]
mod tests {
    use super::Site;
    use crate::config::parse;

    const RULES: &str = "
        [host]
        'git.example.com'.username = 'any'
        'git.example.com/acme/'.username = 'acme'
        'git.example.com/Beta/App.git'.username = 'app'
        'git.example.com/both'.username = 'bare'
        'git.example.com/both.git'.username = 'suffixed'";

    #[track_caller]
    fn assert_rule(url: &str, expected: Option<&str>) {
        let config = parse(RULES).unwrap();
        let rule = Site::parse(url).ok().and_then(|it| config.host_rule(&it));
        assert_eq!(rule.map(|rule| rule.username.as_str()), expected, "{url}");
    }

    #[test]
    fn only_the_same_scheme_host_and_port_match() {
        assert_rule("https://GIT.example.com:443", Some("any"));
        assert_rule("sparse+https://git.example.com/index/", Some("any"));

        for url in [
            "http://git.example.com",
            "https://git.example.com:8443",
            "https://git.example.com.test",
            "https://example.com",
            "https://git.example.com@evil.test",
            "https://git.example.com\\@evil.test",
            "https://git.exam\nple.com",
        ] {
            assert_rule(url, None);
        }
    }

    #[test]
    fn the_longest_path_wins_in_any_spelling() {
        for (path, expected) in [
            ("acme/repo.git", "acme"),
            ("acme.git", "acme"),
            ("ACME/repo", "acme"),
            ("/acme//repo", "acme"),
            ("%61cme%2Frepo", "acme"),
            ("x%2F..%2Facme/repo", "acme"),
            ("beta/app", "app"),
            ("beta/./APP.GIT/", "app"),
            ("beta/app/.git", "app"),
            ("beta/app.git/info/lfs", "app"),
            ("beta/apple.git", "any"),
            ("acme-evil/repo", "any"),
            ("acme/../beta", "any"),
            ("both", "bare"),
            ("both.git", "suffixed"),
        ] {
            assert_rule(&format!("git.example.com/{path}"), Some(expected));
        }
    }
}
