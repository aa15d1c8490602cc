//! The table of a provider that is being added.

use std::sync::Arc;

use authd_proto::{Error, Reason, Result};
use toml_edit::{Array, DocumentMut, Value};

use crate::config::{Config, ConfigSource, Draft, Provider, edit};

/// These stand in for what is not known yet, so that the table can be loaded.
const NO_CLIENT_YET: &str = "-";
const NO_ISSUER_YET: &str = "https://issuer.invalid";

/// A table that is not in the config yet, and what to tell the person about it.
#[derive(Clone)]
pub(super) struct NewProvider<'a> {
    config: &'a ConfigSource,
    name: &'a str,
    /// By dotted path.
    keys: Vec<(String, Value)>,
    pub notes: Vec<String>,
    /// Whether a preset may be chosen for it, because the person has said nothing of one.
    pub may_detect: bool,
}

impl<'a> NewProvider<'a> {
    pub(super) fn new(config: &'a ConfigSource, name: &'a str) -> Self {
        Self {
            config,
            name,
            keys: Vec::new(),
            notes: Vec::new(),
            may_detect: true,
        }
    }

    pub(super) fn has(&self, key: &str) -> bool {
        self.keys.iter().any(|(name, _)| name == key)
    }

    /// Sets a key, unless it is set already or the value is empty.
    pub(super) fn offer(&mut self, key: &str, value: impl Into<Value>) {
        let value: Value = value.into();
        let is_empty = value.as_str() == Some("") || value.as_array().is_some_and(Array::is_empty);
        if !is_empty && !self.has(key) {
            self.keys.push((key.to_owned(), value));
        }
    }

    /// Sets a key, whatever it was.
    pub(super) fn set(&mut self, key: &str, value: impl Into<Value>) {
        match self.keys.iter_mut().find(|(name, _)| name == key) {
            Some((_, old)) => *old = value.into(),
            None => self.keys.push((key.to_owned(), value.into())),
        }
    }

    /// Applies a preset that was recognised, unless the choice has been made.
    pub(super) fn recognise(&mut self, preset: Option<&str>) {
        let Some(preset) = preset.filter(|_| self.may_detect) else {
            return;
        };

        self.may_detect = false;
        self.keys.insert(0, ("preset".to_owned(), preset.into()));
        self.notes.push(format!(
            "recognised the provider, and applied the preset `{preset}`"
        ));
    }

    /// The provider that the table makes so far, with its preset and its network settings.
    pub(super) fn provider(&self) -> Result<Arc<Provider>> {
        let mut loadable = self.clone();
        loadable.offer("client_id", NO_CLIENT_YET);

        let error = match loadable.draft() {
            Ok(draft) => {
                let mut provider = draft.config.provider(self.name)?.clone();
                Arc::make_mut(&mut provider).is_draft = true;
                return Ok(provider);
            }
            Err(error) => error,
        };

        loadable.offer("issuer", NO_ISSUER_YET);
        if loadable.draft().is_ok() {
            return Err(Error::new(Reason::Usage, "the provider needs a URL")
                .with_remedy("give its issuer, or its API's URL"));
        }
        Err(error)
    }

    /// The config with this table in it.
    pub(super) fn draft(&self) -> Result<Draft> {
        self.config
            .draft(|document, config| self.write(document, config))
    }

    fn write(&self, document: &mut DocumentMut, config: &Config) -> Result<()> {
        let name = self.name;
        super::check_new("provider", name, config.providers.contains_key(name))?;

        // Profiles that named no provider, because there was only one, must go on meaning that one.
        for (profile, settings) in &config.profiles {
            edit::set(
                document,
                &["profile", profile, "provider"],
                &*settings.provider,
            )?;
        }

        edit::ensure_table(document, "provider", name)?;
        for (key, value) in &self.keys {
            let path: Vec<&str> = ["provider", name]
                .into_iter()
                .chain(key.split('.'))
                .collect();
            edit::set(document, &path, value.clone())?;
        }
        Ok(())
    }
}
