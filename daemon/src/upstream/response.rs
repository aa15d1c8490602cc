//! The one place where a reply is read, however the provider chose to send it.

use std::time::{Duration, SystemTime};

use authd_verify::Claims;
use http::HeaderMap;
use http::header::{DATE, HeaderName, RETRY_AFTER, WWW_AUTHENTICATE};
use secrecy::{ExposeSecret, SecretString};
use serde_json::Value;

use super::{Failure, Refusal};
use crate::clock::Now;

/// A longer `Retry-After` is cut to this, so that one bad header cannot shut a login out for days.
const MAX_RETRY_AFTER: Duration = Duration::from_secs(3600);

const MAX_DESCRIPTION_CHARS: usize = 300;

/// When a request left and its reply came, by our clocks and the provider's.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Timing {
    pub sent: Now,
    pub received: Now,
    /// The `Date` header, in Unix seconds.
    pub provider_time: Option<i64>,
}

/// A reply of any status. It has no `Debug`, as its body holds tokens.
pub(crate) struct HttpResponse {
    pub status: u16,
    pub timing: Timing,
    /// The `WWW-Authenticate` headers, joined.
    pub challenge: String,
    retry_after: Option<Duration>,
    is_web_page: bool,
    body: Value,
}

impl HttpResponse {
    /// Goes by the body itself and not its content type, which providers get wrong.
    pub(crate) fn parse(status: u16, headers: &HeaderMap, body: &[u8], mut timing: Timing) -> Self {
        let header = |name: HeaderName| {
            headers
                .get(name)
                .and_then(|value| value.to_str().ok())
                .map(str::trim)
        };
        timing.provider_time = header(DATE).and_then(unix_of_http_date);
        let now = timing
            .provider_time
            .unwrap_or(timing.received.unix_seconds());
        let retry_after = header(RETRY_AFTER).and_then(|value| {
            let until_date = || u64::try_from(unix_of_http_date(value)?.saturating_sub(now)).ok();
            value
                .parse()
                .ok()
                .or_else(until_date)
                .map(|s| Duration::from_secs(s).min(MAX_RETRY_AFTER))
        });
        let challenges = headers
            .get_all(WWW_AUTHENTICATE)
            .iter()
            .filter_map(|value| value.to_str().ok());
        let body = body
            .strip_prefix(b"\xef\xbb\xbf")
            .unwrap_or(body)
            .trim_ascii();
        Self {
            status,
            timing,
            challenge: challenges.collect::<Vec<_>>().join(", "),
            retry_after,
            is_web_page: body.starts_with(b"<"),
            body: serde_json::from_slice(body).unwrap_or_else(|_| form(body)),
        }
    }

    /// The body of a success. `sent` are the request's secrets, which some providers quote in their errors.
    pub(crate) fn accept(self, sent: &[SecretString]) -> Result<Value, Failure> {
        let Self {
            status,
            retry_after,
            body,
            ..
        } = self;
        let first_text = |paths: &[&str]| {
            let text = paths
                .iter()
                .find_map(|path| body.pointer(path)?.as_str().filter(|text| !text.is_empty()));
            redact(text.unwrap_or_default(), sent)
        };
        let code = first_text(&["/error", "/error/code"]);
        let is_success = (200..300).contains(&status);
        // A rotated refresh token must reach the store whatever else the reply says.
        if is_success && !self.is_web_page && (code.is_empty() || body["refresh_token"].is_string())
        {
            return Ok(body);
        }
        let description = first_text(&[
            "/error_description",
            "/detail",
            "/detail/0/msg",
            "/message",
            "/error/message",
        ]);
        let refusal = Refusal {
            status,
            code,
            description,
        };
        let is_polling = matches!(refusal.code.as_str(), "authorization_pending" | "slow_down");
        let is_outage = matches!(status, 407 | 408 | 425 | 429 | 500..)
            || matches!(
                refusal.code.as_str(),
                "temporarily_unavailable" | "server_error"
            );
        let cause = match status {
            _ if is_polling => return Err(Failure::Refused(refusal)),
            // The provider behind the gateway may have acted on the request.
            502 | 504 if retry_after.is_none() => {
                return Err(Failure::NoReply(format!(
                    "a gateway answered HTTP {status}"
                )));
            }
            300..400 => {
                format!("it sent a redirect (HTTP {status}), which is never followed with a secret")
            }
            _ if self.is_web_page => {
                format!("a web page came back (HTTP {status}), perhaps from a proxy or portal")
            }
            _ if is_outage && refusal.code.is_empty() => refusal.to_string(),
            _ if is_outage => format!("HTTP {status}, {refusal}"),
            _ => return Err(Failure::Refused(refusal)),
        };
        Err(Failure::Unavailable { cause, retry_after })
    }
}

/// A string, or a number as one. An empty string is absent.
pub(crate) fn text(fields: &Claims, path: &str) -> Option<String> {
    match authd_verify::claim(fields, path)? {
        Value::String(text) => Some(text.trim().to_owned()).filter(|text| !text.is_empty()),
        Value::Number(number) => Some(number.to_string()),
        _ => None,
    }
}

/// A whole number, sent as a number, a fraction or a string.
pub(crate) fn integer(fields: &Claims, path: &str) -> Option<i64> {
    text(fields, path)?
        .parse::<f64>()
        .ok()
        .filter(|number| number.is_finite())
        .map(|number| number as i64)
}

/// The fields of a body. Anything but an object has none.
pub(crate) fn fields(body: Value) -> Claims {
    if let Value::Object(fields) = body {
        fields
    } else {
        Claims::new()
    }
}

fn form(body: &[u8]) -> Value {
    if !body.contains(&b'=') || body.starts_with(b"{") || body.starts_with(b"<") {
        return Value::Null;
    }
    url::form_urlencoded::parse(body)
        .map(|(name, value)| (name.into_owned(), value.into_owned()))
        .collect()
}

fn unix_of_http_date(date: &str) -> Option<i64> {
    let time = httpdate::parse_http_date(date)
        .ok()?
        .duration_since(SystemTime::UNIX_EPOCH)
        .ok()?;
    i64::try_from(time.as_secs()).ok()
}

/// Hides the request's secrets, as sent or form-encoded, and any JWT.
fn redact(text: &str, sent: &[SecretString]) -> String {
    const MASK: &str = "[hidden]";
    let mut text = text.to_owned();
    for secret in sent
        .iter()
        .map(ExposeSecret::expose_secret)
        .filter(|secret| !secret.is_empty())
    {
        let encoded: String = url::form_urlencoded::byte_serialize(secret.as_bytes()).collect();
        text = text.replace(secret, MASK).replace(&encoded, MASK);
    }
    let words: Vec<&str> = text
        .split_whitespace()
        .map(|w| if w.contains("eyJ") { MASK } else { w })
        .collect();
    words
        .join(" ")
        .chars()
        .take(MAX_DESCRIPTION_CHARS)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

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
        .accept(&["s3/cret".into()])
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
