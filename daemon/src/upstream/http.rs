//! Sending requests: HTTPS only, no redirects, bounded in size and time, and never sent twice.

use std::collections::HashMap;
use std::sync::Arc;

use authd_files::Stamp;
use authd_proto::{Error, Reason, Result};
use authd_verify::http::{ClientError, ClientOptions, FailureKind, describe, is_secure};
use parking_lot::Mutex;
use serde_json::Value;
use url::Url;
use zeroize::Zeroizing;

use super::body::MAX_BODY_BYTES;
use super::{Failure, HttpResponse, Request, Timing};
use crate::clock::Clock;
use crate::config::Provider;

/// One for each set of proxy and CA settings in use. Past this, all are built anew.
const MAX_CLIENTS: usize = 64;

pub(crate) struct Http {
    pub(super) clock: Arc<dyn Clock>,
    clients: Mutex<HashMap<ClientOptions, CachedClient>>,
}

struct CachedClient {
    client: reqwest::Client,
    /// The `ca_file` as it was when the client was built.
    ca_file: Option<Stamp>,
}

impl Http {
    pub(crate) fn new(clock: Arc<dyn Clock>) -> Self {
        Self {
            clock,
            clients: Mutex::default(),
        }
    }

    /// Sends a request, and returns the body of a success.
    pub(crate) async fn call(
        &self,
        provider: &Provider,
        request: Request,
    ) -> Result<(Value, Timing), Failure> {
        let response = self.send(provider, &request).await?;
        let body = response.accept(request.endpoint, &request.secrets)?;
        Ok((body, response.timing))
    }

    /// Sends a request, and returns the response whatever its status.
    pub(crate) async fn send(
        &self,
        provider: &Provider,
        request: &Request,
    ) -> Result<HttpResponse, Failure> {
        let url = request.url();
        check_secure(url)?;
        provider
            .network
            .proxy_for(url)
            .map_err(|cause| unusable_settings(provider, &cause))?;
        let outgoing = request
            .build(&self.client(provider)?)?
            .timeout(request.timeout.unwrap_or(provider.timeout));

        let sent = self.clock.now();
        let mut incoming = outgoing
            .send()
            .await
            .map_err(|cause| transport_failure(url, &cause))?;
        let timing = Timing {
            sent,
            received: self.clock.now(),
            provider_time: None,
        };

        let status = incoming.status().as_u16();
        tracing::debug!(
            provider = provider.name,
            host = url.authority(),
            path = url.path(),
            status,
            "got a reply"
        );

        let mut body = Zeroizing::new(Vec::new());
        let reading = read_body(&mut incoming, &mut body).await;
        let mut response = HttpResponse::parse(status, incoming.headers(), &body, timing);
        if let Err(cause) = reading {
            response.cut_short(cause);
        }
        Ok(response)
    }

    /// The client for the provider's proxy and CA settings.
    pub(crate) fn client(&self, provider: &Provider) -> Result<reqwest::Client> {
        let options = &provider.network;
        let ca_file = options.ca_file.as_deref().map(Stamp::of);

        let mut clients = self.clients.lock();
        if let Some(cached) = clients.get(options)
            && cached.ca_file == ca_file
        {
            return Ok(cached.client.clone());
        }

        let client = options
            .build()
            .map_err(|cause| unusable_settings(provider, &cause))?;

        if clients.len() >= MAX_CLIENTS {
            clients.clear();
        }
        let cached = CachedClient {
            client: client.clone(),
            ca_file,
        };
        clients.insert(options.clone(), cached);
        Ok(client)
    }
}

/// Parses a URL from the config, which loading has checked unless it is unset.
pub(crate) fn configured(provider: &Provider, key: &str, url: Option<&str>) -> Result<Url> {
    url.and_then(|url| Url::parse(url).ok()).ok_or_else(|| {
        let message = format!("provider `{}` has no `{key}`", provider.name);
        Error::new(Reason::Config, message).with_remedy(format!("set `{key}` in its table"))
    })
}

fn check_secure(url: &Url) -> Result<()> {
    if is_secure(url) {
        return Ok(());
    }

    let origin = url.origin().ascii_serialization();
    let message = format!("the endpoint at {origin} is not https");
    Err(Error::new(Reason::Config, message).with_remedy("use https, or http on loopback"))
}

fn unusable_settings(provider: &Provider, cause: &ClientError) -> Error {
    let remedy = format!(
        "correct it with {}, or with {}",
        provider.setter("ca_file=FILE"),
        provider.setter("proxy=URL")
    );
    Error::new(Reason::Config, cause.to_string()).with_remedy(remedy)
}

fn transport_failure(url: &Url, error: &reqwest::Error) -> Failure {
    let cause = format!("{}: {}", url.authority(), describe(error));
    if error.is_connect() || error.is_builder() {
        Failure::NotSent {
            kind: FailureKind::of(error),
            cause,
        }
    } else {
        Failure::NoReply(cause)
    }
}

/// Reads into `body`, which keeps what came before a failure: that may hold a rotated token.
async fn read_body(response: &mut reqwest::Response, body: &mut Vec<u8>) -> Result<(), String> {
    loop {
        let chunk = match response.chunk().await {
            Ok(Some(chunk)) => chunk,
            Ok(None) => return Ok(()),
            Err(cause) => return Err(format!("the reply broke off: {}", describe(&cause))),
        };

        body.extend_from_slice(&chunk);
        if body.len() > MAX_BODY_BYTES {
            return Err(format!(
                "the reply passed the limit of {MAX_BODY_BYTES} bytes"
            ));
        }
    }
}
