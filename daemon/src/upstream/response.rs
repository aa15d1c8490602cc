//! A provider's HTTP response, and the success or failure that it holds.

use std::time::{Duration, SystemTime};

use http::HeaderMap;
use http::header::{CONTENT_ENCODING, DATE, HeaderName, LOCATION, RETRY_AFTER, WWW_AUTHENTICATE};
use secrecy::{ExposeSecret, SecretString};
use serde_json::Value;

use super::body::Body;
use super::classify::{Endpoint, ErrorResponse};
use super::{Failure, Refusal};
use crate::clock::Now;

/// A longer `Retry-After` is cut to this, so that one bad header cannot shut a login out for days.
const MAX_RETRY_AFTER: Duration = Duration::from_secs(3600);

const MAX_DESCRIPTION_CHARS: usize = 300;

/// Where providers put an error's code and its description, as JSON pointers.
const CODE_PLACES: [&str; 2] = ["/error", "/error/code"];
const DESCRIPTION_PLACES: [&str; 5] = [
    "/error_description",
    "/detail",
    "/detail/0/msg",
    "/message",
    "/error/message",
];

/// When a request left and its response came, by our clocks and the provider's.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Timing {
    pub sent: Now,
    pub received: Now,
    /// The `Date` header, in Unix seconds.
    pub provider_time: Option<i64>,
}

/// A response of any status. It has no `Debug`, as its body holds tokens.
pub(crate) struct HttpResponse {
    pub status: u16,
    pub timing: Timing,
    /// The `WWW-Authenticate` headers, joined.
    pub challenge: String,
    /// Where a redirect points.
    pub location: Option<String>,
    retry_after: Option<Duration>,
    body: Body,
    /// Why the body is not whole, if it is not.
    cut_short: Option<String>,
}

impl HttpResponse {
    pub(crate) fn parse(status: u16, headers: &HeaderMap, body: &[u8], mut timing: Timing) -> Self {
        timing.provider_time = header(headers, &DATE).and_then(unix_of_http_date);
        let challenges: Vec<&str> = headers
            .get_all(WWW_AUTHENTICATE)
            .iter()
            .filter_map(|value| value.to_str().ok())
            .collect();

        Self {
            status,
            timing,
            challenge: challenges.join(", "),
            location: header(headers, &LOCATION).map(str::to_owned),
            retry_after: retry_after(headers, timing),
            body: Body::decode(body, header(headers, &CONTENT_ENCODING)),
            cut_short: None,
        }
    }

    /// Notes that only the start of the body was read.
    pub(super) fn cut_short(&mut self, cause: String) {
        self.cut_short = Some(cause);
    }

    /// The body of a success, or the failure that the response amounts to at this `endpoint`.
    ///
    /// `sent` are the request's secrets, which some providers quote in their errors.
    pub(crate) fn accept(
        &self,
        endpoint: Endpoint,
        sent: &[SecretString],
    ) -> Result<Value, Failure> {
        if let Some(cause) = &self.cut_short {
            return Err(Failure::NoReply(cause.clone()));
        }

        let value = self.body.value();
        let code = redact(first_text(&value, &CODE_PLACES), sent);
        // A rotated refresh token must reach the store whatever else the body says.
        let is_error = !code.is_empty() && !value["refresh_token"].is_string();
        if self.is_success() && !self.body.is_web_page() && !is_error {
            return Ok(value);
        }

        let response = ErrorResponse {
            refusal: Refusal {
                status: self.status,
                code,
                description: redact(first_text(&value, &DESCRIPTION_PLACES), sent),
            },
            is_web_page: self.body.is_web_page(),
            retry_after: self.retry_after,
        };
        Err(response.classify(endpoint))
    }

    /// Finds a string field in a success whose body cannot be read as a whole.
    pub(super) fn rescue(&self, name: &str) -> Option<SecretString> {
        self.body.find_string(name).filter(|_| self.is_success())
    }

    /// The body, for a service that answers in something other than JSON.
    pub(super) fn text(&self) -> &str {
        self.body.text()
    }

    pub(super) fn is_success(&self) -> bool {
        (200..300).contains(&self.status)
    }
}

fn header<'a>(headers: &'a HeaderMap, name: &HeaderName) -> Option<&'a str> {
    Some(headers.get(name)?.to_str().ok()?.trim())
}

/// Reads `Retry-After`, which is a number of seconds or a date on the provider's clock.
fn retry_after(headers: &HeaderMap, timing: Timing) -> Option<Duration> {
    let value = header(headers, &RETRY_AFTER)?;
    let seconds: u64 = value.parse().ok().or_else(|| {
        let now = timing
            .provider_time
            .unwrap_or(timing.received.unix_seconds());
        u64::try_from(unix_of_http_date(value)?.saturating_sub(now)).ok()
    })?;
    Some(Duration::from_secs(seconds).min(MAX_RETRY_AFTER))
}

fn unix_of_http_date(date: &str) -> Option<i64> {
    let time = httpdate::parse_http_date(date).ok()?;
    let since_epoch = time.duration_since(SystemTime::UNIX_EPOCH).ok()?;
    i64::try_from(since_epoch.as_secs()).ok()
}

fn first_text<'a>(value: &'a Value, places: &[&str]) -> &'a str {
    places
        .iter()
        .filter_map(|place| value.pointer(place)?.as_str())
        .find(|text| !text.is_empty())
        .unwrap_or_default()
}

/// Hides the request's secrets, as sent or form-encoded, and any JWT.
pub(super) fn redact(text: &str, sent: &[SecretString]) -> String {
    const MASK: &str = "[hidden]";

    let mut text = text.to_owned();
    for secret in sent.iter().map(ExposeSecret::expose_secret) {
        if !secret.is_empty() {
            let encoded: String = url::form_urlencoded::byte_serialize(secret.as_bytes()).collect();
            text = text.replace(secret, MASK).replace(&encoded, MASK);
        }
    }

    let words: Vec<&str> = text
        .split_whitespace()
        .map(|word| if word.contains("eyJ") { MASK } else { word })
        .collect();
    let text = words.join(" ");
    text.chars().take(MAX_DESCRIPTION_CHARS).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::upstream::Refusal;

    fn read(status: u16, headers: &[(&'static str, &str)], body: &str) -> Result<Value, Failure> {
        let headers = headers
            .iter()
            .map(|(name, value)| (HeaderName::from_static(name), value.parse().unwrap()));
        HttpResponse::parse(
            status,
            &headers.collect(),
            body.as_bytes(),
            Timing::default(),
        )
        .accept(Endpoint::Refresh, &["s3/cret".into()])
    }

    #[test]
    fn only_the_providers_own_word_ends_a_login() {
        let dead = r#"{"error":"invalid_grant"}"#;
        for (status, body, ends) in [
            (400, dead, true),
            (403, dead, true),
            (200, r#"{"error":"bad_refresh_token"}"#, true),
            (200, "error=bad_refresh_token&error_description=a+b", true),
            (400, "", false),
            (401, r#"{"error":"invalid_client"}"#, false),
            (400, "<html>error=invalid_grant</html>", false),
            (302, dead, false),
            (407, dead, false),
            (408, dead, false),
            (429, dead, false),
            (503, dead, false),
        ] {
            let failure = read(status, &[], body).unwrap_err();
            assert_eq!(
                failure.refusal().is_some_and(Refusal::ends_login),
                ends,
                "{status} {body}"
            );
        }
    }

    #[test]
    fn a_null_or_empty_error_is_none() {
        assert!(read(200, &[], "\u{feff}{\"error\":null,\"access_token\":\"a\"}").is_ok());
        assert!(read(200, &[], r#"{"error":"","access_token":"a"}"#).is_ok());
    }

    #[test]
    fn retry_after_is_seconds_or_a_date_on_the_providers_clock() {
        let wait = |headers| {
            read(429, headers, "")
                .unwrap_err()
                .retry_after()
                .map(|wait| wait.as_secs())
        };
        assert_eq!(wait(&[("retry-after", "7")]), Some(7));
        assert_eq!(wait(&[("retry-after", "99999999")]), Some(3600));
        assert_eq!(wait(&[("retry-after", "soon")]), None);
        let dates = [
            ("date", "Sun, 06 Nov 1994 08:49:37 GMT"),
            ("retry-after", "Sun, 06 Nov 1994 08:50:07 GMT"),
        ];
        assert_eq!(wait(&dates), Some(30));
    }

    #[test]
    fn a_secret_quoted_in_an_error_is_hidden() {
        let body =
            r#"{"error":"x","error_description":"bad s3/cret or s3%2Fcret or 'eyJhbGc.a.b'"}"#;
        let failure = read(400, &[], body).unwrap_err();
        assert_eq!(
            failure.refusal().unwrap().description,
            "bad [hidden] or [hidden] or [hidden]"
        );
    }
}
