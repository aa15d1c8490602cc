//! Setting up without an editor: providers, profiles and host rules.

mod add_provider;
mod locate;
mod register;

use std::sync::Arc;

use authd_proto::v1::{self, EditHostRequest, EditHostResponse, Selection};
use authd_proto::{Error, Reason, Result};

use crate::agent::Agent;
use crate::config::{Config, HostRule, Provider, Site, check_name, edit};
use crate::ipc::Caller;

impl Agent {
    pub(crate) fn list_providers(&self) -> Result<Vec<v1::Provider>> {
        Ok(self
            .config
            .current()?
            .providers
            .values()
            .map(|provider| describe(provider))
            .collect())
    }

    pub(crate) async fn remove_provider(&self, caller: &Arc<Caller>, name: &str) -> Result<()> {
        let remove = |document: &mut toml_edit::DocumentMut, config: &Config| {
            config.provider(name)?;
            let users = config
                .profiles
                .iter()
                .filter(|(_, profile)| profile.provider == name);
            check_unused(
                "provider",
                name,
                users.map(|(profile, _)| format!("profile `{profile}`")),
            )?;
            edit::remove(document, "provider", name);
            if config.default.provider.as_deref() == Some(name) {
                edit::remove(document, "default", "provider");
            }
            Ok(())
        };
        self.config.draft(remove)?;
        self.sign_out(caller, self.config.current()?.provider(name)?.clone())
            .await?;
        self.store.delete_client_secret(name).await?;
        self.config.edit(remove)
    }

    pub(crate) fn list_profiles(&self, caller: &Caller) -> Result<Vec<v1::Profile>> {
        let config = caller.socket.config(&self.config.snapshot())?;
        let scope = caller.socket.scope(&config)?;
        let shown = config
            .profiles
            .iter()
            .filter(|(name, _)| scope.shows_profile(name));
        let profiles = shown.map(|(name, profile)| v1::Profile {
            name: name.clone(),
            provider: profile.provider.clone(),
            org: profile.org.clone(),
            workspace: profile.workspace.clone(),
            audience: profile.audience.clone(),
            resource: profile.resource.clone(),
            scopes: profile.scopes.to_vec(),
            directories: (profile
                .directories
                .0
                .iter()
                .filter(|_| !scope.is_restricted()))
            .map(|dir| dir.display().to_string())
            .collect(),
            confirm: profile.confirm,
            is_default: config.default.profile.as_ref() == Some(name),
        });
        Ok(profiles.collect())
    }

    pub(crate) fn add_profile(&self, profile: &v1::Profile) -> Result<()> {
        let name = profile.name.as_str();
        self.config.edit(|document, config| {
            check_new("profile", name, config.profiles.contains_key(name))?;
            let v1::Profile {
                provider,
                org,
                workspace,
                audience,
                resource,
                scopes,
                ..
            } = profile.clone();
            let selection = Selection {
                provider,
                org,
                workspace,
                audience,
                resource,
                scopes,
                ..Selection::default()
            };
            let provider = &config.select(&selection)?.provider.name;
            for (key, value) in [
                ("provider", provider),
                ("org", &profile.org),
                ("workspace", &profile.workspace),
                ("audience", &profile.audience),
                ("resource", &profile.resource),
            ] {
                edit::set_text(document, &["profile", name, key], value)?;
            }
            edit::set_list(document, &["profile", name, "scopes"], &profile.scopes)?;
            edit::set_list(
                document,
                &["profile", name, "directories"],
                &profile.directories,
            )?;
            if profile.confirm {
                edit::set(document, &["profile", name, "confirm"], true)?;
            }
            edit::set_text(
                document,
                &["default", "profile"],
                if profile.is_default { name } else { "" },
            )
        })
    }

    pub(crate) fn remove_profile(&self, name: &str) -> Result<()> {
        self.config.edit(|document, config| {
            config.profile(name)?;
            let hosts = config
                .hosts
                .values()
                .filter(|rule| config.profile_of(rule) == name);
            let sockets = config
                .sockets
                .iter()
                .filter(|(_, socket)| socket.profiles.iter().any(|it| it == name));
            let users = hosts.map(|rule| format!("host {}", rule.site));
            check_unused(
                "profile",
                name,
                users.chain(sockets.map(|(socket, _)| format!("socket `{socket}`"))),
            )?;
            edit::remove(document, "profile", name);
            if config.default.profile.as_deref() == Some(name) {
                edit::remove(document, "default", "profile");
            }
            Ok(())
        })
    }

    pub(crate) fn use_profile(&self, name: &str) -> Result<()> {
        self.config.edit(|document, config| {
            config.profile(name)?;
            edit::set(document, &["default", "profile"], name)
        })
    }

    pub(crate) fn list_hosts(&self, caller: &Caller) -> Result<Vec<v1::Host>> {
        let config = caller.socket.config(&self.config.snapshot())?;
        let scope = caller.socket.scope(&config)?;
        Ok(config
            .hosts
            .values()
            .filter(|rule| scope.shows_host(rule))
            .map(describe_host)
            .collect())
    }

    /// Sets the rule for a host or, unless `keep`, removes it.
    pub(crate) fn edit_host(
        &self,
        request: EditHostRequest,
        keep: bool,
    ) -> Result<EditHostResponse> {
        let host = request.host.unwrap_or_default();
        let site = Site::parse(&host.url)?;
        let find = |config: &Config| {
            config
                .hosts
                .iter()
                .find(|(_, rule)| rule.site == site)
                .map(|(key, rule)| (key.clone(), describe_host(rule)))
        };
        let mut before: Option<v1::Host> = None;
        let draft = self.config.draft(|document, config| {
            let (key, rule) = find(config).unzip();
            let key = key.unwrap_or_else(|| site.to_string());
            // A new rule is pinned, or `profile use` would later send the host another org's token.
            let default = config
                .default
                .profile
                .as_ref()
                .filter(|_| rule.is_none() && host.profile.is_empty() && !request.replace);
            before = rule;
            if !keep {
                edit::remove(document, "host", &key);
                return Ok(());
            }
            edit::ensure_table(document, "host", &key)?;
            for (name, value) in [
                ("profile", default.unwrap_or(&host.profile)),
                ("username", &host.username),
            ] {
                if value.is_empty() && request.replace {
                    edit::unset(document, &["host", &key], name)?;
                }
                edit::set_text(document, &["host", &key, name], value)?;
            }
            Ok(())
        })?;
        if !request.dry_run {
            self.config.save(&draft)?;
        }
        let after = find(&draft.config).map(|(_, rule)| rule);
        Ok(EditHostResponse {
            host: after.or(before).or(Some(v1::Host {
                url: site.to_string(),
                ..v1::Host::default()
            })),
            changed: draft.is_changed,
            config_path: self.config.path().display().to_string(),
        })
    }
}

fn describe(provider: &Provider) -> v1::Provider {
    v1::Provider {
        name: provider.name.clone(),
        issuer: provider.issuer.clone(),
        client_id: provider.client_id.clone(),
        preset: provider.preset.clone(),
        method: provider.method.to_string(),
        exchange: provider.exchange.kind.to_string(),
        scopes: provider.scopes.as_deref().unwrap_or_default().to_vec(),
    }
}

fn describe_host(rule: &HostRule) -> v1::Host {
    v1::Host {
        url: rule.site.to_string(),
        profile: rule.profile.clone().unwrap_or_default(),
        username: rule.username.clone(),
    }
}

fn check_new(kind: &str, name: &str, exists: bool) -> Result<()> {
    check_name(name).map_err(|cause| Error::new(Reason::Usage, cause))?;
    if exists {
        return Err(
            Error::new(Reason::Usage, format!("{kind} `{name}` already exists")).with_remedy(
                format!("choose another name, or run `auth-client {kind} remove {name}` first"),
            ),
        );
    }
    Ok(())
}

fn check_unused(kind: &str, name: &str, users: impl Iterator<Item = String>) -> Result<()> {
    let users: Vec<String> = users.collect();
    if users.is_empty() {
        return Ok(());
    }
    Err(Error::new(
        Reason::Usage,
        format!("{kind} `{name}` is used by {}", users.join(", ")),
    )
    .with_remedy("remove or change those first"))
}
