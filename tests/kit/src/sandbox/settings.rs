//! What a test can change about the provider.

use std::collections::BTreeMap;

/// The provider's behaviour. Times are in seconds, and a change applies to what is issued after it.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The lifetime of a login's or service's access token. 600.
    pub access_ttl: i64,
    /// The lifetime of an exchanged or narrowed token. 600.
    pub exchanged_ttl: i64,
    /// The lifetime of an ID token. 600.
    pub id_ttl: i64,
    /// How long an unused refresh token lasts, sent as `refresh_expires_in`. For ever.
    pub refresh_ttl: Option<i64>,
    /// The lifetime of a device code. 600.
    pub device_ttl: i64,
    /// How far its clock is ahead. It moves `iat`, `exp` and `Date`, and ages what was issued.
    pub clock_offset: i64,
    /// Access tokens are random strings, not JWTs.
    pub opaque_access_tokens: bool,
    /// Bytes added to each refresh token and opaque access token.
    pub token_padding: usize,
    /// A login gets a refresh token. On.
    pub refresh_tokens: bool,
    /// Each refresh replaces the refresh token. On.
    pub rotation: bool,
    /// A refresh ends the login's earlier access tokens, as at GitHub and GitLab.
    pub refresh_kills_access_tokens: bool,
    /// What comes with a login that has the scope `openid`.
    pub id_token: IdToken,
    /// It serves `openid-configuration`. On.
    pub oidc_discovery: bool,
    /// It serves RFC 8414 metadata. On.
    pub oauth_discovery: bool,
    /// Who signs in. `alice`.
    pub user: String,
    /// The user's orgs. `acme` and `beta`.
    pub orgs: Vec<String>,
    /// The `groups` claim of access tokens and userinfo. `/eng/platform`.
    pub groups: Vec<String>,
    /// The `aud` of an access token for which none was asked. `sandbox`.
    pub audience: String,
    /// Each client's id, and its secret if it has one.
    pub clients: BTreeMap<String, Option<String>>,
}

/// The ID token in token replies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IdToken {
    /// Signed with the current key.
    Valid,
    /// There is none.
    Absent,
    /// It names the current key, and another key signed it.
    Forged,
}

impl Default for Settings {
    fn default() -> Self {
        let clients = [
            ("cli", None),
            ("cli-secret", Some("cli-secret")),
            ("svc", Some("svc-secret")),
        ];
        Self {
            access_ttl: 600,
            exchanged_ttl: 600,
            id_ttl: 600,
            refresh_ttl: None,
            device_ttl: 600,
            clock_offset: 0,
            opaque_access_tokens: false,
            token_padding: 0,
            refresh_tokens: true,
            rotation: true,
            refresh_kills_access_tokens: false,
            id_token: IdToken::Valid,
            oidc_discovery: true,
            oauth_discovery: true,
            user: "alice".into(),
            orgs: vec!["acme".into(), "beta".into()],
            groups: vec!["/eng/platform".into()],
            audience: "sandbox".into(),
            clients: clients
                .map(|(id, secret)| (id.to_owned(), secret.map(str::to_owned)))
                .into(),
        }
    }
}
