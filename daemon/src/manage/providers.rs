//! Listing and removing providers. `add_provider` adds them.

use std::sync::Arc;

use authd_proto::{Result, v1};
use toml_edit::DocumentMut;

use super::check_unused;
use crate::caller::Caller;
use crate::config::{Config, ConfigSource, Provider, edit};
use crate::logout::Logouts;
use crate::store::Store;
use crate::upstream::HttpUpstream;

pub(crate) struct ProviderEditor {
    pub config: Arc<ConfigSource>,
    pub store: Arc<Store>,
    pub upstream: Arc<HttpUpstream>,
    pub logouts: Arc<Logouts>,
}

impl ProviderEditor {
    pub(crate) fn list(&self) -> Result<Vec<v1::Provider>> {
        let config = self.config.current()?;
        Ok(config
            .providers
            .values()
            .map(|provider| describe(provider))
            .collect())
    }

    pub(crate) async fn remove(&self, caller: &Arc<Caller>, name: &str) -> Result<()> {
        // Nobody is signed out unless the edit is going to work.
        self.config
            .draft(|document, config| remove_table(document, config, name))?;

        let provider = self.config.current()?.provider(name)?.clone();
        self.logouts.sign_out(caller, provider).await?;
        self.store.delete_client_secret(name).await?;

        self.config
            .edit(|document, config| remove_table(document, config, name))
    }
}

pub(super) fn describe(provider: &Provider) -> v1::Provider {
    v1::Provider {
        name: provider.name.clone(),
        issuer: provider.issuer.clone(),
        client_id: provider.client_id.clone(),
        preset: provider.preset.clone().unwrap_or_default(),
        method: provider.method.to_string(),
        exchange: provider.exchange.kind.to_string(),
        scopes: configured_scopes(provider),
    }
}

fn configured_scopes(provider: &Provider) -> Vec<String> {
    let lists = provider.scopes.iter().chain(&provider.optional_scopes);
    lists.flat_map(|scopes| scopes.iter().cloned()).collect()
}

fn remove_table(document: &mut DocumentMut, config: &Config, name: &str) -> Result<()> {
    config.provider(name)?;
    let users = config
        .profiles
        .iter()
        .filter(|(_, profile)| *profile.provider == *name)
        .map(|(profile, _)| format!("profile `{profile}`"));
    let hosts = config
        .hosts
        .values()
        .filter(|rule| rule.provider.as_deref() == Some(name))
        .map(|rule| format!("host {}", rule.site));
    check_unused("provider", name, users.chain(hosts))?;

    edit::remove(document, "provider", name);
    if config.default.provider.as_deref() == Some(name) {
        edit::remove(document, "default", "provider");
    }
    Ok(())
}
