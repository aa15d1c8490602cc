//! Ory Hydra, built from its Go module.

use std::sync::{LazyLock, Mutex, MutexGuard};

use serde_json::{Value, json};

use super::server::SharedServer;
use crate::util::lock;
use crate::{Browser, Idp, Page, free_port, http, query_param};

static SERVER: LazyLock<Mutex<Hydra>> = LazyLock::new(|| Mutex::new(Hydra::launch()));

/// The one Hydra that a test process shares, where `alice` consents to whatever is asked.
///
/// Its clients are `cli`, which is public, and the service account `robot`, with the secret
/// `robot-secret`. Both may have the scopes `read` and `write`, and the audiences `api` and `reports`.
/// It has no device flow and no token exchange, narrows nothing at a refresh, and revokes the last
/// access token at each.
pub struct Hydra {
    server: SharedServer,
    admin: String,
}

impl Hydra {
    /// Waits for the server, which the first call starts.
    ///
    /// Tests take turns, because its in-memory database fails requests that overlap.
    pub fn take_turn() -> MutexGuard<'static, Self> {
        lock(&SERVER)
    }

    /// Its issuer.
    pub fn issuer(&self) -> &str {
        &self.server.base
    }

    /// Whether the token is live, by introspection.
    pub fn accepts(&self, token: &str) -> bool {
        let request = http()
            .post(format!("{}/oauth2/introspect", self.admin))
            .form(&[("token", token)]);
        Page::fetch(request).json()["active"] == true
    }

    fn launch() -> Self {
        let admin_port = free_port();
        let hydra = Self {
            server: SharedServer::start(
                "hydra.sh",
                &[admin_port.to_string()],
                "/.well-known/jwks.json",
            ),
            admin: format!("http://127.0.0.1:{admin_port}/admin"),
        };

        hydra.add_client(json!({
            "client_id": "cli",
            "token_endpoint_auth_method": "none",
            "grant_types": ["authorization_code", "refresh_token"],
            "redirect_uris": ["http://127.0.0.1/callback"],
        }));
        hydra.add_client(json!({
            "client_id": "robot",
            "client_secret": "robot-secret",
            "grant_types": ["client_credentials"],
        }));
        hydra
    }

    fn add_client(&self, mut client: Value) {
        client["scope"] = "openid offline_access read write".into();
        client["audience"] = json!(["api", "reports"]);

        let page = Page::fetch(http().post(format!("{}/clients", self.admin)).json(&client));
        assert_eq!(page.status, 201, "{page:?}");
    }

    /// Does the work of the login or consent page at `url`, and returns where it sends the browser.
    fn accept(&self, step: &str, url: &str) -> Option<String> {
        let name = format!("{step}_challenge");
        let challenge = [(&name, query_param(url, &name)?)];
        let request = format!("{}/oauth2/auth/requests/{step}", self.admin);
        let asked = Page::fetch(http().get(&request).query(&challenge)).json();

        let answer = match step {
            "login" => json!({"subject": "alice"}),
            _ => json!({
                "grant_scope": asked["requested_scope"],
                "grant_access_token_audience": asked["requested_access_token_audience"],
            }),
        };
        let accept = http().put(format!("{request}/accept")).query(&challenge);
        let accepted = Page::fetch(accept.json(&answer)).json();
        Some(accepted["redirect_to"].as_str().unwrap().to_owned())
    }
}

impl Idp for Hydra {
    fn provider_table(&self, name: &str) -> String {
        format!(
            "[provider.{name}]\nissuer = \"{}\"\nclient_id = \"cli\"\n",
            self.issuer()
        )
    }

    fn authorize(&self, url: &str) -> Page {
        let mut browser = Browser::new();
        let mut page = browser.visit(url);
        for step in ["login", "consent"] {
            if let Some(next) = self.accept(step, &page.url) {
                page = browser.visit(&next);
            }
        }
        page
    }

    fn approve(&self, _user_code: &str) {
        panic!("this Hydra has no device flow");
    }
}
