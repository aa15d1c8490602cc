//! An OpenID provider inside the test process, which can be made to misbehave.

mod endpoints;
mod grants;
mod hooks;
mod message;
mod provider;
mod server;
mod settings;
mod state;
#[cfg(test)]
mod tests;

use std::fmt::Write;
use std::ops::Deref;
use std::sync::{Arc, Mutex};

use tempfile::TempDir;
use tokio::runtime::Runtime;

pub use self::hooks::{Fault, Filter, Hold, On};
pub use self::message::{Reply, Request};
pub use self::provider::Provider;
use self::server::Shared;
pub use self::settings::{IdToken, Settings};
use crate::util::{lock, temp_dir};
use crate::{Idp, free_port, tls};

/// A strict provider on loopback. It has every method of [`Provider`] too.
///
/// It checks the client, PKCE and the redirect URI. Codes and refresh tokens work once, and a
/// second use of either ends the login.
///
/// | Client | Authentication |
/// |---|---|
/// | `cli` | none |
/// | `cli-secret` | the secret `cli-secret`, basic or post |
/// | `svc` | the secret `svc-secret`, basic or post |
/// | `svc-jwt` | `private_key_jwt` with [`Key::client`](crate::Key::client) |
///
/// The user is `alice`, with the password `alice-password`, and a member of `acme` and `beta`. A
/// token for an org has the claim `org_id`. It comes from RFC 8693 with the parameter
/// `organization`, or from a refresh with the scope `organization:ORG`.
///
/// `/api` answers a valid access token with its claims, and `/api/orgs/ORG` only that org's token.
pub struct Sandbox {
    shared: Arc<Shared>,
    port: u16,
    server: Mutex<Option<Runtime>>,
    ca_dir: Option<TempDir>,
}

impl Sandbox {
    /// Starts it on plain HTTP.
    pub fn start() -> Self {
        Self::launch(false)
    }

    /// Starts it with changed settings.
    pub fn with(change: impl FnOnce(&mut Settings)) -> Self {
        let sandbox = Self::start();
        sandbox.set(change);
        sandbox
    }

    /// Starts it on HTTPS, under [`ca_pem`](crate::ca_pem). Its provider table has a `ca_file`.
    pub fn start_tls() -> Self {
        Self::launch(true)
    }

    /// Its port on 127.0.0.1.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// Closes every connection and refuses new ones. Logins and hooks are kept.
    pub fn go_offline(&self) {
        *lock(&self.server) = None;
        // Another thread's child shares the listener until it has started its program.
        crate::wait_until("the port to close", || {
            std::net::TcpStream::connect(("127.0.0.1", self.port)).is_err()
        });
    }

    /// Listens again, on the same port.
    pub fn go_online(&self) {
        lock(&self.server)
            .get_or_insert_with(|| server::serve(Arc::clone(&self.shared), self.port));
    }

    fn launch(with_tls: bool) -> Self {
        let port = free_port();
        let scheme = if with_tls { "https" } else { "http" };
        let shared = Shared {
            provider: Provider::new(format!("{scheme}://127.0.0.1:{port}")),
            hooks: Mutex::default(),
            tls: with_tls.then(tls::acceptor),
        };
        let ca_dir = with_tls.then(temp_dir);
        if let Some(dir) = &ca_dir {
            std::fs::write(dir.path().join("ca.pem"), tls::ca_pem()).unwrap();
        }
        let sandbox = Self {
            shared: Arc::new(shared),
            port,
            server: Mutex::default(),
            ca_dir,
        };
        sandbox.go_online();
        sandbox
    }
}

impl Deref for Sandbox {
    type Target = Provider;

    fn deref(&self) -> &Provider {
        &self.shared.provider
    }
}

impl Idp for Sandbox {
    fn provider_table(&self, name: &str) -> String {
        let mut table = format!(
            "[provider.{name}]\nissuer = \"{}\"\nclient_id = \"cli\"\n",
            self.issuer()
        );
        if let Some(dir) = &self.ca_dir {
            writeln!(table, "ca_file = \"{}/ca.pem\"", dir.path().display()).unwrap();
        }
        table
    }

    fn approve(&self, user_code: &str) {
        Provider::approve(self, user_code);
    }
}
