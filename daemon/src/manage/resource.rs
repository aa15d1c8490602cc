//! What an API's RFC 9728 metadata means for the provider's table.

use authd_proto::Result;
use authd_verify::names;
use serde_json::Value;
use url::Url;

use super::api::{Api, Challenge};
use super::new_provider::NewProvider;
use crate::config::{Setup, Words};
use crate::json::{JsonObject, text};
use crate::narrowing::OFFLINE;
use crate::upstream::Metadata;

/// An API's metadata, known to be about the URL that was given.
pub(super) struct ProtectedResource {
    pub issuer: String,
    /// As the API writes it.
    resource: String,
    scopes: Vec<String>,
    document: JsonObject,
}

impl ProtectedResource {
    pub(super) fn read(api: &Api<'_>, document: JsonObject, challenge: &Challenge) -> Result<Self> {
        let resource = own_resource(api, &document)?;
        let issuer = list(&document, "authorization_servers").into_iter().next();
        let issuer =
            issuer.ok_or_else(|| api.unusable("its metadata names no authorization server"))?;

        let mut scopes = challenge.scopes.clone();
        if scopes.is_empty() {
            scopes = Words::split(&list(&document, "scopes_supported")).to_vec();
        }
        Ok(Self {
            issuer,
            resource,
            scopes,
            document,
        })
    }

    /// An API with no metadata, whose issuer is taken to be its origin.
    pub(super) fn at_own_origin(api: &Api<'_>, challenge: &Challenge) -> Self {
        Self {
            issuer: api.url.origin().ascii_serialization(),
            resource: api.written().to_owned(),
            scopes: challenge.scopes.clone(),
            document: JsonObject::new(),
        }
    }

    pub(super) fn is_exactly(&self, url: &Url) -> bool {
        Url::parse(&self.resource).is_ok_and(|resource| segments(&resource) == segments(url))
    }

    /// Offers the keys that do not depend on the issuer.
    pub(super) fn describe_api(&self, api: &Api<'_>, new: &mut NewProvider<'_>) -> Result<()> {
        new.offer(
            "client_id",
            text(&self.document, "authd_client_id").unwrap_or_default(),
        );

        let mut base = api.written().trim_end_matches('/');
        for (preset, setup) in Setup::all() {
            let field = setup.resource_client_id_field.as_deref();
            if let Some(client_id) = field.and_then(|field| text(&self.document, field)) {
                new.recognise(Some(preset));
                new.offer("client_id", client_id);
                base = setup.api_base(base);
            }
        }
        new.offer("api_url", base);
        new.offer("params.prompt", self.prompt().unwrap_or_default());

        let Some(exchange) = self.exchange() else {
            return Ok(());
        };
        let url = text(exchange, "url").and_then(|url| Url::parse(&url).ok());
        if url.is_none_or(|url| url.origin() != api.url.origin()) {
            return Err(api.unusable("its metadata names an exchange on another host"));
        }

        for key in ["kind", "url", "subject", "resource"] {
            new.offer(
                &format!("exchange.{key}"),
                text(exchange, key).unwrap_or_default(),
            );
        }
        new.notes.push(format!("org tokens come from {base}"));
        Ok(())
    }

    /// Offers the scopes and the resource, as far as the issuer takes them.
    pub(super) fn describe_login(
        &self,
        issuer: &Metadata,
        new: &mut NewProvider<'_>,
    ) -> Result<()> {
        let provider = new.provider()?;

        let named = provider.scopes.as_deref().unwrap_or_default();
        if !new.has("scopes") {
            self.describe_scopes(issuer, !provider.method.is_machine(), new);
        } else if named.iter().any(|scope| scope == OFFLINE) && !new.has("optional_scopes") {
            // Without this key, an API's table is read as having `offline_access` optional.
            new.set("optional_scopes", toml_edit::Array::new());
        }

        // An exchange's tokens are for the API, and the login's own is only shown to it.
        let refuses_resource = Setup::of(provider.preset.as_deref()).refuses_resource;
        if self.exchange().is_none() && !refuses_resource {
            new.offer("resource", &self.resource);
        }

        // MCP's issuers follow the revision of RFC 7523 that allows no other audience.
        if provider.preset.is_none()
            && issuer.lists_client_auth("private_key_jwt")
            && provider.method.is_machine()
        {
            new.offer("assertion_audience", "issuer");
        }
        Ok(())
    }

    /// Offers the API's scopes. Whether there is `offline_access` is for the issuer to say.
    fn describe_scopes(&self, issuer: &Metadata, is_person: bool, new: &mut NewProvider<'_>) {
        let (offline, required): (Vec<&String>, Vec<&String>) =
            self.scopes.iter().partition(|scope| *scope == OFFLINE);
        if required.is_empty() {
            return;
        }

        new.offer("scopes", toml_edit::Value::from_iter(required));
        if is_person && (issuer.lists_scope(OFFLINE) || !offline.is_empty()) {
            new.offer("optional_scopes", toml_edit::Value::from_iter([OFFLINE]));
        }
    }

    /// The extension in which auth-exchange describes itself.
    fn exchange(&self) -> Option<&JsonObject> {
        self.document
            .get("authd_exchange")
            .and_then(Value::as_object)
    }

    /// The `prompt` that the API wants, with the consent that `offline_access` needs.
    fn prompt(&self) -> Option<String> {
        let prompt = text(&self.document, "authorization_request_parameters.prompt")?;
        if prompt.split(' ').any(|word| word == "consent") {
            return Some(prompt);
        }
        Some(format!("{prompt} consent"))
    }
}

/// The `resource` that stands for the API's URL. Some servers list several.
///
/// Without this check, one API could have the tokens for another sent to itself.
fn own_resource(api: &Api<'_>, document: &JsonObject) -> Result<String> {
    let listed = list(document, "resource");
    let mut on_host: Vec<(&String, Url)> = listed
        .iter()
        .filter_map(|written| Some((written, Url::parse(written).ok()?)))
        .filter(|(_, url)| url.origin() == api.url.origin())
        .collect();

    let given = segments(&api.url);
    on_host.sort_by_key(|(_, url)| segments(url).len().abs_diff(given.len()));
    let Some((nearest, _)) = on_host.first() else {
        return Err(api.unusable("its metadata describes a resource on another host"));
    };

    // A server may describe a whole tree of paths, and a person may give only the API's base.
    for (written, url) in &on_host {
        let described = segments(url);
        if given.starts_with(&described) || described.starts_with(&given) {
            return Ok((*written).clone());
        }
    }

    let cause = format!("its metadata describes another resource, {nearest}");
    Err(api
        .unusable(&cause)
        .with_remedy("if that is the one you mean, give its URL"))
}

fn segments(url: &Url) -> Vec<&str> {
    url.path().split('/').filter(|it| !it.is_empty()).collect()
}

fn list(document: &JsonObject, field: &str) -> Vec<String> {
    document.get(field).map(names).unwrap_or_default()
}
