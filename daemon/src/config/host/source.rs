//! Whose token a host gets.
//!
//! A site that lies under a provider's issuer is that provider's own, as github.com is GitHub's. It
//! never gets the token of a provider that is on another host.

use authd_proto::{Error, Reason, Result};

use super::{HostRule, Site};
use crate::config::{Config, Selection};

/// Where a host's token comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TokenSource<'a> {
    Profile(&'a str),
    /// The login's own token.
    Provider(&'a str),
    /// There is no provider, or there are several and nothing chooses among them.
    Undecided,
}

impl HostRule {
    /// What the rule names, unless it leaves that to the default.
    pub(crate) fn pinned_source(&self) -> Option<TokenSource<'_>> {
        let by_profile = self.profile.as_deref().map(TokenSource::Profile);
        by_profile.or(self.provider.as_deref().map(TokenSource::Provider))
    }
}

impl Config {
    /// The profile whose token a host gets. With none, it gets a login's own.
    pub(crate) fn profile_of<'a>(&'a self, rule: &'a HostRule) -> Option<&'a str> {
        match self.source_for(rule, &rule.site) {
            TokenSource::Profile(name) => Some(name),
            TokenSource::Provider(_) | TokenSource::Undecided => None,
        }
    }

    /// The provider whose token a host gets.
    pub(crate) fn provider_of<'a>(&'a self, rule: &'a HostRule) -> Option<&'a str> {
        self.provider_behind(self.source_for(rule, &rule.site))
    }

    /// The token that a rule selects for a site that it covers.
    pub(crate) fn host_selection(&self, rule: &HostRule, site: &Site) -> Result<Selection> {
        let source = self.source_for(rule, site);
        self.check_own_host(source, site, Reason::Denied)?;

        Ok(match source {
            TokenSource::Profile(name) => Selection::of_profile(Some(name)),
            TokenSource::Provider(name) => Selection::of_login(name),
            TokenSource::Undecided => Selection::default(),
        })
    }

    /// What to write into a site's rule, given the names that were asked for and its present rule.
    pub(crate) fn source_to_pin<'a>(
        &'a self,
        site: &Site,
        provider: Option<&'a str>,
        profile: Option<&'a str>,
    ) -> Result<TokenSource<'a>> {
        let present = self
            .exact_host_rule(site)
            .and_then(|(_, rule)| rule.pinned_source());
        let present = present.filter(|source| self.rightful_owner(*source, site).is_none());

        let source = match (provider, profile, present) {
            (_, Some(profile), _) => self.checked_profile(profile, provider)?,
            (None, None, Some(present)) => present,
            (Some(name), None, Some(present)) if self.provider_behind(present) == Some(name) => {
                present
            }
            (Some(name), None, _) => self.with_default_profile(&self.provider(name)?.name),
            (None, None, None) => self.evident_source(site)?,
        };

        self.check_own_host(source, site, Reason::Usage)?;
        Ok(source)
    }

    /// What is amiss with the rules. Each error has a remedy.
    pub(crate) fn host_problems(&self) -> Vec<Error> {
        self.hosts
            .values()
            .filter_map(|rule| self.problem_of(rule))
            .collect()
    }

    fn problem_of(&self, rule: &HostRule) -> Option<Error> {
        let site = &rule.site;
        if site.has_wildcard() {
            let message = format!("the host rule for {site} matches nothing: `*` is no wildcard");
            return Some(
                Error::new(Reason::Config, message).with_remedy("write a rule for each host"),
            );
        }

        if let Some(source) = rule.pinned_source() {
            return self.check_own_host(source, site, Reason::Config).err();
        }
        // With no provider, the rule is for a credential from the environment.
        if self.providers.is_empty() {
            return None;
        }

        let effect = match self.provider_of(rule) {
            Some(provider) => format!("gets `{provider}`'s token for now, and follows the default"),
            None => "gets no token".to_owned(),
        };
        let message = format!("the host rule for {site} names no provider, so it {effect}");
        let remedy = "run its `auth-client setup` again with --provider or --profile, \
                      or give the rule a `provider` with `auth-client config edit`";
        Some(Error::new(Reason::Config, message).with_remedy(remedy))
    }

    /// What a rule names. One that names nothing follows the default, but at a provider's own host.
    fn source_for<'a>(&'a self, rule: &'a HostRule, site: &Site) -> TokenSource<'a> {
        if let Some(source) = rule.pinned_source() {
            return source;
        }

        let default = self.default_source();
        match self.owners(site).as_slice() {
            [owner] if self.rightful_owner(default, site).is_some() => TokenSource::Provider(owner),
            _ => default,
        }
    }

    fn default_source(&self) -> TokenSource<'_> {
        if let Some(profile) = &self.default.profile {
            return TokenSource::Profile(profile);
        }

        let names: Vec<&String> = self.providers.keys().collect();
        match (&self.default.provider, names.as_slice()) {
            (Some(name), _) | (None, &[name]) => TokenSource::Provider(name),
            (None, _) => TokenSource::Undecided,
        }
    }

    /// The site's own provider, else the only one. Fails where that leaves a choice.
    fn evident_source(&self, site: &Site) -> Result<TokenSource<'_>> {
        let mut candidates = self.owners(site);
        if candidates.is_empty() {
            candidates.extend(self.providers.keys().map(String::as_str));
        }

        match candidates.as_slice() {
            [] => Ok(TokenSource::Undecided),
            [only] => Ok(self.with_default_profile(only)),
            several => {
                let message = format!("cannot tell whose token {site} is to get");
                let remedy = format!(
                    "give --provider, one of {}; or --profile",
                    several.join(", ")
                );
                Err(Error::new(Reason::Usage, message).with_remedy(remedy))
            }
        }
    }

    /// The default profile if it is this provider's, as `token --provider` would use it now.
    fn with_default_profile<'a>(&'a self, provider: &'a str) -> TokenSource<'a> {
        let default = self.default_source();
        if self.provider_behind(default) == Some(provider) {
            return default;
        }

        TokenSource::Provider(provider)
    }

    fn checked_profile<'a>(
        &self,
        name: &'a str,
        provider: Option<&str>,
    ) -> Result<TokenSource<'a>> {
        let profile = self.profile(name)?;

        if let Some(provider) = provider
            && *profile.provider != *provider
        {
            let message = format!("profile `{name}` is not for provider `{provider}`");
            return Err(Error::new(Reason::Usage, message).with_remedy("name only one of them"));
        }
        Ok(TokenSource::Profile(name))
    }

    fn provider_behind<'a>(&'a self, source: TokenSource<'a>) -> Option<&'a str> {
        match source {
            TokenSource::Profile(name) => self.profiles.get(name).map(|it| &*it.provider),
            TokenSource::Provider(name) => Some(name),
            TokenSource::Undecided => None,
        }
    }

    /// Fails, for `reason`, if the site is one provider's own and the token would be another's.
    fn check_own_host(&self, source: TokenSource<'_>, site: &Site, reason: Reason) -> Result<()> {
        let (Some(owner), Some(other)) = (
            self.rightful_owner(source, site),
            self.provider_behind(source),
        ) else {
            return Ok(());
        };

        let message =
            format!("{site} belongs to provider `{owner}`, and gets no token of `{other}`");
        let remedy = format!("run its `auth-client setup` with `--provider {owner}`");
        Err(Error::new(reason, message).with_remedy(remedy))
    }

    /// A provider whose own site this is, unless the token is from a provider on the same host.
    fn rightful_owner(&self, source: TokenSource<'_>, site: &Site) -> Option<&str> {
        let issuer = self
            .provider_behind(source)
            .and_then(|name| self.issuer_of(name));
        if issuer.is_some_and(|issuer| issuer.has_origin_of(site)) {
            return None;
        }

        self.owners(site).first().copied()
    }

    /// The providers whose own site this is.
    fn owners(&self, site: &Site) -> Vec<&str> {
        let names = self.providers.keys().map(String::as_str);
        names
            .filter(|name| {
                self.issuer_of(name)
                    .is_some_and(|issuer| issuer.covers(site))
            })
            .collect()
    }

    fn issuer_of(&self, provider: &str) -> Option<Site> {
        Site::parse(&self.providers.get(provider)?.issuer).ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::parse;

    const CONFIG: &str = "
        default.profile = 'prod'
        profile.prod.provider = 'corp'
        provider.corp = { issuer = 'https://corp.test/realms/a', client_id = 'c' }
        provider.ann = { issuer = 'https://forge.test', client_id = 'c' }
        provider.bob = { issuer = 'https://forge.test', client_id = 'c' }
        host.'forge.test' = {}";

    fn pin(url: &str, provider: Option<&str>) -> Result<String> {
        let config = parse(CONFIG).unwrap();
        let source = config.source_to_pin(&Site::parse(url).unwrap(), provider, None)?;
        Ok(format!("{source:?}"))
    }

    #[test]
    fn two_accounts_at_one_host_leave_the_choice_to_the_person() {
        let error = pin("forge.test", None).unwrap_err();
        assert!(error.remedy().unwrap().contains("one of ann, bob;"));
        assert_eq!(
            pin("forge.test/bob", Some("bob")).unwrap(),
            r#"Provider("bob")"#
        );
    }

    #[test]
    fn a_rule_that_names_nothing_gives_such_a_host_no_token() {
        let config = parse(CONFIG).unwrap();
        let rule = &config.hosts["forge.test"];

        let error = config.host_selection(rule, &rule.site).unwrap_err();
        assert_eq!(error.reason(), Reason::Denied);
    }

    #[test]
    fn an_issuer_with_a_path_owns_only_what_lies_under_it() {
        assert_eq!(
            pin("corp.test/git", Some("ann")).unwrap(),
            r#"Provider("ann")"#
        );
        assert!(pin("corp.test/realms/a/git", Some("ann")).is_err());
    }
}
