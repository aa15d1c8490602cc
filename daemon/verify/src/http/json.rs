//! Fetching a JSON document from a provider.

use std::time::Duration;

use reqwest::StatusCode;
use url::Url;

use super::{describe, is_secure, read_body};
use crate::JsonObject;

/// How long one request for metadata, keys or userinfo may take.
const FETCH_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_DOCUMENT_BYTES: usize = 1024 * 1024;

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// A failed request for JSON.
pub(crate) struct FetchError {
    /// The reply's status, if there was a whole reply.
    pub status: Option<StatusCode>,
    /// The URL without its query, and the cause.
    pub message: String,
}

impl FetchError {
    fn new(url: &Url, status: Option<StatusCode>, cause: &str) -> Self {
        let origin = url.origin().ascii_serialization();
        let message = format!("{origin}{}: {cause}", url.path());
        Self { status, message }
    }
}

pub(crate) async fn get_json(
    http: &reqwest::Client,
    url: &Url,
    bearer: Option<&str>,
) -> Result<JsonObject, FetchError> {
    if !is_secure(url) {
        return Err(FetchError::new(
            url,
            None,
            "only https is used, loopback aside",
        ));
    }

    let mut request = http
        .get(url.clone())
        .header("accept", "application/json")
        .timeout(FETCH_TIMEOUT);
    if let Some(token) = bearer {
        request = request.bearer_auth(token);
    }

    let response = request
        .send()
        .await
        .map_err(|cause| FetchError::new(url, None, &describe(&cause)))?;
    let status = response.status();
    if !status.is_success() {
        return Err(FetchError::new(
            url,
            Some(status),
            &format!("HTTP {status}"),
        ));
    }

    let body = read_body(response, MAX_DOCUMENT_BYTES)
        .await
        .map_err(|cause| FetchError::new(url, None, &cause.to_string()))?;
    serde_json::from_slice(body.strip_prefix(BYTE_ORDER_MARK).unwrap_or(&body))
        .map_err(|_| FetchError::new(url, Some(status), "the reply is not a JSON object"))
}
