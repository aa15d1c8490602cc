//! Dynamic client registration (RFC 7591).

use authd_proto::{Error, Reason, Result};
use secrecy::SecretString;
use serde_json::json;

use super::add_provider::Table;
use crate::config::{Method, Provider};
use crate::json::{fields, text};
use crate::login::callback::DEFAULT_REDIRECT_URI;
use crate::login::scopes_for;
use crate::upstream::{Failure, Http, Metadata, Request};

const OPTIONAL_GRANTS: [&str; 2] = [
    "urn:ietf:params:oauth:grant-type:device_code",
    "urn:ietf:params:oauth:grant-type:token-exchange",
];

/// Below the ports that systems hand out by themselves, so that the one chosen stays free.
const REDIRECT_PORTS: std::ops::Range<u16> = 20_000..32_000;
const PORT_TRIES: usize = 8;

/// Registers a client, puts its id in `table`, and returns its secret if it was given one.
pub(super) async fn register(
    http: &Http,
    provider: &Provider,
    metadata: &Metadata,
    table: &mut Table,
) -> Result<Option<SecretString>> {
    let redirect_uri = provider
        .redirect_uri
        .as_deref()
        .unwrap_or(DEFAULT_REDIRECT_URI);
    let by_hand = format!(
        "create a client at the provider, with the redirect URI {redirect_uri}, and pass --client-id"
    );
    let Some(endpoint) = metadata.registration.clone() else {
        let message = format!("{} does not register clients by itself", metadata.issuer);
        return Err(Error::new(Reason::Usage, message).with_remedy(by_hand));
    };

    let is_machine = provider.method == Method::ClientCredentials;
    let mut grants = if is_machine {
        vec!["client_credentials"]
    } else {
        vec!["authorization_code", "refresh_token"]
    };
    grants.extend(
        OPTIONAL_GRANTS
            .iter()
            .filter(|grant| metadata.grants.iter().any(|offered| offered == *grant)),
    );
    let offers = |method: &&str| {
        metadata
            .client_auth_methods
            .iter()
            .any(|offered| offered == method)
    };
    let methods = &["none", "client_secret_post", "client_secret_basic"][usize::from(is_machine)..];
    // Many servers compare the port too, whatever RFC 8252 says.
    let redirect_uri = provider
        .redirect_uri
        .clone()
        .unwrap_or_else(fixed_redirect_uri);
    table.offer("redirect_uri", if is_machine { "" } else { &redirect_uri });
    let client = json!({
        "client_name": "authd",
        "application_type": "native",
        "grant_types": grants,
        "response_types": if is_machine { vec![] } else { vec!["code"] },
        "redirect_uris": if is_machine { vec![] } else { vec![redirect_uri] },
        "token_endpoint_auth_method": methods.iter().copied().find(offers).unwrap_or(methods[0]),
    });

    let explain = |failure: Failure| {
        let error = failure.explain(provider, "the registration");
        if failure.refusal().is_some() {
            error.with_remedy(&by_hand)
        } else {
            error
        }
    };
    let send = |scope: &str| {
        http.call(
            provider,
            Request::json(endpoint.clone(), fields(client.clone())).field("scope", scope),
        )
    };
    // Some servers let a client ask only for the scopes that it registered. Others know fewer than their APIs do.
    let scope = if is_machine {
        provider.scopes.as_deref().unwrap_or_default().join(" ")
    } else {
        scopes_for(provider, metadata).join(" ")
    };
    let reply = match send(&scope).await {
        Err(Failure::Refused(_)) if !scope.is_empty() => send("").await,
        reply => reply,
    };
    let reply = fields(reply.map_err(explain)?.0);
    let client_id = text(&reply, "client_id")
        .ok_or_else(|| explain(Failure::unavailable("the reply has no `client_id`")))?;
    table
        .notes
        .push(format!("registered the client {client_id}"));
    table.offer("client_id", client_id);
    let method = text(&reply, "token_endpoint_auth_method");
    if method.as_deref() == Some("client_secret_post") {
        table.offer("client_auth", "post");
    }
    Ok(text(&reply, "client_secret")
        .filter(|_| method.as_deref() != Some("none"))
        .map(SecretString::from))
}

fn fixed_redirect_uri() -> String {
    let mut ports = std::iter::repeat_with(|| fastrand::u16(REDIRECT_PORTS)).take(PORT_TRIES);
    let free = ports.find(|port| std::net::TcpListener::bind(("127.0.0.1", *port)).is_ok());
    format!(
        "http://127.0.0.1:{}/callback",
        free.unwrap_or(REDIRECT_PORTS.start)
    )
}
