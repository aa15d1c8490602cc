//! Listing, adding and removing profiles.

use std::sync::Arc;

use authd_proto::{Result, v1};
use toml_edit::DocumentMut;

use super::{check_new, check_unused};
use crate::caller::Caller;
use crate::config::{Config, ConfigSource, NonBlank, Profile, Selection, Words, edit};
use crate::policy::{SocketAccess, config_for};

pub(crate) struct ProfileEditor {
    pub config: Arc<ConfigSource>,
}

impl ProfileEditor {
    pub(crate) fn list(&self, caller: &Caller) -> Result<Vec<v1::Profile>> {
        let config = config_for(&caller.socket, &self.config.snapshot())?;
        let access = SocketAccess::new(&caller.socket, &config)?;

        let mut profiles: Vec<v1::Profile> = Vec::new();
        for (name, profile) in config
            .profiles
            .iter()
            .filter(|(name, _)| access.shows_profile(name))
        {
            let mut described = describe(&config, name, profile);
            if access.is_restricted() {
                described.directories.clear();
            }
            profiles.push(described);
        }
        Ok(profiles)
    }

    /// The provider and the profile that a selection means now. No token is fetched.
    pub(crate) fn resolve(&self, caller: &Caller, asked: &v1::Selection) -> Result<v1::Resolved> {
        let config = config_for(&caller.socket, &self.config.snapshot())?;
        let access = SocketAccess::new(&caller.socket, &config)?;
        let selected = access.select(&Selection::parse(Some(asked))?)?;

        Ok(v1::Resolved {
            provider: selected.provider.name.clone(),
            profile: NonBlank::to_wire(selected.profile.as_ref()),
        })
    }

    pub(crate) fn add(&self, profile: &v1::Profile) -> Result<()> {
        self.config
            .edit(|document, config| add_table(document, config, profile))
    }

    pub(crate) fn remove(&self, name: &str) -> Result<()> {
        self.config.edit(|document, config| {
            config.profile(name)?;
            check_unused("profile", name, users_of(config, name))?;

            edit::remove(document, "profile", name);
            if config.default.profile.as_deref() == Some(name) {
                edit::remove(document, "default", "profile");
            }
            Ok(())
        })
    }

    pub(crate) fn make_default(&self, name: &str) -> Result<()> {
        self.config.edit(|document, config| {
            config.profile(name)?;
            edit::set(document, &["default", "profile"], name)
        })
    }
}

fn describe(config: &Config, name: &str, profile: &Profile) -> v1::Profile {
    let directories = profile.directories.iter();
    v1::Profile {
        name: name.to_owned(),
        provider: profile.provider.to_string(),
        org: NonBlank::to_wire(profile.target.org.as_ref()),
        workspace: NonBlank::to_wire(profile.workspace.as_ref()),
        audience: NonBlank::to_wire(profile.target.audience.as_ref()),
        resource: NonBlank::to_wire(profile.target.resource.as_ref()),
        scopes: profile.scopes_as_written.to_vec(),
        directories: directories.map(|dir| dir.display().to_string()).collect(),
        confirm: profile.confirm,
        is_default: config.default.profile.as_deref() == Some(name),
    }
}

fn add_table(document: &mut DocumentMut, config: &Config, profile: &v1::Profile) -> Result<()> {
    let name = profile.name.as_str();
    check_new("profile", name, config.profiles.contains_key(name))?;

    let selection = Selection::parse(Some(&v1::Selection {
        provider: profile.provider.clone(),
        org: profile.org.clone(),
        workspace: profile.workspace.clone(),
        audience: profile.audience.clone(),
        resource: profile.resource.clone(),
        scopes: profile.scopes.clone(),
        ..v1::Selection::default()
    }))?;
    let provider = config.select(&selection)?.provider;
    edit::set(document, &["profile", name, "provider"], &provider.name)?;

    let given = &selection.flags;
    for (key, value) in [
        ("org", &given.target.org),
        ("workspace", &given.workspace),
        ("audience", &given.target.audience),
        ("resource", &given.target.resource),
    ] {
        if let Some(value) = value {
            edit::set(document, &["profile", name, key], &**value)?;
        }
    }
    edit::set_list(
        document,
        &["profile", name, "scopes"],
        &Words::split(&profile.scopes),
    )?;
    edit::set_list(
        document,
        &["profile", name, "directories"],
        &profile.directories,
    )?;

    if profile.confirm {
        edit::set(document, &["profile", name, "confirm"], true)?;
    }
    if profile.is_default {
        edit::set(document, &["default", "profile"], name)?;
    }
    Ok(())
}

/// The host rules and sockets that use a profile.
fn users_of<'a>(config: &'a Config, name: &'a str) -> impl Iterator<Item = String> {
    let hosts = config
        .hosts
        .values()
        .filter(move |rule| config.profile_of(rule) == Some(name))
        .map(|rule| format!("host {}", rule.site));
    let sockets = config
        .sockets
        .iter()
        .filter(move |(_, socket)| socket.profiles.iter().any(|profile| profile == name))
        .map(|(socket, _)| format!("socket `{socket}`"));

    hosts.chain(sockets)
}
