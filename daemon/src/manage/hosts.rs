//! Listing, setting and removing host rules.

use std::sync::Arc;
use std::time::Duration;

use authd_proto::{Error, Reason, Result, v1};
use toml_edit::DocumentMut;

use crate::caller::Caller;
use crate::config::{Config, ConfigSource, HostRule, Site, TokenSource, edit, parse_value};
use crate::policy::{SocketAccess, config_for};

/// Serves the requests about `[host]` tables.
pub(crate) struct HostEditor {
    pub config: Arc<ConfigSource>,
}

impl HostEditor {
    pub(crate) fn list(&self, caller: &Caller) -> Result<Vec<v1::Host>> {
        let config = config_for(&caller.socket, &self.config.snapshot())?;
        let access = SocketAccess::new(&caller.socket, &config)?;

        let shown = config.hosts.values().filter(|rule| access.shows_host(rule));
        Ok(shown.map(describe).collect())
    }

    /// A URL's normal form, and the rule for that very URL if there is one.
    pub(crate) fn find(&self, url: &str) -> Result<v1::FoundHost> {
        let site = Site::parse(url)?;
        let config = self.config.current()?;

        Ok(v1::FoundHost {
            url: site.to_string(),
            rule: config
                .exact_host_rule(&site)
                .map(|(_, rule)| describe(rule)),
        })
    }

    pub(crate) fn set(&self, request: v1::EditHostRequest) -> Result<v1::EditHostResponse> {
        let host = request.host.unwrap_or_default();
        let site = Site::parse(&host.url)?;

        self.edit(&site, request.dry_run, |document, config| {
            if request.replace {
                return write_rule(document, config, &site, &host);
            }
            write_rule(document, config, &site, &complete(&host, config, &site)?)
        })
    }

    pub(crate) fn remove(&self, request: v1::EditHostRequest) -> Result<v1::EditHostResponse> {
        let site = Site::parse(&request.host.unwrap_or_default().url)?;

        self.edit(&site, request.dry_run, |document, config| {
            if let Some((key, _)) = config.exact_host_rule(&site) {
                edit::remove(document, "host", key);
            }
            Ok(())
        })
    }

    /// Makes a change to a site's rule, and reports the rule as it is now, or else as it was.
    fn edit(
        &self,
        site: &Site,
        is_dry_run: bool,
        change: impl FnOnce(&mut DocumentMut, &Config) -> Result<()>,
    ) -> Result<v1::EditHostResponse> {
        let before = self.config.current()?;
        let draft = self.config.draft(change)?;
        if !is_dry_run {
            self.config.save(&draft)?;
        }

        let now = draft.config.exact_host_rule(site).map(|(_, rule)| rule);
        let earlier = before.exact_host_rule(site).map(|(_, rule)| rule);
        let host = match now.or(earlier) {
            Some(rule) => describe(rule),
            None => v1::Host {
                url: site.to_string(),
                ..v1::Host::default()
            },
        };
        let provider = now.and_then(|rule| draft.config.provider_of(rule));

        Ok(v1::EditHostResponse {
            host: Some(host),
            changed: draft.is_changed,
            config_path: self.config.path().display().to_string(),
            provider: provider.unwrap_or_default().to_owned(),
        })
    }
}

/// The whole rule that a request means. What it leaves out stays as it is, but the rule always
/// says whose token it gives: otherwise a later default would send the host another's.
fn complete(asked: &v1::Host, config: &Config, site: &Site) -> Result<v1::Host> {
    if site.has_wildcard() {
        let message = format!("{site} has a wildcard, and a rule is for one host");
        let remedy = "set up each host by its name; a rule covers every path under its own";
        return Err(Error::new(Reason::Usage, message).with_remedy(remedy));
    }

    let present = config.exact_host_rule(site).map(|(_, rule)| rule);
    let mut rule = present.map(describe).unwrap_or_default();
    if !asked.username.is_empty() {
        rule.username.clone_from(&asked.username);
    }
    if asked.min_ttl_seconds != 0 {
        rule.min_ttl_seconds = asked.min_ttl_seconds;
    }

    let provider = parse_value("the provider", &asked.provider)?;
    let profile = parse_value("the profile", &asked.profile)?;
    let source = config.source_to_pin(site, provider.as_deref(), profile.as_deref())?;
    if present.and_then(HostRule::pinned_source) == Some(source) {
        return Ok(rule);
    }

    rule.provider.clear();
    rule.profile.clear();
    match source {
        TokenSource::Profile(name) => name.clone_into(&mut rule.profile),
        TokenSource::Provider(name) => name.clone_into(&mut rule.provider),
        TokenSource::Undecided => {}
    }
    Ok(rule)
}

/// Makes the site's rule exactly `wanted`. A key that has its value already stays as it is written.
fn write_rule(
    document: &mut DocumentMut,
    config: &Config,
    site: &Site,
    wanted: &v1::Host,
) -> Result<()> {
    let (table, present) = match config.exact_host_rule(site) {
        Some((table, rule)) => (table.clone(), describe(rule)),
        None => (site.to_string(), v1::Host::default()),
    };
    edit::ensure_table(document, "host", &table)?;

    for ((key, value), (_, present_value)) in keys(wanted).into_iter().zip(keys(&present)) {
        if value == present_value {
            continue;
        }

        if value.is_empty() {
            edit::unset(document, &["host", &table, key]);
        } else {
            edit::set(document, &["host", &table, key], value)?;
        }
    }
    Ok(())
}

/// A rule's keys, with their values as text. One that is not set is empty.
fn keys(rule: &v1::Host) -> [(&'static str, String); 4] {
    let min_ttl = match rule.min_ttl_seconds {
        0 => String::new(),
        seconds => humantime::format_duration(Duration::from_secs(seconds.into())).to_string(),
    };

    [
        ("provider", rule.provider.clone()),
        ("profile", rule.profile.clone()),
        ("username", rule.username.clone()),
        ("min_ttl", min_ttl),
    ]
}

fn describe(rule: &HostRule) -> v1::Host {
    v1::Host {
        url: rule.site.to_string(),
        provider: rule.provider.clone().unwrap_or_default(),
        profile: rule.profile.clone().unwrap_or_default(),
        username: rule.username.clone(),
        min_ttl_seconds: u32::try_from(rule.min_ttl.0.as_secs()).unwrap_or(u32::MAX),
    }
}
