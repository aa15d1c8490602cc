//! The grants with which a machine signs in, at first and at each renewal.

use authd_proto::{Error, Reason, Result};
use secrecy::SecretString;
use url::Url;

use super::client_auth::read_secret;
use super::grants::JWT_BEARER;
use super::grants::TOKEN_EXCHANGE;
use super::{Params, Request};
use crate::config::{Method, Provider};
use crate::json::JsonObject;

/// Parameters that presets set for a person's browser.
const FOR_PEOPLE: [&str; 2] = ["prompt", "access_type"];

/// The request for a machine's token. `narrowing` outranks the configured parameters.
pub(super) fn request(
    url: Url,
    provider: &Provider,
    method: Method,
    stored_key: Option<&SecretString>,
    narrowing: &Params,
) -> Result<Request> {
    let mut params: Params = narrowing.clone();
    for (name, value) in &provider.params {
        if !FOR_PEOPLE.contains(&name.as_str()) {
            add_unless_set(&mut params, name, value);
        }
    }

    if method == Method::Key {
        return Ok(key_request(url, provider, stored_key)?.fields(&params));
    }

    let scopes = provider.scopes.as_deref().unwrap_or_default();
    add_unless_set(&mut params, "scope", &scopes.join(" "));

    let request = match method {
        Method::JwtBearer => Request::form(url)
            .field("grant_type", JWT_BEARER)
            .secret("assertion", &workload_token(provider)?),
        Method::TokenExchange => {
            let token_type = "urn:ietf:params:oauth:token-type:jwt";
            add_unless_set(&mut params, "subject_token_type", token_type);
            Request::form(url)
                .field("grant_type", TOKEN_EXCHANGE)
                .secret("subject_token", &workload_token(provider)?)
        }
        _ => Request::form(url).field("grant_type", "client_credentials"),
    };
    Ok(request.fields(&params))
}

fn key_request(url: Url, provider: &Provider, stored: Option<&SecretString>) -> Result<Request> {
    let key = match &provider.key_file {
        Some(path) => read_secret(path)?,
        None => stored.cloned().ok_or_else(|| secret_is_gone(provider))?,
    };

    let names = &provider.fields;
    Ok(Request::json(url, JsonObject::new())
        .optional_field(&names.namespace, provider.namespace.as_deref())
        .secret(&names.key, &key))
}

fn workload_token(provider: &Provider) -> Result<SecretString> {
    match &provider.token_file {
        Some(path) => read_secret(path),
        None => Err(secret_is_gone(provider)),
    }
}

fn add_unless_set(params: &mut Params, name: &str, value: &str) {
    if !params.iter().any(|(taken, _)| taken == name) {
        params.push((name.to_owned(), value.to_owned()));
    }
}

fn secret_is_gone(provider: &Provider) -> Error {
    Error::new(Reason::LoginRequired, "the login's secret is gone")
        .with_remedy(provider.login_remedy())
}
