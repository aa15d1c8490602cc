//! Debian's `glewlwyd`.

use serde_json::json;
use tempfile::TempDir;

use crate::util::temp_dir;
use crate::{Browser, Cmd, Idp, Page, Process, free_port, http};

/// An OpenID provider with one-use refresh tokens, the public client `cli` and the user `alice`.
///
/// It wants the exact redirect URI, refuses a refresh with an empty 400, and does not let a public
/// client revoke.
pub struct Glewlwyd {
    api: String,
    redirect_uri: String,
    _server: Process,
    _dir: TempDir,
}

impl Glewlwyd {
    /// Starts it with a new database.
    pub fn start() -> Self {
        let (dir, port) = (temp_dir(), free_port());
        let redirect_uri = format!("http://127.0.0.1:{}/callback", free_port());
        let rig = |verb| {
            Cmd::new(super::script("glewlwyd.sh"))
                .arg(verb)
                .arg(port.to_string())
                .cwd(dir.path())
        };
        let mut server = rig("serve").spawn();
        server.wait_until_ready(|| std::net::TcpStream::connect(("127.0.0.1", port)).is_ok());
        rig("populate").arg(&redirect_uri).ok();
        Self {
            api: format!("http://127.0.0.1:{port}/api"),
            redirect_uri,
            _server: server,
            _dir: dir,
        }
    }

    /// Its issuer.
    pub fn issuer(&self) -> String {
        format!("{}/oidc", self.api)
    }

    /// Whether its userinfo endpoint takes the token.
    pub fn accepts(&self, token: &str) -> bool {
        Page::fetch(
            http()
                .get(format!("{}/userinfo", self.issuer()))
                .bearer_auth(token),
        )
        .status
            == 200
    }
}

impl Idp for Glewlwyd {
    fn provider_table(&self, name: &str) -> String {
        let (issuer, redirect_uri) = (self.issuer(), &self.redirect_uri);
        format!(
            "[provider.{name}]\nissuer = \"{issuer}\"\nclient_id = \"cli\"\nredirect_uri = \"{redirect_uri}\"\n"
        )
    }

    fn browser(&self) -> Browser {
        let mut browser = Browser::new();
        let credentials = json!({"username": "alice", "password": "alice-password"});
        assert_eq!(
            browser
                .post(&format!("{}/auth/", self.api), &credentials)
                .status,
            200
        );
        // Its login page adds this when the person presses Continue.
        browser.extra_parameter = Some("g_continue");
        browser
    }

    fn approve(&self, user_code: &str) {
        let page = self
            .browser()
            .visit(&format!("{}/device?code={user_code}", self.issuer()));
        assert!(
            page.url.contains("deviceComplete"),
            "glewlwyd did not approve: {page:?}"
        );
    }
}
