//! Sending requests: HTTPS only, no redirects, bounded in size and time, and never sent twice.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use authd_files::Stamp;
use authd_proto::{Error, Reason};
use authd_verify::http::{BodyError, ClientOptions, describe, is_secure, read_body};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE, HeaderName, HeaderValue, USER_AGENT};
use parking_lot::Mutex;
use secrecy::{ExposeSecret, SecretString};
use serde_json::Value;
use url::{Url, form_urlencoded};
use zeroize::Zeroizing;

use super::{Failure, HttpResponse, Timing};
use crate::clock::Clock;
use crate::config::Provider;

const MAX_REPLY_BYTES: usize = 1024 * 1024;

/// One for each set of proxy and CA settings in use; past this, all are built anew.
const MAX_CLIENTS: usize = 64;

/// Named values, as a form or a query has them.
pub(crate) type Params = Vec<(String, String)>;

/// A request. It has no `Debug`, as it holds secrets.
pub(crate) struct Request {
    url: Url,
    body: Body,
    fields: Vec<(String, SecretString)>,
    header: Option<(HeaderName, SecretString)>,
    secrets: Vec<SecretString>,
    timeout: Option<Duration>,
}

enum Body {
    None,
    Form,
    Json(authd_verify::Claims),
}

impl Request {
    pub(crate) fn get(url: Url) -> Self {
        Self {
            url,
            body: Body::None,
            fields: Vec::new(),
            header: None,
            secrets: Vec::new(),
            timeout: None,
        }
    }

    /// A POST of the fields as a form.
    pub(crate) fn form(url: Url) -> Self {
        Self {
            body: Body::Form,
            ..Self::get(url)
        }
    }

    /// A POST of `base`, with the fields added, as a JSON object.
    pub(crate) fn json(url: Url, base: authd_verify::Claims) -> Self {
        Self {
            body: Body::Json(base),
            ..Self::get(url)
        }
    }

    pub(crate) fn url(&self) -> &Url {
        &self.url
    }

    /// Adds a field, unless its value is empty.
    pub(crate) fn field(mut self, name: &str, value: &str) -> Self {
        if !value.is_empty() {
            self.fields.push((name.to_owned(), value.into()));
        }
        self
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

    /// RFC 6749 has both parts form-encoded first.
    pub(crate) fn basic(mut self, client_id: &str, secret: &SecretString) -> Self {
        let encode = |text: &str| {
            Zeroizing::new(form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>())
        };
        let pair = Zeroizing::new(format!(
            "{}:{}",
            *encode(client_id),
            *encode(secret.expose_secret())
        ));
        self.secrets.push(secret.clone());
        self.header(AUTHORIZATION, "Basic ", &STANDARD.encode(&*pair).into())
    }

    /// In place of the provider's `timeout`.
    pub(crate) fn timeout(self, timeout: Duration) -> Self {
        Self {
            timeout: Some(timeout),
            ..self
        }
    }

    fn header(mut self, name: HeaderName, scheme: &str, secret: &SecretString) -> Self {
        self.secrets.push(secret.clone());
        self.header = Some((name, format!("{scheme}{}", secret.expose_secret()).into()));
        self
    }

    fn build(&self, client: &reqwest::Client) -> Result<reqwest::RequestBuilder, Error> {
        let fields = self
            .fields
            .iter()
            .map(|(name, value)| (name.as_str(), value.expose_secret()));
        let post = |content_type: &'static str| {
            client
                .post(self.url.clone())
                .header(CONTENT_TYPE, content_type)
        };
        let mut request = match &self.body {
            Body::None => client.get(self.url.clone()),
            Body::Form => post("application/x-www-form-urlencoded").body(
                form_urlencoded::Serializer::new(String::new())
                    .extend_pairs(fields)
                    .finish(),
            ),
            Body::Json(base) => {
                let mut object = base.clone();
                object.extend(fields.map(|(name, value)| (name.to_owned(), value.into())));
                post("application/json").body(Value::Object(object).to_string())
            }
        };
        if let Some((name, value)) = &self.header {
            let mut value = HeaderValue::from_str(value.expose_secret()).map_err(|_| {
                Error::new(Reason::Usage, "the credential cannot be sent in a header")
            })?;
            value.set_sensitive(true);
            request = request.header(name, value);
        }
        Ok(request
            .header(ACCEPT, "application/json")
            .header(USER_AGENT, concat!("authd/", env!("CARGO_PKG_VERSION"))))
    }
}

pub(crate) struct Http {
    pub(super) clock: Arc<dyn Clock>,
    clients: Mutex<HashMap<ClientOptions, (Option<Stamp>, reqwest::Client)>>,
}

impl Http {
    pub(crate) fn new(clock: Arc<dyn Clock>) -> Self {
        Self {
            clock,
            clients: Mutex::default(),
        }
    }

    /// The body of a successful reply.
    pub(crate) async fn call(
        &self,
        provider: &Provider,
        request: Request,
    ) -> Result<(Value, Timing), Failure> {
        let answer = self.send(provider, &request).await?;
        let timing = answer.timing;
        Ok((answer.accept(&request.secrets)?, timing))
    }

    /// The reply, whatever its status.
    pub(crate) async fn send(
        &self,
        provider: &Provider,
        request: &Request,
    ) -> Result<HttpResponse, Failure> {
        let (host, path) = (request.url.authority(), request.url.path());
        if !is_secure(&request.url) {
            let message = format!(
                "the endpoint at {} is not https",
                request.url.origin().ascii_serialization()
            );
            return Err(Error::new(Reason::Config, message)
                .with_remedy("use https, or http on loopback")
                .into());
        }
        let outgoing = request
            .build(&self.client(provider)?)?
            .timeout(request.timeout.unwrap_or(provider.timeout.0));
        let sent = self.clock.now();
        let response = outgoing.send().await.map_err(|cause| {
            if cause.is_connect() || cause.is_builder() {
                Failure::NotSent(format!("{host}: {}", describe(&cause)))
            } else {
                Failure::NoReply(format!("{host}: {}", describe(&cause)))
            }
        })?;
        let timing = Timing {
            sent,
            received: self.clock.now(),
            provider_time: None,
        };
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        tracing::debug!(provider = provider.name, host, path, status, "got a reply");
        let body = read_body(response, MAX_REPLY_BYTES)
            .await
            .map_err(|cause| match cause {
                BodyError::TooLarge => Failure::NoReply(format!(
                    "the reply passed the limit of {MAX_REPLY_BYTES} bytes"
                )),
                BodyError::Transport(cause) => {
                    Failure::NoReply(format!("the reply broke off: {}", describe(&cause)))
                }
            })?;
        Ok(HttpResponse::parse(
            status,
            &headers,
            &Zeroizing::new(body),
            timing,
        ))
    }

    pub(crate) fn client(&self, provider: &Provider) -> Result<reqwest::Client, Error> {
        let options = provider.network();
        let stamp = options.ca_file.as_deref().map(Stamp::of);
        let mut clients = self.clients.lock();
        if let Some((_, client)) = clients
            .get(&options)
            .filter(|(built_from, _)| *built_from == stamp)
        {
            return Ok(client.clone());
        }
        let client = options.build().map_err(|cause| {
            Error::new(Reason::Config, cause.to_string()).with_remedy(format!(
                "check `ca_file` and `proxy` of provider `{}`",
                provider.name
            ))
        })?;
        if clients.len() >= MAX_CLIENTS {
            clients.clear();
        }
        clients.insert(options, (stamp, client.clone()));
        Ok(client)
    }
}

/// Parses a URL from the config, which loading has checked unless it is unset.
pub(crate) fn configured(provider: &Provider, key: &str, url: Option<&str>) -> Result<Url, Error> {
    url.and_then(|url| Url::parse(url).ok()).ok_or_else(|| {
        Error::new(
            Reason::Config,
            format!("provider `{}` has no `{key}`", provider.name),
        )
        .with_remedy(format!("set `{key}` in its table"))
    })
}
