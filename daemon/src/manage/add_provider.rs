//! `provider add`: from a name and a URL to a table that works.

use authd_proto::v1::{AddProviderRequest, AddProviderResponse, ClientNeeded};
use authd_proto::{Error, Result, printable};
use secrecy::SecretString;
use serde_json::json;
use toml_edit::Value;
use zeroize::Zeroizing;

use super::ProviderEditor;
use super::locate::locate;
use super::new_provider::NewProvider;
use super::providers::describe;
use crate::config::{ConfigSource, Provider, Setup, Words, edit};
use crate::json::fields;
use crate::login::{redirect_uri_of, register};
use crate::store::Place;

/// The `--preset` that keeps any from being recognised.
const NO_PRESET: &str = "none";

impl ProviderEditor {
    pub(crate) async fn add(&self, mut request: AddProviderRequest) -> Result<AddProviderResponse> {
        let given_secret = Zeroizing::new(std::mem::take(&mut request.client_secret));
        let mut secret = None;
        if !given_secret.is_empty() {
            secret = Some(crate::secret::decode(&given_secret)?);
        }

        let mut new = as_given(&self.config, &request);
        let provider = new.provider()?;
        if provider.method.is_oauth() && provider.discovery {
            locate(&self.upstream.http, &mut new).await?;
        }

        let provider = new.provider()?;
        let needs_client = provider.method.is_oauth() && !provider.method.is_workload();
        if needs_client && !new.has("client_id") {
            match self.find_client(&mut new).await {
                Ok(registered_secret) => secret = registered_secret.or(secret),
                Err(error) if request.can_ask_for_client => {
                    return Ok(client_needed(&provider, &error));
                }
                Err(error) => return Err(error),
            }
        }

        let provider = new.draft()?.config.provider(&request.name)?.clone();
        if let Some(secret) = secret {
            new.notes.push(self.keep_secret(&provider, secret).await?);
        }
        self.config.save(&new.draft()?)?;

        Ok(AddProviderResponse {
            provider: Some(describe(&provider)),
            notes: new.notes.iter().map(|note| printable(note)).collect(),
            client_needed: None,
        })
    }

    /// Gives the table a client: a metadata document's URL, or else a newly registered one.
    ///
    /// Returns the secret that a registration brought.
    async fn find_client(&self, new: &mut NewProvider<'_>) -> Result<Option<SecretString>> {
        let mut registering = new.clone();
        registering.offer("registered", true);
        let provider = registering.provider()?;
        let metadata = self.upstream.full_metadata(&provider).await?;

        if provider.client_metadata_url.is_some() && metadata.takes_client_urls {
            new.notes
                .push("the client's id is its metadata document's URL".into());
            return Ok(None);
        }

        let client = register(&self.upstream.http, &provider, &metadata).await?;
        for (key, value) in client.keys {
            new.offer(key, value);
        }
        new.offer("registered", true);
        new.notes
            .push(format!("registered the client {}", client.client_id));
        Ok(client.secret)
    }

    /// Stores the client's secret, and says where it went.
    async fn keep_secret(&self, provider: &Provider, secret: SecretString) -> Result<String> {
        Ok(
            match self.store.save_client_secret(provider, secret).await? {
                Place::Memory => {
                    "the client's secret was not kept, since the store is `memory`".into()
                }
                place => format!("the client's secret is in the {place} store"),
            },
        )
    }
}

fn client_needed(provider: &Provider, cause: &Error) -> AddProviderResponse {
    let needed = ClientNeeded {
        cause: cause.to_string(),
        redirect_uri: redirect_uri_of(provider).to_owned(),
    };

    AddProviderResponse {
        client_needed: Some(needed),
        ..AddProviderResponse::default()
    }
}

/// The table of what the person gave, which outranks whatever is found later.
fn as_given<'a>(config: &'a ConfigSource, request: &'a AddProviderRequest) -> NewProvider<'a> {
    let mut new = NewProvider::new(config, &request.name);
    let url = complete_url(&request.url);
    let preset = request.preset.trim();

    new.may_detect = preset.is_empty() && !request.settings.contains_key("preset");
    if preset != NO_PRESET {
        new.offer("preset", preset);
    }
    new.offer("issuer", &url);
    new.offer("client_id", request.client_id.trim());
    new.offer(
        "scopes",
        Words::split(&request.scopes).iter().collect::<Value>(),
    );

    let mut settings: Vec<(&String, &String)> = request.settings.iter().collect();
    settings.sort();
    for (key, value) in settings {
        new.set(key.trim(), edit::typed(value));
    }

    let is_api =
        Setup::of(Some(preset)).api_config.is_some() || request.settings.contains_key("issuer");
    if is_api {
        new.offer("api_url", url);
    } else {
        // A provider with no discovery is known by its URL alone.
        let known = fields(json!({"issuer": url.trim_end_matches('/')}));
        new.recognise(Setup::detect(&known));
    }
    new
}

/// A URL as it was typed or pasted: perhaps with no scheme, or that of the discovery document.
fn complete_url(typed: &str) -> String {
    let typed = typed.trim();
    let url = typed
        .split_once("/.well-known/openid-configuration")
        .map_or(typed, |(issuer, _)| issuer);

    if url.is_empty() || url.contains("://") {
        url.to_owned()
    } else {
        format!("https://{url}")
    }
}
