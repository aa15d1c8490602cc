//! `provider add`: from a name and a URL to a table that works.

use std::sync::Arc;

use authd_proto::v1::{AddProviderRequest, AddProviderResponse};
use authd_proto::{Error, Reason, Result, printable};
use toml_edit::{DocumentMut, Value};
use zeroize::Zeroizing;

use super::ProviderEditor;
use super::locate::locate;
use super::register::register;
use crate::config::{Config, Method, Provider, edit};
use crate::store::Place;

/// Stands in until the real client id is known, so that the table can be loaded.
const NO_CLIENT_YET: &str = "-";

/// The keys of the new table, by dotted path, and what to tell the person about them.
#[derive(Default)]
pub(super) struct Table {
    keys: Vec<(String, Value)>,
    pub notes: Vec<String>,
}

impl Table {
    /// Sets a key, unless the value is empty. A key that is set already keeps its value.
    pub(super) fn offer(&mut self, key: &str, value: impl Into<Value>) {
        let value: Value = value.into();
        let is_empty =
            value.as_str() == Some("") || value.as_array().is_some_and(toml_edit::Array::is_empty);
        if !is_empty && !self.has(key) {
            self.keys.push((key.to_owned(), value));
        }
    }

    pub(super) fn replace(&mut self, key: &str, value: &str) {
        match self.keys.iter_mut().find(|(name, _)| name == key) {
            Some((_, old)) => *old = value.into(),
            None => self.keys.push((key.to_owned(), value.into())),
        }
    }

    pub(super) fn has(&self, key: &str) -> bool {
        self.keys.iter().any(|(name, _)| name == key)
    }

    fn write(&self, name: &str, document: &mut DocumentMut, config: &Config) -> Result<()> {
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
        self.keys.iter().try_for_each(|(key, value)| {
            let path: Vec<&str> = ["provider", name]
                .into_iter()
                .chain(key.split('.'))
                .collect();
            edit::set(document, &path, value.clone())
        })
    }
}

impl ProviderEditor {
    pub(crate) async fn add(&self, mut request: AddProviderRequest) -> Result<AddProviderResponse> {
        let given_secret = Zeroizing::new(std::mem::take(&mut request.client_secret));
        let mut secret = (!given_secret.is_empty())
            .then(|| crate::secret::decode(&given_secret))
            .transpose()?;
        let name = request.name.as_str();
        let mut table = table_of(&request);
        let provider = self.try_table(name, &table)?;

        if provider.method.is_oauth() && provider.discovery {
            locate(&self.upstream.http, &provider, &mut table).await?;
        }
        let provider = self.try_table(name, &table)?;
        let metadata = self.upstream.metadata(&provider).await?;
        let is_workload = matches!(provider.method, Method::JwtBearer | Method::TokenExchange);
        if provider.method.is_oauth() && !is_workload && !table.has("client_id") {
            secret = register(&self.upstream.http, &provider, &metadata, &mut table).await?;
        }

        let draft = || {
            self.config
                .draft(|document, config| table.write(name, document, config))
        };
        let provider = draft()?.config.provider(name)?.clone();
        let mut notes = table.notes.clone();
        if let Some(secret) = secret {
            notes.push(
                match self.store.save_client_secret(&provider, secret).await? {
                    Place::Memory => {
                        "the client's secret was not kept, since the store is `memory`".into()
                    }
                    place => format!("the client's secret is in the {place} store"),
                },
            );
        }
        self.config.save(&draft()?)?;
        let notes = notes.iter().map(|note| printable(note)).collect();
        Ok(AddProviderResponse {
            provider: Some(super::providers::describe(&provider)),
            notes,
        })
    }

    /// The provider as the table would make it, with its preset and its network settings.
    fn try_table(&self, name: &str, table: &Table) -> Result<Arc<Provider>> {
        let draft = self.config.draft(|document, config| {
            table.write(name, document, config)?;
            edit::set_text(
                document,
                &["provider", name, "client_id"],
                if table.has("client_id") {
                    ""
                } else {
                    NO_CLIENT_YET
                },
            )
        });
        let draft = draft.map_err(|error| {
            if table.has("issuer") || !error.to_string().contains("needs `issuer`") {
                error
            } else {
                Error::new(Reason::Usage, "the provider needs a URL")
                    .with_remedy("give its issuer, or its API's URL")
            }
        });
        Ok(draft?.config.provider(name)?.clone())
    }
}

/// What the person gave, which outranks whatever is found later.
fn table_of(request: &AddProviderRequest) -> Table {
    let mut table = Table::default();
    let url = request.url.trim();
    let url = url
        .split_once("/.well-known/openid-configuration")
        .map_or(url, |(issuer, _)| issuer);
    let url = if url.is_empty() || url.contains("://") {
        url.to_owned()
    } else {
        format!("https://{url}")
    };
    let mut settings: Vec<(&String, &String)> = request.settings.iter().collect();
    settings.sort();

    table.offer("preset", request.preset.trim());
    table.offer("issuer", request.settings.get("issuer").unwrap_or(&url));
    table.offer("client_id", request.client_id.trim());
    table.offer(
        "scopes",
        Value::from_iter(crate::config::Words::split(&request.scopes).iter()),
    );
    for (key, value) in settings {
        table.keys.retain(|(taken, _)| taken != key.trim());
        table.keys.push((key.trim().to_owned(), edit::typed(value)));
    }
    if request.preset.trim() == "stardag" || request.settings.contains_key("issuer") {
        table.offer("api_url", url);
    }
    table
}
