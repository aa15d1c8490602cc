//! The soak's provider: the sandbox, or Keycloak with the sandbox before it to add the faults.

use std::sync::{Arc, Mutex};
use std::thread;

use authd_testkit::{
    Fault, Home, Keycloak, Keyring, On, Process, Reply, Request, Sandbox, claims, http, unix_now,
    wait_for,
};
use serde_json::json;

/// Four kinds of fault with this chance each make 10%.
const CHANCE_OF_EACH_FAULT: f64 = 0.026;

const SANDBOX_TOKEN_SECONDS: i64 = 2;

/// Keycloak rounds a token's end down to a whole second, so its tokens get longer.
const KEYCLOAK_TOKEN_SECONDS: i64 = 4;

pub(super) struct Provider {
    /// Where the daemon sends its requests for tokens.
    pub front: Sandbox,
    keycloak: Option<Keycloak>,
    /// Held while a request that can rotate the refresh token is processed.
    rotation: Arc<Mutex<Rotation>>,
}

#[derive(Default)]
struct Rotation {
    newest_token: String,
    is_barred: bool,
}

impl Provider {
    pub(super) fn sandbox() -> Self {
        let front = Sandbox::with(|settings| {
            settings.access_ttl = SANDBOX_TOKEN_SECONDS;
            settings.exchanged_ttl = SANDBOX_TOKEN_SECONDS;
        });
        Self::new(front, None)
    }

    pub(super) fn keycloak() -> Self {
        let keycloak = Keycloak::start();
        keycloak.set(&json!({"accessTokenLifespan": KEYCLOAK_TOKEN_SECONDS}));
        Self::new(Sandbox::start(), Some(keycloak))
    }

    pub(super) fn home(&self) -> Home {
        let Some(keycloak) = &self.keycloak else {
            return Home::with_provider(&self.front, "");
        };

        let token_endpoint = self.front.url("/token");
        let keys = format!(
            "scopes = 'openid reports organization:*'\nendpoints.token = '{token_endpoint}'"
        );
        Home::with_provider(keycloak, &keys)
    }

    pub(super) fn sign_in_and_start_failing(&self, home: &Home) {
        match &self.keycloak {
            Some(keycloak) => home.login(keycloak, ""),
            None => home.login(&self.front, ""),
        };

        let faults = [
            Fault::status(503),
            Fault::Reply(Reply::status(429).header("retry-after", "1")),
            Fault::Disconnect,
            Fault::Reply(Reply::html(200, "<html>")),
        ];
        for (seed, fault) in (1..).zip(faults) {
            self.front
                .sometimes(On::Token, CHANCE_OF_EACH_FAULT, seed, fault);
        }
    }

    pub(super) fn audiences(&self) -> &'static [&'static str] {
        match self.keycloak {
            Some(_) => &["api", "reports"],
            None => &["api-0", "api-1", "api-2", "api-3", "api-4"],
        }
    }

    /// Whether a token is unexpired, and for this org alone and this audience.
    pub(super) fn is_good(&self, token: &str, org: &str, audience: &str) -> bool {
        if self.keycloak.is_none() {
            let claims = self.front.accepts(token);
            return claims
                .is_some_and(|claims| claims["org_id"] == org && claims["aud"] == audience);
        }

        let claims = claims(token);
        claims["organization"] == json!([org])
            && claims["aud"]
                .as_array()
                .is_some_and(|audiences| audiences.contains(&json!(audience)))
            && claims["exp"].as_i64() > Some(unix_now())
    }

    /// Kills the daemon, unless the provider has rotated a token that the keyring does not hold
    /// yet. Returns whether it did.
    pub(super) fn kill_outside_the_window(&self, daemon: &mut Process, keyring: &Keyring) -> bool {
        let mut rotation = self.rotation.lock().unwrap();
        if !keyring.holds(&rotation.newest_token) {
            return false;
        }
        daemon.kill();

        // A refresh that the dead daemon had sent must not rotate either.
        rotation.is_barred = true;
        drop(rotation);
        self.front.go_offline();
        self.rotation.lock().unwrap().is_barred = false;
        self.front.go_online();
        true
    }

    /// Whether the login can still be refreshed.
    pub(super) fn is_login_whole(&self, home: &Home) -> bool {
        self.front.heal();
        wait_for("the back-off to end", || {
            let output = home.client("token --force-refresh").run();
            (output.code() != Some(5)).then(|| output.status.success())
        })
    }

    /// How often a spent refresh token came back.
    pub(super) fn reuses(&self) -> usize {
        match &self.keycloak {
            Some(keycloak) => keycloak.events("REFRESH_TOKEN_ERROR"),
            None => self.front.reuses(),
        }
    }

    fn new(front: Sandbox, keycloak: Option<Keycloak>) -> Self {
        let rotation = Arc::<Mutex<Rotation>>::default();
        let behind = keycloak
            .as_ref()
            .map(|keycloak| format!("{}/protocol/openid-connect/token", keycloak.issuer()));

        for grant in [On::Code, On::Refresh] {
            let rotation = rotation.clone();
            let behind = behind.clone();
            front.route(grant, move |sandbox, request| {
                let mut rotation = rotation.lock().unwrap();
                if rotation.is_barred {
                    return Reply::status(503);
                }

                let reply = match &behind {
                    Some(url) => forward(request, url),
                    None => sandbox.handle(request),
                };
                if let Some(token) = reply.body_json()["refresh_token"].as_str() {
                    token.clone_into(&mut rotation.newest_token);
                }
                reply
            });
        }

        Self {
            front,
            keycloak,
            rotation,
        }
    }
}

/// Passes a form on. It takes a thread, since a blocking client cannot run on the sandbox's own.
fn forward(request: &Request, url: &str) -> Reply {
    let post = || {
        let form = http()
            .post(url)
            .header("content-type", "application/x-www-form-urlencoded");
        let response = form.body(request.body.clone()).send().unwrap();
        Reply::text(
            response.status().as_u16(),
            "application/json",
            response.text().unwrap(),
        )
    };
    thread::scope(|scope| scope.spawn(post).join().unwrap())
}
