//! A token endpoint's success, in one normal form.

use std::time::SystemTime;

use authd_proto::MAX_TOKEN_BYTES;
use secrecy::{ExposeSecret, SecretString};

use super::Timing;
use crate::config::{Fields, Words};
use crate::json::{JsonObject, integer, text};

/// An expiry below this is a number of seconds from now, and not a Unix time.
const EARLIEST_UNIX_EXPIRY: i64 = 1_000_000_000;

/// Token types that are of no use without a key, which callers do not have.
const BOUND_TOKEN_TYPES: [&str; 3] = ["dpop", "mac", "pop"];

/// The tokens that a provider sent.
///
/// Reading them cannot fail, so nothing stands between a rotated refresh token and the store.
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
    /// Reads a body under the configured `names`, or under the standard ones if it has no token
    /// under those. Some providers nest their tokens at login and not at a refresh.
    pub(crate) fn new(fields: &JsonObject, names: &Fields, timing: Timing) -> Self {
        let configured = Self::read(fields, names, timing);
        let standard = Self::read(fields, &Fields::default(), timing);

        // A body with tokens under both names holds two logins, which must not be mixed.
        let is_standard = configured.access_token.is_none() && standard.access_token.is_some();
        let has_one_access_token = is_standard || names.access_token == "access_token";
        if !has_one_access_token && standard.access_token.is_some() {
            return configured;
        }

        Self {
            access_token: configured.access_token.or(standard.access_token),
            refresh_token: configured.refresh_token.or(standard.refresh_token),
            expires_in: configured.expires_in.or(standard.expires_in),
            expires_at: configured.expires_at.or(standard.expires_at),
            scopes: configured.scopes.or(standard.scopes),
            ..configured
        }
    }

    /// The access token, or why it cannot be handed out.
    pub(crate) fn usable_access_token(&self) -> Result<&SecretString, String> {
        let Some(token) = &self.access_token else {
            return Err("the reply holds no access token".into());
        };
        check_token_text(token.expose_secret())
            .map_err(|cause| format!("the access token {cause}"))?;

        let kind = self.token_type.as_deref().unwrap_or_default();
        if BOUND_TOKEN_TYPES.contains(&kind.to_ascii_lowercase().as_str()) {
            return Err(format!(
                "the access token is of type {kind}, and only bearer tokens can be handed out"
            ));
        }
        Ok(token)
    }

    fn read(fields: &JsonObject, names: &Fields, timing: Timing) -> Self {
        let (expires_in, expires_at) = match stated_end(fields, names) {
            Some(end) if end >= EARLIEST_UNIX_EXPIRY => (None, Some(end)),
            seconds => (seconds, None),
        };

        Self {
            access_token: text(fields, &names.access_token).map(SecretString::from),
            refresh_token: text(fields, &names.refresh_token).map(SecretString::from),
            id_token: text(fields, "id_token").map(SecretString::from),
            token_type: text(fields, "token_type"),
            expires_in: integer(fields, &names.expires_in).or(expires_in),
            expires_at,
            refresh_expires_in: idle_limit(fields),
            scopes: scopes(fields, names),
            timing,
        }
    }
}

/// Checks that a token can go into a header, a variable or a helper's line without changing it.
pub(crate) fn check_token_text(token: &str) -> Result<(), String> {
    if token.len() > MAX_TOKEN_BYTES {
        return Err(format!(
            "is longer than the limit of {MAX_TOKEN_BYTES} bytes"
        ));
    }

    if token.is_empty() || !token.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Err(
            "is empty, or holds a space, a line break or another character that no token has"
                .into(),
        );
    }
    Ok(())
}

/// The expiry in any field but `expires_in`. Zero means that none is stated.
fn stated_end(fields: &JsonObject, names: &Fields) -> Option<i64> {
    [names.expires_at.as_str(), "expires_at", "expires_on"]
        .into_iter()
        .filter_map(|path| integer(fields, path).or_else(|| unix_of_rfc3339(&text(fields, path)?)))
        .find(|end| *end != 0)
}

/// How long the refresh token lasts unused. Zero means that no limit is stated.
fn idle_limit(fields: &JsonObject) -> Option<u64> {
    ["refresh_expires_in", "refresh_token_expires_in"]
        .into_iter()
        .filter_map(|path| integer(fields, path))
        .find(|seconds| *seconds > 0)
        .map(i64::unsigned_abs)
}

/// The `scope` that stands beside the access token.
fn scopes(fields: &JsonObject, names: &Fields) -> Option<Vec<String>> {
    let path = match names.access_token.rsplit_once('.') {
        Some((parent, _)) => format!("{parent}.scope"),
        None => "scope".to_owned(),
    };

    let items = authd_verify::names(authd_verify::claim(fields, &path)?);
    Some(Words::split(&items).to_vec()).filter(|scopes| !scopes.is_empty())
}

fn unix_of_rfc3339(text: &str) -> Option<i64> {
    let time = humantime::parse_rfc3339_weak(text).ok()?;
    let since_epoch = time.duration_since(SystemTime::UNIX_EPOCH).ok()?;
    i64::try_from(since_epoch.as_secs()).ok()
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::json::fields;

    fn reply(body: Value) -> TokenResponse {
        TokenResponse::new(&fields(body), &Fields::default(), Timing::default())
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
    fn configured_names_fall_back_to_the_standard_ones() {
        let names = Fields {
            access_token: "user.access_token".into(),
            refresh_token: "user.refresh_token".into(),
            expires_in: "user.expires_in".into(),
            ..Fields::default()
        };
        let flat =
            json!({ "access_token": "a", "refresh_token": "r", "expires_in": 5, "scope": "s" });
        let nested = json!({ "user": flat, "access_token": "bot", "scope": "bot" });

        for body in [flat, nested] {
            let tokens = TokenResponse::new(&fields(body), &names, Timing::default());
            assert_eq!(tokens.access_token.unwrap().expose_secret(), "a");
            assert_eq!(tokens.refresh_token.unwrap().expose_secret(), "r");
            assert_eq!(tokens.expires_in, Some(5));
            assert_eq!(tokens.scopes.unwrap(), ["s"]);
        }
    }
}
