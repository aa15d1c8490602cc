//! Token and device replies in one normal form.

use std::time::{Duration, SystemTime};

use authd_proto::MAX_TOKEN_BYTES;
use authd_verify::Claims;
use secrecy::SecretString;

use url::Url;

use super::response::{integer, text};
use super::{Failure, Timing};
use crate::config::Fields;

/// RFC 8628's default.
const DEFAULT_POLL_INTERVAL: Duration = Duration::from_secs(5);
const DEFAULT_DEVICE_SECONDS: i64 = 600;
const MAX_DEVICE_SECONDS: i64 = 3600;

/// An expiry below this is a number of seconds from now, and not a Unix time.
const EARLIEST_UNIX_EXPIRY: i64 = 1_000_000_000;

/// A successful token reply. Reading one cannot fail, so nothing stands between a rotated refresh token
/// and the store; the rest is judged later.
#[derive(Debug, Default)]
pub(crate) struct TokenResponse {
    pub access_token: Option<SecretString>,
    pub refresh_token: Option<SecretString>,
    pub id_token: Option<SecretString>,
    pub token_type: Option<String>,
    pub expires_in: Option<i64>,
    /// In Unix seconds on the provider's clock.
    pub expires_at: Option<i64>,
    pub refresh_expires_in: Option<u64>,
    pub scopes: Option<Vec<String>>,
    pub timing: Timing,
}

impl TokenResponse {
    pub(crate) fn new(fields: Claims, names: &Fields, timing: Timing) -> Self {
        let secret = |path: &str| text(&fields, path).map(SecretString::from);
        let end = [names.expires_at.as_str(), "expires_at", "expires_on"]
            .into_iter()
            .find_map(|path| {
                integer(&fields, path)
                    .or_else(|| unix_of_rfc3339(&text(&fields, path)?))
                    .filter(|end| *end != 0)
            });
        let idle_limit =
            ["refresh_expires_in", "refresh_token_expires_in"].map(|path| integer(&fields, path));
        let scopes = fields
            .get("scope")
            .map(authd_verify::names)
            .filter(|scopes| !scopes.is_empty());
        Self {
            access_token: secret(&names.access_token),
            refresh_token: secret(&names.refresh_token),
            id_token: secret("id_token"),
            token_type: text(&fields, "token_type"),
            expires_in: integer(&fields, &names.expires_in)
                .or(end.filter(|end| *end < EARLIEST_UNIX_EXPIRY)),
            expires_at: end.filter(|end| *end >= EARLIEST_UNIX_EXPIRY),
            // Keycloak sends 0 for "not stated".
            refresh_expires_in: idle_limit
                .into_iter()
                .flatten()
                .find(|s| *s > 0)
                .map(i64::unsigned_abs),
            scopes: scopes.map(|scopes| crate::config::Words::split(&scopes).to_vec()),
            timing,
        }
    }
}

/// The start of a device login.
#[derive(Debug)]
pub(crate) struct DeviceGrant {
    pub device_code: SecretString,
    pub user_code: String,
    pub uri: Url,
    pub uri_complete: Option<Url>,
    pub lifetime: Duration,
    pub interval: Duration,
}

impl DeviceGrant {
    pub(crate) fn new(fields: &Claims) -> Result<Self, Failure> {
        let missing =
            |name: &str| Failure::unavailable(format!("the reply has no usable `{name}`"));
        let url = |names: [&str; 2]| {
            let url = Url::parse(&names.into_iter().find_map(|name| text(fields, name))?).ok();
            url.filter(authd_verify::http::is_secure)
        };
        let seconds = |name: &str| {
            integer(fields, name)
                .filter(|s| *s > 0)
                .map(|s| s.min(MAX_DEVICE_SECONDS))
        };
        let duration = |seconds: i64| Duration::from_secs(seconds.unsigned_abs());
        Ok(Self {
            device_code: text(fields, "device_code")
                .ok_or_else(|| missing("device_code"))?
                .into(),
            user_code: authd_proto::printable(
                &text(fields, "user_code").ok_or_else(|| missing("user_code"))?,
            ),
            uri: url(["verification_uri", "verification_url"])
                .ok_or_else(|| missing("verification_uri"))?,
            uri_complete: url(["verification_uri_complete", "verification_url_complete"]),
            lifetime: duration(seconds("expires_in").unwrap_or(DEFAULT_DEVICE_SECONDS)),
            interval: seconds("interval").map_or(DEFAULT_POLL_INTERVAL, duration),
        })
    }
}

/// Checks that a token can go into a header, a variable or a helper's line without changing its meaning.
pub(crate) fn check_token_text(token: &str) -> Result<(), String> {
    if token.len() > MAX_TOKEN_BYTES {
        Err(format!(
            "is longer than the limit of {MAX_TOKEN_BYTES} bytes"
        ))
    } else if token.is_empty() || !token.bytes().all(|byte| byte.is_ascii_graphic()) {
        Err(
            "is empty, or holds a space, a line break or another character that no token has"
                .into(),
        )
    } else {
        Ok(())
    }
}

fn unix_of_rfc3339(text: &str) -> Option<i64> {
    let time = humantime::parse_rfc3339_weak(text)
        .ok()?
        .duration_since(SystemTime::UNIX_EPOCH)
        .ok()?;
    i64::try_from(time.as_secs()).ok()
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::upstream::response::fields;

    fn reply(body: Value) -> TokenResponse {
        TokenResponse::new(fields(body), &Fields::default(), Timing::default())
    }

    #[test]
    fn a_lifetime_is_read_in_every_spelling() {
        for value in [
            json!(3599),
            json!("3599"),
            json!(" 3599 "),
            json!(3599.9),
            json!("3599.0"),
        ] {
            assert_eq!(
                reply(json!({ "expires_in": value })).expires_in,
                Some(3599),
                "{value}"
            );
        }
        for value in [
            json!(null),
            json!(""),
            json!("soon"),
            json!("NaN"),
            json!([1]),
        ] {
            assert_eq!(
                reply(json!({ "expires_in": value })).expires_in,
                None,
                "{value}"
            );
        }
        assert_eq!(reply(json!({ "exp": 900 })).expires_in, Some(900));
        assert_eq!(
            reply(json!({ "expires_on": "1800000000" })).expires_at,
            Some(1_800_000_000)
        );
        assert_eq!(
            reply(json!({ "exp": "2027-01-15T08:00:00Z" })).expires_at,
            Some(1_800_000_000)
        );
        assert_eq!(
            reply(json!({ "refresh_expires_in": 0 })).refresh_expires_in,
            None
        );
    }

    #[test]
    fn scopes_are_read_in_every_spelling() {
        for value in [json!("a b"), json!("a,b"), json!(["a", "b"])] {
            assert_eq!(reply(json!({ "scope": value })).scopes.unwrap(), ["a", "b"]);
        }
    }

    #[test]
    fn an_empty_refresh_token_is_none() {
        assert!(
            reply(json!({ "refresh_token": "" }))
                .refresh_token
                .is_none()
        );
    }

    #[test]
    fn a_device_reply_may_say_url_and_leave_out_the_interval() {
        let body =
            |url| fields(json!({ "device_code": "d", "user_code": "U", "verification_url": url }));
        let grant = DeviceGrant::new(&body("https://a.test/device")).unwrap();
        assert_eq!(
            (grant.uri.as_str(), grant.interval.as_secs()),
            ("https://a.test/device", 5)
        );
        assert!(DeviceGrant::new(&body("file:///etc/passwd")).is_err());
    }
}
