//! Dynamic client registration (RFC 7591).

use std::ops::Range;

use authd_proto::{Error, Reason, Result};
use secrecy::SecretString;
use serde_json::json;
use toml_edit::DocumentMut;
use url::Url;

use super::callback::redirect_uri_of;
use super::device::DEVICE_CODE_GRANT;
use super::scopes::LoginScopes;
use crate::config::{Method, Provider, edit};
use crate::json::{JsonObject, fields, text};
use crate::upstream::{Failure, Http, Metadata, Request, TOKEN_EXCHANGE};

/// Below the ports that systems hand out by themselves, so that the one chosen stays free.
const REDIRECT_PORTS: Range<u16> = 20_000..32_000;
const PORT_TRIES: usize = 8;

/// A client that has just been registered.
pub(crate) struct Registration {
    /// The keys of the provider's table that describe it.
    pub keys: Vec<(&'static str, String)>,
    pub client_id: String,
    pub secret: Option<SecretString>,
}

impl Registration {
    /// Puts it in place of the provider's client.
    pub(super) fn write(&self, document: &mut DocumentMut, provider: &Provider) -> Result<()> {
        edit::unset(document, &["provider", &provider.name, "client_auth"]);
        for (key, value) in &self.keys {
            edit::set(document, &["provider", &provider.name, key], value)?;
        }
        Ok(())
    }
}

/// Registers a client for the provider's method and scopes.
pub(crate) async fn register(
    http: &Http,
    provider: &Provider,
    metadata: &Metadata,
) -> Result<Registration> {
    let Some(endpoint) = &metadata.registration else {
        let message = format!("{} does not register clients by itself", metadata.issuer);
        return Err(Error::new(Reason::Usage, message).with_remedy(by_hand(provider)));
    };

    let mut keys = Vec::new();
    let mut client = fields(json!({"client_name": "authd", "application_type": "native"}));
    let scopes = if provider.method == Method::ClientCredentials {
        client.extend(machine_client(metadata));
        provider.scopes.as_deref().unwrap_or_default().to_vec()
    } else {
        // Many servers compare the port too, whatever RFC 8252 says.
        let redirect_uri = provider
            .redirect_uri
            .clone()
            .unwrap_or_else(fixed_redirect_uri);
        client.extend(personal_client(metadata, &redirect_uri));
        keys.push(("redirect_uri", redirect_uri));
        LoginScopes::of(provider, metadata).all()
    };

    let sent = send(http, provider, endpoint, &client, &scopes).await;
    let reply = sent.map_err(|failure| explain(provider, &failure))?;
    let client_id = text(&reply, "client_id").ok_or_else(|| {
        explain(
            provider,
            &Failure::unavailable("the reply has no `client_id`"),
        )
    })?;
    keys.push(("client_id", client_id.clone()));

    let method = text(&reply, "token_endpoint_auth_method").unwrap_or_default();
    if method == "client_secret_post" {
        keys.push(("client_auth", "post".into()));
    }

    let secret = text(&reply, "client_secret").filter(|_| method != "none");
    Ok(Registration {
        keys,
        client_id,
        secret: secret.map(SecretString::from),
    })
}

fn personal_client(metadata: &Metadata, redirect_uri: &str) -> JsonObject {
    let methods = ["none", "client_secret_post", "client_secret_basic"];
    fields(json!({
        "grant_types": grants(&["authorization_code", "refresh_token"], metadata),
        "response_types": ["code"],
        "redirect_uris": [redirect_uri],
        "token_endpoint_auth_method": first_listed(&methods, metadata),
    }))
}

fn machine_client(metadata: &Metadata) -> JsonObject {
    let methods = ["client_secret_post", "client_secret_basic"];
    fields(json!({
        "grant_types": grants(&["client_credentials"], metadata),
        "response_types": [],
        "redirect_uris": [],
        "token_endpoint_auth_method": first_listed(&methods, metadata),
    }))
}

/// The grants that are needed, and the useful ones that the provider has.
fn grants(needed: &[&'static str], metadata: &Metadata) -> Vec<&'static str> {
    let useful = [DEVICE_CODE_GRANT, TOKEN_EXCHANGE].into_iter();
    let offered = useful.filter(|grant| metadata.lists_grant(grant));
    needed.iter().copied().chain(offered).collect()
}

fn first_listed(methods: &[&'static str], metadata: &Metadata) -> &'static str {
    let listed = methods
        .iter()
        .find(|method| metadata.lists_client_auth(method));
    listed.unwrap_or(&methods[0])
}

/// Sends the registration, and once more without the scopes if it is refused.
///
/// Some servers let a client ask only for the scopes that it registered. Others know fewer than
/// their APIs do.
async fn send(
    http: &Http,
    provider: &Provider,
    endpoint: &Url,
    client: &JsonObject,
    scopes: &[String],
) -> Result<JsonObject, Failure> {
    let with_scopes =
        Request::json(endpoint.clone(), client.clone()).field("scope", &scopes.join(" "));

    let (reply, _) = match http.call(provider, with_scopes).await {
        Err(Failure::Refused(_)) if !scopes.is_empty() => {
            let without = Request::json(endpoint.clone(), client.clone());
            http.call(provider, without).await?
        }
        result => result?,
    };
    Ok(fields(reply))
}

fn explain(provider: &Provider, failure: &Failure) -> Error {
    let error = failure.explain(provider, "the registration");
    match failure {
        Failure::Refused(_) => error.with_remedy(by_hand(provider)),
        _ => error,
    }
}

fn by_hand(provider: &Provider) -> String {
    let uri = redirect_uri_of(provider);
    format!("create a client at the provider, with the redirect URI {uri}, and pass --client-id")
}

fn fixed_redirect_uri() -> String {
    let mut ports = std::iter::repeat_with(|| fastrand::u16(REDIRECT_PORTS)).take(PORT_TRIES);
    let free = ports.find(|port| std::net::TcpListener::bind(("127.0.0.1", *port)).is_ok());
    let port = free.unwrap_or(REDIRECT_PORTS.start);
    format!("http://127.0.0.1:{port}/callback")
}
