//! The response that starts a device login (RFC 8628).

use std::time::Duration;

use secrecy::SecretString;
use url::Url;

use super::Failure;
use crate::json::{JsonObject, integer, text};

/// RFC 8628's default.
const DEFAULT_POLL_INTERVAL: Duration = Duration::from_secs(5);
const DEFAULT_LIFETIME: Duration = Duration::from_secs(600);
const MAX_TIME: Duration = Duration::from_secs(3600);

/// The codes of a device login, and where the person enters theirs.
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
    pub(crate) fn new(fields: &JsonObject) -> Result<Self, Failure> {
        let device_code = text(fields, "device_code").ok_or_else(|| missing("device_code"))?;
        let user_code = text(fields, "user_code").ok_or_else(|| missing("user_code"))?;
        let uri = secure_url(fields, ["verification_uri", "verification_url"])
            .ok_or_else(|| missing("verification_uri"))?;

        Ok(Self {
            device_code: device_code.into(),
            user_code: authd_proto::printable(&user_code),
            uri,
            uri_complete: secure_url(
                fields,
                ["verification_uri_complete", "verification_url_complete"],
            ),
            lifetime: time(fields, "expires_in").unwrap_or(DEFAULT_LIFETIME),
            interval: time(fields, "interval").unwrap_or(DEFAULT_POLL_INTERVAL),
        })
    }
}

fn secure_url(fields: &JsonObject, spellings: [&str; 2]) -> Option<Url> {
    let url = spellings.into_iter().find_map(|name| text(fields, name))?;
    Url::parse(&url).ok().filter(authd_verify::http::is_secure)
}

fn time(fields: &JsonObject, name: &str) -> Option<Duration> {
    let seconds = integer(fields, name).filter(|seconds| *seconds > 0)?;
    Some(Duration::from_secs(seconds.unsigned_abs()).min(MAX_TIME))
}

fn missing(name: &str) -> Failure {
    Failure::unavailable(format!("the reply has no usable `{name}`"))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::json::fields;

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
