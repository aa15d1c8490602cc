//! A request to a provider.

use std::time::Duration;

use authd_proto::{Error, Reason, Result};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::header::{
    ACCEPT, ACCEPT_ENCODING, AUTHORIZATION, CONTENT_TYPE, HeaderName, HeaderValue, USER_AGENT,
};
use secrecy::{ExposeSecret, SecretString};
use serde_json::Value;
use url::{Url, form_urlencoded};
use zeroize::Zeroizing;

use super::Endpoint;
use crate::json::JsonObject;

/// Named values, as a form or a query has them.
pub(crate) type Params = Vec<(String, String)>;

/// A request. It has no `Debug`, as it holds secrets.
pub(crate) struct Request {
    url: Url,
    format: Format,
    accept: &'static str,
    fields: Vec<(String, SecretString)>,
    header: Option<(HeaderName, SecretString)>,
    /// Which endpoint this is for, as that decides what an error response means.
    pub(super) endpoint: Endpoint,
    /// The secrets in it, to be hidden if an error quotes them.
    pub(super) secrets: Vec<SecretString>,
    /// In place of the provider's `timeout`.
    pub(super) timeout: Option<Duration>,
}

enum Format {
    Get,
    Form,
    Json(JsonObject),
}

impl Request {
    pub(crate) fn get(url: Url) -> Self {
        Self::new(url, Format::Get)
    }

    /// A POST of the fields as a form.
    pub(crate) fn form(url: Url) -> Self {
        Self::new(url, Format::Form)
    }

    /// A POST of `base`, with the fields added, as a JSON object.
    pub(crate) fn json(url: Url, base: JsonObject) -> Self {
        Self::new(url, Format::Json(base))
    }

    pub(crate) fn url(&self) -> &Url {
        &self.url
    }

    /// Says which endpoint this is for.
    pub(crate) fn at(self, endpoint: Endpoint) -> Self {
        Self { endpoint, ..self }
    }

    /// Asks for a reply of this media type in place of JSON.
    pub(super) fn accepting(self, accept: &'static str) -> Self {
        Self { accept, ..self }
    }

    pub(crate) fn timeout(self, timeout: Duration) -> Self {
        Self {
            timeout: Some(timeout),
            ..self
        }
    }

    /// Adds a field, unless its value is empty.
    pub(crate) fn field(mut self, name: &str, value: &str) -> Self {
        if !value.is_empty() {
            self.fields.push((name.to_owned(), value.into()));
        }
        self
    }

    /// Adds a field, if it has a value.
    pub(crate) fn optional_field(self, name: &str, value: Option<&str>) -> Self {
        self.field(name, value.unwrap_or_default())
    }

    pub(crate) fn fields(self, params: &Params) -> Self {
        params
            .iter()
            .fold(self, |request, (name, value)| request.field(name, value))
    }

    pub(crate) fn secret(mut self, name: &str, value: &SecretString) -> Self {
        self.secrets.push(value.clone());
        self.field(name, value.expose_secret())
    }

    pub(crate) fn bearer(self, token: &SecretString) -> Self {
        self.header(AUTHORIZATION, "Bearer ", token)
    }

    pub(crate) fn api_key(self, key: &SecretString) -> Self {
        self.header(HeaderName::from_static("x-api-key"), "", key)
    }

    /// Adds Basic credentials. RFC 6749 has both parts form-encoded first.
    pub(crate) fn basic(mut self, client_id: &str, secret: &SecretString) -> Self {
        let user = form_encode(client_id);
        let password = form_encode(secret.expose_secret());
        let pair = Zeroizing::new(format!("{}:{}", *user, *password));

        self.secrets.push(secret.clone());
        self.header(AUTHORIZATION, "Basic ", &STANDARD.encode(&*pair).into())
    }

    pub(super) fn build(&self, client: &reqwest::Client) -> Result<reqwest::RequestBuilder> {
        let url = self.url.clone();
        let mut request = match self.body() {
            Some((content_type, body)) => client
                .post(url)
                .header(CONTENT_TYPE, content_type)
                .body(body),
            None => client.get(url),
        };

        if let Some((name, value)) = &self.header {
            let mut value = HeaderValue::from_str(value.expose_secret()).map_err(|_| {
                Error::new(Reason::Usage, "the credential cannot be sent in a header")
            })?;
            value.set_sensitive(true);
            request = request.header(name, value);
        }

        Ok(request
            .header(ACCEPT, self.accept)
            // Without this, a server is free to pick a compression that cannot be read here.
            .header(ACCEPT_ENCODING, "identity")
            .header(USER_AGENT, concat!("authd/", env!("CARGO_PKG_VERSION"))))
    }

    fn new(url: Url, format: Format) -> Self {
        Self {
            url,
            format,
            accept: "application/json",
            fields: Vec::new(),
            header: None,
            endpoint: Endpoint::Other,
            secrets: Vec::new(),
            timeout: None,
        }
    }

    fn header(mut self, name: HeaderName, scheme: &str, secret: &SecretString) -> Self {
        self.secrets.push(secret.clone());
        self.header = Some((name, format!("{scheme}{}", secret.expose_secret()).into()));
        self
    }

    /// The content type and the body of a POST.
    fn body(&self) -> Option<(&'static str, String)> {
        let fields = self
            .fields
            .iter()
            .map(|(name, value)| (name.as_str(), value.expose_secret()));

        match &self.format {
            Format::Get => None,
            Format::Form => {
                let mut form = form_urlencoded::Serializer::new(String::new());
                form.extend_pairs(fields);
                Some(("application/x-www-form-urlencoded", form.finish()))
            }
            Format::Json(base) => {
                let mut object = base.clone();
                object.extend(fields.map(|(name, value)| (name.to_owned(), value.into())));
                Some(("application/json", Value::Object(object).to_string()))
            }
        }
    }
}

fn form_encode(text: &str) -> Zeroizing<String> {
    Zeroizing::new(form_urlencoded::byte_serialize(text.as_bytes()).collect())
}
