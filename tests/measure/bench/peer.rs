//! Debian's oidc-agent, signed in at the same provider.

use std::path::Path;

use authd_testkit::{Cmd, Home, Idp, OidcProvider, Process};

pub(crate) const OIDC_TOKEN: &str = "/usr/bin/oidc-token";

pub(crate) struct OidcAgent {
    home: Home,
    pub process: Process,
}

impl OidcAgent {
    pub(crate) fn signed_in(provider: &OidcProvider) -> Self {
        let home = Home::new();
        let socket = home.path("oidc-agent.sock");
        home.set_env("OIDC_SOCK", &socket);
        home.set_env("OIDC_ENCRYPTION_PW", "benchmark");
        home.write(".config/oidc-agent/issuer.config", "");
        let mut process = home
            .command("oidc-agent")
            .words("--console --no-webserver --no-scheme --pw-store -a")
            .arg(&socket)
            .spawn();
        process.wait_until_ready(|| socket.exists());

        // Its prompt goes to stdout, unflushed unless that is line-buffered.
        let mut login = home
            .sh(r#"exec stdbuf -oL oidc-gen "$@" >&2"#)
            .words("oidc-gen corp --client-id cli-secret --client-secret cli-secret --flow device --prompt none --pw-env")
            .words("--redirect-uri http://localhost:8765/callback --no-url-call --confirm-default")
            .args(["--iss", provider.issuer(), "--scope", "openid offline_access"])
            .spawn();
        provider.approve(&login.user_code());
        login.wait().ok();
        Self { home, process }
    }

    /// Asks for a token with `oidc_token`, which is [`OIDC_TOKEN`] or a copy of it.
    pub(crate) fn token(&self, oidc_token: &Path, flags: &str) -> Cmd {
        self.home.command(oidc_token).words(flags).arg("corp")
    }
}
