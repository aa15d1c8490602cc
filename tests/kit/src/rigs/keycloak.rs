//! Keycloak, from Maven.

use std::sync::{LazyLock, Mutex};

use reqwest::Method;
use serde_json::{Value, json};

use super::server::SharedServer;
use crate::util::lock;
use crate::{Browser, Idp, Page, http, wait_for};

const DEVICE_FLOW: &str = "oauth2.device.authorization.grant.enabled";

static SERVER: LazyLock<Server> = LazyLock::new(Server::start);

/// A realm of its own on the one Keycloak that a test process shares. Reuse detection is on.
///
/// | Person | Orgs | |
/// |---|---|---|
/// | `alice` | `acme`, `beta` | In the group `/admins` |
/// | `bob` | | May not have offline tokens |
/// | `carol` | `acme` | |
/// | `dave` | | |
///
/// Nobody is in the org `gamma`. A password is `NAME-password`, and a client's secret `ID-secret`.
///
/// | Client | |
/// |---|---|
/// | `cli` | Public, with the device flow |
/// | `strict` | Public; requires pushed authorization requests |
/// | `web` | Confidential, with the device flow and token exchange |
/// | `robot` | A service account |
/// | `api`, `reports` | Audiences |
///
/// Every token names the audience `api`. The optional scopes are `read`, `write`, `groups`, and
/// `reports`, which adds that audience.
#[derive(Clone)]
pub struct Keycloak {
    realm: String,
    person: String,
    client: String,
}

impl Keycloak {
    /// Makes a new realm, in which `alice` signs in to `cli`. The first call starts the server.
    pub fn start() -> Self {
        let keycloak = Self {
            realm: SERVER.add_realm(),
            person: "alice".into(),
            client: "cli".into(),
        };
        keycloak.add_scopes();
        keycloak.add_clients();
        keycloak.add_people();
        keycloak
    }

    /// The same realm, with another person at the browser.
    pub fn person(&self, name: &str) -> Self {
        Self {
            person: name.into(),
            ..self.clone()
        }
    }

    /// The same realm, with another client in its provider table.
    pub fn client(&self, id: &str) -> Self {
        Self {
            client: id.into(),
            ..self.clone()
        }
    }

    /// The realm's issuer.
    pub fn issuer(&self) -> String {
        format!("{}/realms/{}", SERVER.process.base, self.realm)
    }

    /// Changes settings of the realm, such as `accessTokenLifespan`, which starts at 300 seconds.
    pub fn set(&self, settings: &Value) {
        self.put("", settings);
    }

    /// Adds a client with the secret `ID-secret` and authd's redirect URI, and these `settings`.
    pub fn add_client(&self, id: &str, settings: &Value) {
        let mut client = json!({
            "clientId": id,
            "secret": format!("{id}-secret"),
            "redirectUris": ["http://127.0.0.1/callback"],
        });
        for (name, value) in settings.as_object().unwrap() {
            client[name] = value.clone();
        }
        self.post("/clients", &client);
    }

    /// Whether the token is live, by introspection.
    pub fn accepts(&self, token: &str) -> bool {
        let url = format!("{}/protocol/openid-connect/token/introspect", self.issuer());
        let request = http()
            .post(url)
            .basic_auth("api", Some("api-secret"))
            .form(&[("token", token)]);
        Page::fetch(request).json()["active"] == true
    }

    /// How many events of a type the realm has had, such as `REFRESH_TOKEN` or `REFRESH_TOKEN_ERROR`.
    pub fn events(&self, kind: &str) -> usize {
        let events = self.get(&format!("/events?type={kind}&max=1000000"));
        events.as_array().unwrap().len()
    }

    /// Reads from the realm's admin API.
    #[track_caller]
    pub fn get(&self, path: &str) -> Value {
        self.admin(Method::GET, path, &Value::Null).json()
    }

    /// Makes something with the realm's admin API, and returns its id.
    #[track_caller]
    pub fn post(&self, path: &str, body: &Value) -> String {
        let page = self.admin(Method::POST, path, body);
        let id = page.header("location").rsplit('/').next();
        id.unwrap_or_default().to_owned()
    }

    /// Changes something with the realm's admin API.
    #[track_caller]
    pub fn put(&self, path: &str, body: &Value) {
        self.admin(Method::PUT, path, body);
    }

    #[track_caller]
    fn admin(&self, method: Method, path: &str, body: &Value) -> Page {
        SERVER.admin(method, &format!("/{}{path}", self.realm), body)
    }

    fn add_scopes(&self) {
        let groups = mapper(
            "oidc-group-membership-mapper",
            json!({"claim.name": "groups", "full.path": "true", "id.token.claim": "true"}),
        );
        let audience = |client: &str| {
            mapper(
                "oidc-audience-mapper",
                json!({"included.client.audience": client}),
            )
        };

        for (name, kind, mappers) in [
            ("read", "optional", json!([])),
            ("write", "optional", json!([])),
            ("groups", "optional", groups),
            ("api", "default", audience("api")),
            ("reports", "optional", audience("reports")),
        ] {
            let scope =
                json!({"name": name, "protocol": "openid-connect", "protocolMappers": mappers});
            let id = self.post("/client-scopes", &scope);
            self.put(&format!("/default-{kind}-client-scopes/{id}"), &Value::Null);
        }
    }

    fn add_clients(&self) {
        let cli = json!({DEVICE_FLOW: "true", "pkce.code.challenge.method": "S256"});
        let strict = json!({"require.pushed.authorization.requests": "true"});
        let web = json!({DEVICE_FLOW: "true", "standard.token.exchange.enabled": "true"});

        self.add_client("api", &json!({}));
        self.add_client("reports", &json!({}));
        self.add_client("cli", &json!({"publicClient": true, "attributes": cli}));
        self.add_client(
            "strict",
            &json!({"publicClient": true, "attributes": strict}),
        );
        self.add_client("web", &json!({"attributes": web}));
        self.add_client("robot", &json!({"serviceAccountsEnabled": true}));
    }

    fn add_people(&self) {
        let alice = self.add_person("alice", &["/admins"]);
        let bob = self.add_person("bob", &[]);
        let carol = self.add_person("carol", &[]);
        self.add_person("dave", &[]);

        // The default roles include the one for offline tokens.
        let default_roles = self.get(&format!("/roles/default-roles-{}", self.realm));
        let roles_of_bob = format!("/users/{bob}/role-mappings/realm");
        self.admin(Method::DELETE, &roles_of_bob, &json!([default_roles]));

        self.add_org("acme", &[&alice, &carol]);
        self.add_org("beta", &[&alice]);
        self.add_org("gamma", &[]);
    }

    fn add_person(&self, name: &str, groups: &[&str]) -> String {
        let person = json!({
            "username": name,
            "enabled": true,
            "email": format!("{name}@example.test"),
            "emailVerified": true,
            "firstName": name,
            "lastName": "Test",
            "groups": groups,
            "credentials": [{"type": "password", "value": format!("{name}-password")}],
        });
        self.post("/users", &person)
    }

    fn add_org(&self, name: &str, members: &[&str]) {
        let domains = json!([{"name": format!("{name}.test")}]);
        let org = json!({"name": name, "alias": name, "enabled": true, "domains": domains});
        let id = self.post("/organizations", &org);

        for member in members {
            self.post(&format!("/organizations/{id}/members"), &json!(member));
        }
    }
}

impl Idp for Keycloak {
    fn provider_table(&self, name: &str) -> String {
        format!(
            "[provider.{name}]\npreset = \"keycloak\"\nissuer = \"{}\"\nclient_id = \"{}\"\n",
            self.issuer(),
            self.client
        )
    }

    fn browser(&self) -> Browser {
        Browser::new()
            .typing("username", &self.person)
            .typing("password", &format!("{}-password", self.person))
    }

    fn approve(&self, user_code: &str) {
        let url = format!("{}/device?user_code={user_code}", self.issuer());
        let page = self.browser().visit(&url);
        assert!(
            page.body.contains("Device Login Successful"),
            "Keycloak did not approve: {page:?}"
        );
    }
}

/// The server, and the way into its admin API.
struct Server {
    process: SharedServer,
    client: reqwest::blocking::Client,
    admin_token: String,
    /// How many realms there are. Keycloak cannot make two at once.
    realms: Mutex<u32>,
}

impl Server {
    fn start() -> Self {
        let mut server = Self {
            process: SharedServer::start("keycloak.sh", &[], "/realms/master"),
            client: http(),
            admin_token: String::new(),
            realms: Mutex::new(0),
        };

        // The administrator's first token lasts a minute, and the second a day.
        let day = 24 * 3600;
        let lifetimes = json!({
            "accessTokenLifespan": day,
            "ssoSessionIdleTimeout": day,
            "ssoSessionMaxLifespan": day,
        });
        server.sign_in();
        server.admin(Method::PUT, "/master", &lifetimes);
        server.sign_in();
        server
    }

    fn sign_in(&mut self) {
        let url = format!(
            "{}/realms/master/protocol/openid-connect/token",
            self.process.base
        );
        let form = [
            ("grant_type", "password"),
            ("client_id", "admin-cli"),
            ("username", "admin"),
            ("password", "admin"),
        ];

        // The administrator is made a moment after the realm.
        let page = wait_for("Keycloak's administrator", || {
            Some(Page::fetch(self.client.post(&url).form(&form))).filter(|page| page.status == 200)
        });
        self.admin_token = page.json()["access_token"].as_str().unwrap().into();
    }

    fn add_realm(&self) -> String {
        let mut realms = lock(&self.realms);
        *realms += 1;

        let name = format!("corp{realms}");
        let realm = json!({
            "realm": name,
            "enabled": true,
            "organizationsEnabled": true,
            "revokeRefreshToken": true,
            "eventsEnabled": true,
            "enabledEventTypes": [
                "LOGIN", "CODE_TO_TOKEN", "CODE_TO_TOKEN_ERROR", "REFRESH_TOKEN",
                "REFRESH_TOKEN_ERROR", "TOKEN_EXCHANGE", "REVOKE_GRANT",
            ],
            "accessTokenLifespan": 300,
            "oauth2DevicePollingInterval": 1,
            "passwordPolicy": "hashAlgorithm(pbkdf2-sha256) and hashIterations(1)",
            "groups": [{"name": "admins"}],
        });
        self.admin(Method::POST, "", &realm);
        name
    }

    #[track_caller]
    fn admin(&self, method: Method, path: &str, body: &Value) -> Page {
        let url = format!("{}/admin/realms{path}", self.process.base);
        let mut request = self
            .client
            .request(method, url)
            .bearer_auth(&self.admin_token);
        if !body.is_null() {
            request = request.json(body);
        }

        let page = Page::fetch(request);
        assert!(page.status < 300, "Keycloak's admin API refused: {page:?}");
        page
    }
}

/// A scope's list of one mapper, which writes to the access token.
fn mapper(kind: &str, mut config: Value) -> Value {
    config["access.token.claim"] = "true".into();
    json!([{"name": kind, "protocol": "openid-connect", "protocolMapper": kind, "config": config}])
}
