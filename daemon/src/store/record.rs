//! What is stored for a login. Every released version of this format must stay readable: add fields only
//! with defaults, and keep the fixtures in `fixtures/` passing.

use secrecy::{ExposeSecret, SecretString};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize, Serializer};
use url::Url;
use zeroize::Zeroizing;

use crate::config::{ClientAuth, Method, Provider};

/// The next is 3, since a keyring's wrapping of a record calls itself version 2.
const VERSION: u64 = 1;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Record {
    pub binding: Binding,
    pub method: Method,
    pub credential: Credential,
    #[serde(default)]
    pub client_auth: ClientAuth,
    /// The client's secret or private key, unless the config names a file for it.
    #[serde(default, serialize_with = "expose_optional")]
    pub client_secret: Option<SecretString>,
    #[serde(default)]
    pub identity: Identity,
    /// Some providers want the login's redirect URI again at each refresh.
    #[serde(default)]
    pub redirect_uri: Option<String>,
    pub signed_in_at: i64,
    pub refreshed_at: i64,
    /// The provider's `refresh_expires_in` at `refreshed_at`.
    #[serde(default)]
    pub idle_limit: Option<u64>,
    /// The login's scopes: those that the provider said it granted, or else those asked for.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub scopes: Vec<String>,
    #[serde(default, skip_serializing_if = "Narrowing::is_untried")]
    pub narrowing: Narrowing,
}

/// What narrowed refreshes have done to a login. Some providers narrow the refresh token too.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub(crate) enum Narrowing {
    /// No refresh has left out a scope since the login was last seen whole.
    #[default]
    Untried,
    /// One has, and only a plain refresh can show whether that shrank the login.
    Unchecked,
    /// This provider shrinks the login. It has cost this login these scopes, if any.
    Harmful { lost_scopes: Vec<String> },
}

impl Narrowing {
    fn is_untried(&self) -> bool {
        *self == Self::Untried
    }
}

/// The only places that a login is ever sent to.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Binding {
    pub issuer: String,
    pub client_id: String,
    pub token_endpoint: Option<Url>,
    #[serde(default)]
    pub revocation_endpoint: Option<Url>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub(crate) enum Credential {
    RefreshToken {
        #[serde(serialize_with = "expose")]
        token: SecretString,
    },
    /// A token that cannot be renewed, and so is the whole login.
    AccessToken {
        #[serde(serialize_with = "expose")]
        token: SecretString,
        expires_at: Option<i64>,
    },
    ApiKey {
        #[serde(serialize_with = "expose")]
        key: SecretString,
    },
    /// Renewed by signing in again: with this key, the client's own credentials or a configured file.
    Machine {
        #[serde(default, serialize_with = "expose_optional")]
        key: Option<SecretString>,
    },
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Identity {
    pub issuer: String,
    pub subject: String,
    pub name: String,
}

/// A client's secret. It is stored apart from the login, because it outlives a logout.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct ClientRecord {
    pub binding: Binding,
    #[serde(serialize_with = "expose")]
    pub secret: SecretString,
}

impl Record {
    /// A login to `provider` as of `now`, with nothing yet known about the person.
    pub(crate) fn new(
        provider: &Provider,
        method: Method,
        credential: Credential,
        now: i64,
    ) -> Self {
        Self {
            binding: Binding::of(provider),
            method,
            credential,
            client_auth: ClientAuth::None,
            client_secret: None,
            identity: Identity {
                issuer: provider.issuer.clone(),
                ..Identity::default()
            },
            redirect_uri: None,
            signed_in_at: now,
            refreshed_at: now,
            idle_limit: None,
            scopes: Vec::new(),
            narrowing: Narrowing::Untried,
        }
    }

    /// When the login ends if it is left alone, where that is known.
    pub(crate) fn expires_at(&self) -> Option<i64> {
        match self.credential {
            Credential::AccessToken { expires_at, .. } => expires_at,
            _ => self
                .idle_limit
                .map(|limit| self.refreshed_at.saturating_add_unsigned(limit)),
        }
    }
}

impl Binding {
    pub(crate) fn of(provider: &Provider) -> Self {
        Self {
            issuer: provider.issuer.clone(),
            client_id: provider.client_id.clone(),
            token_endpoint: provider.renewal_endpoint().cloned(),
            revocation_endpoint: None,
        }
    }

    /// The setting that has changed since the login, if one has.
    pub(crate) fn conflict(&self, provider: &Provider) -> Option<&'static str> {
        let endpoints = self
            .token_endpoint
            .as_ref()
            .zip(provider.renewal_endpoint());

        if self.issuer.trim_end_matches('/') != provider.issuer.trim_end_matches('/') {
            Some("issuer")
        } else if self.client_id != provider.client_id {
            Some("client id")
        } else if endpoints.is_some_and(|(bound, configured)| bound != configured) {
            Some("token endpoint")
        } else {
            None
        }
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Unreadable {
    Corrupt,
    /// A later release wrote it, so it must be left alone.
    Newer(u64),
}

#[derive(Serialize, Deserialize)]
struct Envelope<T> {
    version: u64,
    record: T,
}

/// As much of a record as every version has.
#[derive(Deserialize)]
struct Header {
    version: u64,
}

pub(crate) fn encode(record: &impl Serialize) -> Zeroizing<Vec<u8>> {
    let envelope = Envelope {
        version: VERSION,
        record,
    };
    let bytes =
        serde_json::to_vec(&envelope).expect("records hold no maps, which are all that can fail");
    Zeroizing::new(bytes)
}

pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Unreadable> {
    let Header { version } = parse(bytes)?;

    match version {
        0 => Err(Unreadable::Corrupt),
        VERSION => Ok(parse::<Envelope<T>>(bytes)?.record),
        later => Err(Unreadable::Newer(later)),
    }
}

/// Parses JSON, and drops the parser's own error, which can quote a secret.
fn parse<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Unreadable> {
    serde_json::from_slice(bytes).map_err(|_| Unreadable::Corrupt)
}

fn expose<S: Serializer>(secret: &SecretString, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(secret.expose_secret())
}

#[allow(clippy::ref_option, reason = "serde passes a reference to the field")]
fn expose_optional<S: Serializer>(
    secret: &Option<SecretString>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    secret
        .as_ref()
        .map(ExposeSecret::expose_secret)
        .serialize(serializer)
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;

    fn assert_opens_whole<T: Serialize + DeserializeOwned + std::fmt::Debug>(fixture: &str) {
        let record: T = decode(fixture.as_bytes()).unwrap();
        assert!(!format!("{record:?}").contains("fixture-secret"));
        let again: Value = serde_json::from_slice(&encode(&record)).unwrap();
        assert_eq!(again, serde_json::from_str::<Value>(fixture).unwrap());
    }

    #[test]
    fn version_1_opens_whole_and_debug_hides_its_secrets() {
        assert_opens_whole::<Record>(include_str!("fixtures/v1-refresh-token.json"));
        assert_opens_whole::<Record>(include_str!("fixtures/v1-access-token.json"));
        assert_opens_whole::<Record>(include_str!("fixtures/v1-api-key.json"));
        assert_opens_whole::<Record>(include_str!("fixtures/v1-machine.json"));
        assert_opens_whole::<Record>(include_str!("fixtures/v1-narrowed.json"));
        assert_opens_whole::<ClientRecord>(include_str!("fixtures/v1-client.json"));
    }

    #[test]
    fn a_later_version_is_not_called_corrupt() {
        assert_eq!(
            decode::<Record>(br#"{"version":2,"other":1}"#).unwrap_err(),
            Unreadable::Newer(2)
        );
        assert_eq!(
            decode::<Record>(br#"{"version":1,"record":{}}"#).unwrap_err(),
            Unreadable::Corrupt
        );
        assert_eq!(decode::<Record>(b"\xff").unwrap_err(), Unreadable::Corrupt);
    }
}
