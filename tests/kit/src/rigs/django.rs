//! django-oauth-toolkit, from PyPI.

use std::sync::LazyLock;

use serde_json::Value;

use super::server::SharedServer;
use crate::{Browser, Idp, Page, http};

static SERVER: LazyLock<Django> = LazyLock::new(|| Django {
    server: SharedServer::start("django.sh", &[], "/o/.well-known/openid-configuration"),
});

/// The one Django site that a test process shares, with the user `alice` and opaque tokens.
///
/// Its public clients are `cli`, for the browser, and `tv`, for the device flow. `web` and the service
/// account `robot` have the secret `ID-secret`. The scopes are `openid`, `read` and `write`. A refresh
/// revokes the last access token, and one that narrows also narrows the refresh token.
pub struct Django {
    server: SharedServer,
}

impl Django {
    /// The server, which the first call starts.
    pub fn shared() -> &'static Self {
        &SERVER
    }

    /// Its issuer.
    pub fn issuer(&self) -> String {
        format!("{}/o", self.server.base)
    }

    /// The `user` and sorted `scopes` that its API sees in a token, if the token is live.
    pub fn inspect(&self, token: &str) -> Option<Value> {
        let url = format!("{}/api", self.server.base);
        let page = Page::fetch(http().get(url).bearer_auth(token));
        (page.status == 200).then(|| page.json())
    }

    /// Whether the token is live.
    pub fn accepts(&self, token: &str) -> bool {
        self.inspect(token).is_some()
    }
}

impl Idp for Django {
    fn provider_table(&self, name: &str) -> String {
        format!(
            "[provider.{name}]\nissuer = \"{}\"\nclient_id = \"cli\"\n",
            self.issuer()
        )
    }

    fn browser(&self) -> Browser {
        Browser::new()
            .typing("username", "alice")
            .typing("password", "alice-password")
    }

    fn approve(&self, user_code: &str) {
        let mut browser = self.browser().typing("user_code", user_code);
        let page = browser.visit(&format!("{}/device/", self.issuer()));
        assert!(
            page.url.contains("device-grant-status"),
            "Django did not approve: {page:?}"
        );
    }
}
