//! Listing, setting and removing host rules.

use std::sync::Arc;

use authd_proto::{Result, v1};
use toml_edit::DocumentMut;

use crate::caller::Caller;
use crate::config::{Config, ConfigSource, HostRule, Site, edit};
use crate::policy::{SocketAccess, config_for};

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

    pub(crate) fn set(&self, request: v1::EditHostRequest) -> Result<v1::EditHostResponse> {
        let host = request.host.unwrap_or_default();
        let site = Site::parse(&host.url)?;

        self.edit(&site, request.dry_run, |document, config| {
            set_rule(document, config, &site, &host, request.replace)
        })
    }

    pub(crate) fn remove(&self, request: v1::EditHostRequest) -> Result<v1::EditHostResponse> {
        let site = Site::parse(&request.host.unwrap_or_default().url)?;

        self.edit(&site, request.dry_run, |document, config| {
            if let Some((key, _)) = find(config, &site) {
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

        let host = match find(&draft.config, site).or(find(&before, site)) {
            Some((_, rule)) => describe(rule),
            None => v1::Host {
                url: site.to_string(),
                ..v1::Host::default()
            },
        };
        Ok(v1::EditHostResponse {
            host: Some(host),
            changed: draft.is_changed,
            config_path: self.config.path().display().to_string(),
        })
    }
}

/// With `replace`, the rule becomes exactly `host`. Without, its other keys stay.
fn set_rule(
    document: &mut DocumentMut,
    config: &Config,
    site: &Site,
    host: &v1::Host,
    replace: bool,
) -> Result<()> {
    let existing = find(config, site);
    let key = existing.map_or_else(|| site.to_string(), |(key, _)| key.clone());
    edit::ensure_table(document, "host", &key)?;

    // A new rule is pinned, or `profile use` would later send the host another org's token.
    let profile = match &config.default.profile {
        Some(default) if existing.is_none() && host.profile.is_empty() && !replace => default,
        _ => &host.profile,
    };

    for (name, value) in [("profile", profile), ("username", &host.username)] {
        if value.is_empty() && replace {
            edit::unset(document, &["host", &key], name)?;
        }
        edit::set_text(document, &["host", &key, name], value)?;
    }
    Ok(())
}

/// The rule for exactly this site, with its table's name.
fn find<'a>(config: &'a Config, site: &Site) -> Option<(&'a String, &'a HostRule)> {
    config.hosts.iter().find(|(_, rule)| rule.site == *site)
}

fn describe(rule: &HostRule) -> v1::Host {
    v1::Host {
        url: rule.site.to_string(),
        profile: rule.profile.clone().unwrap_or_default(),
        username: rule.username.clone(),
    }
}
