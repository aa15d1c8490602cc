//! The `oidc-provider` package from npm.

use serde_json::{Value, json};

use crate::{Cmd, Idp, Key, Page, Process, free_port, http};

/// A certified OpenID provider, with rotation and reuse detection, RFC 8693, RFC 8707 and RFC 7591.
///
/// Its clients are the [`Sandbox`](crate::Sandbox)'s. The user is `alice`, or whoever `login_hint`
/// names. A login's own access token is opaque. One for a resource or audience is a JWT, with
/// `groups`: `/eng/platform` for `alice`, and `/guests` for anyone else. A resource must be asked
/// for at login.
pub struct OidcProvider {
    issuer: String,
    _server: Process,
}

impl OidcProvider {
    /// Starts it, with [`Key::client`] as the key of `svc-jwt`.
    pub fn start() -> Self {
        Self::with_client_jwks(&json!({"keys": [Key::client().jwk()]}))
    }

    /// Starts it with other keys for `svc-jwt`.
    pub fn with_client_jwks(jwks: &Value) -> Self {
        let port = free_port();
        let mut server = Cmd::new("node")
            .arg(super::script("oidc-provider/provider.mjs"))
            .args([port.to_string(), jwks.to_string()])
            .spawn();
        server.stdout_line("ready");
        Self {
            issuer: format!("http://127.0.0.1:{port}"),
            _server: server,
        }
    }

    /// Its issuer.
    pub fn issuer(&self) -> &str {
        &self.issuer
    }

    /// Sets the lifetime of later access tokens, which starts at 600 seconds.
    pub fn set_access_ttl(&self, seconds: u32) {
        self.control(&format!("ttl?seconds={seconds}"));
    }

    /// How many grants of a type succeeded, by the type's last part: `refresh_token`, `token-exchange`.
    pub fn grants(&self, grant_type: &str) -> u64 {
        self.control("stats")["grants"][grant_type]
            .as_u64()
            .unwrap_or(0)
    }

    /// The errors that its token endpoint has sent, other than `authorization_pending`.
    pub fn errors(&self) -> Vec<String> {
        serde_json::from_value(self.control("stats")["errors"].take()).unwrap()
    }

    /// How many logins it has revoked, on request or for reuse.
    pub fn revocations(&self) -> u64 {
        self.control("stats")["revocations"].as_u64().unwrap()
    }

    /// Its RFC 7662 answer about an opaque token.
    pub fn introspect(&self, token: &str) -> Value {
        let request = http().post(format!("{}/token/introspection", self.issuer));
        Page::fetch(
            request
                .basic_auth("svc", Some("svc-secret"))
                .form(&[("token", token)]),
        )
        .json()
    }

    fn control(&self, path: &str) -> Value {
        Page::fetch(http().get(format!("{}/rig/{path}", self.issuer))).json()
    }
}

impl Idp for OidcProvider {
    fn provider_table(&self, name: &str) -> String {
        format!(
            "[provider.{name}]\nissuer = \"{}\"\nclient_id = \"cli\"\n",
            self.issuer
        )
    }

    fn approve(&self, user_code: &str) {
        self.control(&format!("approve?user_code={user_code}"));
    }
}
