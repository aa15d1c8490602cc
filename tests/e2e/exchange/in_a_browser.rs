//! A person's whole visit: Chromium, the manual's nginx config, and real Keycloak.

use authd_testkit::{Keycloak, On, Reply, Sandbox, claims};
use serde_json::{Value, json};

use super::chromium::Chromium;
use super::proxy::{Proxy, Server};
use super::service::*;
use super::visitor::SESSION_COOKIE;

/// Alice is in `acme` by her group at Keycloak, and in `beta` by being in any group.
const ORGS: &str = r#"
[org.acme]
name = "Acme Corp"
members = [{ trust = "corp", group = "/admins", roles = "admin" }]

[org.beta]
name = "Beta & <b>Sons</b>"
members = [{ trust = "corp", group = "/" }]

[org.gamma]
name = "Gamma"
"#;

/// A web app that shows whom the proxy says it is serving.
fn web_app() -> Sandbox {
    let app = Sandbox::start();
    app.route(On::Any, |_, request| {
        let [org, roles] =
            ["x-auth-org", "x-auth-roles"].map(|it| request.header(it).unwrap_or("none"));
        let page = format!(
            "<h1>{} {} in {org} as {roles}</h1>\
             <a href=/auth/login>Switch</a> <a href=/auth/logout>Leave</a>",
            request.method, request.path
        );
        Reply::html(200, &page)
    });
    app
}

/// Makes the client as docs/providers.md says, with its mappers for groups and the audience.
fn add_client(keycloak: &Keycloak, id: &str, mut settings: Value) {
    settings["protocolMappers"] = json!([
        {
            "name": "groups", "protocol": "openid-connect",
            "protocolMapper": "oidc-group-membership-mapper",
            "config": {
                "claim.name": "groups", "full.path": "true",
                "id.token.claim": "true", "access.token.claim": "true",
            },
        },
        {
            "name": "audience", "protocol": "openid-connect",
            "protocolMapper": "oidc-audience-mapper",
            "config": {"included.custom.audience": "auth-exchange", "access.token.claim": "true"},
        },
    ]);
    keycloak.add_client(id, &settings);
}

fn rename_alice(keycloak: &Keycloak, first_name: &str) {
    // Keycloak's own rule against odd names is one that an administrator may drop.
    let mut profile = keycloak.get("/users/profile");
    for attribute in profile["attributes"].as_array_mut().unwrap() {
        attribute["validations"] = json!({});
    }
    keycloak.put("/users/profile", &profile);

    let mut alice = keycloak.get("/users?username=alice")[0].take();
    alice["firstName"] = json!(first_name);
    keycloak.put(&format!("/users/{}", alice["id"].as_str().unwrap()), &alice);
}

#[test]
#[ignore = "needs Keycloak; run tests/run"]
fn keycloaks_mappers_give_a_script_its_groups_and_audience() {
    let keycloak = Keycloak::start();
    add_client(&keycloak, "mapped", json!({"publicClient": true}));
    let trust = trust_table("corp", &keycloak.issuer(), "auth-exchange");
    let service = Service::from_config(&format!("client.client_id = 'mapped'\n{trust}{ORGS}"));

    let home = authd_testkit::Home::new();
    home.client("provider add corp").arg(&service.url).ok();
    home.login(&keycloak, "corp");
    assert_eq!(claims(&home.token("--org acme"))["roles"], json!(["admin"]));
    home.client("token --org gamma").fails(4, "not a member");
}

/// Leaves a picture of each page in `target/tmp`.
#[test]
#[ignore = "needs Keycloak, nginx and Chromium; run tests/run"]
fn a_person_signs_in_picks_and_switches_org_and_signs_out() {
    let keycloak = Keycloak::start();
    rename_alice(&keycloak, "<i>Alice</i>");
    let app = web_app();

    let trust = trust_table("corp", &keycloak.issuer(), "auth-exchange");
    let service = Service::from_config(&format!("{trust}{ORGS}"));
    let browser_table = documented("browser-sessions.md", "toml")[0].replace("\"web\"", "'app'");
    service.home.write("web-secret", "app-secret");
    service
        .home
        .write(CONFIG, service.config() + &browser_table);

    let proxy = Proxy::for_app(Server::Nginx, &service, app.port());
    let redirect_uri = format!("{}/auth/callback", proxy.app);
    service.run("check").ok().prints(&redirect_uri);
    add_client(&keycloak, "app", json!({"redirectUris": [redirect_uri]}));

    let mut chromium = Chromium::start();
    chromium.open(&format!("{}/reports", proxy.app));
    chromium.enter("username", "alice");
    chromium.enter("password", "alice-password");
    chromium.sees("Signed in as <i>Alice</i> Test");
    chromium.click("Acme Corp");
    chromium.sees("GET /reports in acme as admin");

    let cookies = chromium.call("Network.getCookies", &json!({}))["cookies"].take();
    let guards = ["name", "httpOnly", "secure", "sameSite"].map(|it| &cookies[0][it]);
    assert_eq!(json!(guards), json!([SESSION_COOKIE, true, true, "Lax"]));
    assert_eq!(cookies[1], Value::Null);

    let example = &documented("browser-sessions.md", "js")[0];
    let token = chromium.run(&format!(
        "(async () => {{ {example} return access_token }})()"
    ));
    passes(&proxy.call("/orgs/acme/jobs", token.as_str().unwrap()));
    let posted = chromium.run("fetch('/jobs', {method: 'POST'}).then(it => it.text())");
    assert!(posted.as_str().unwrap().contains("POST /jobs in acme"));

    chromium.click("Switch");
    chromium.sees("Choose an organization");
    chromium.screenshot("picker");
    chromium.click("Beta & <b>Sons</b>");
    chromium.sees("GET / in beta as none");
    assert_eq!(keycloak.events("LOGIN"), 1);

    // Another port of the same host is the same site, so the browser does send the cookie.
    chromium.open(&format!("{}/healthz", proxy.auth));
    chromium.sees("ok");
    chromium.run(&format!(
        "const form = document.body.appendChild(document.createElement('form'));
         Object.assign(form, {{method: 'POST', action: '{}/auth/logout'}}).submit()",
        proxy.app
    ));
    chromium.sees("cross_origin");
    chromium.screenshot("refusal");

    chromium.open(&proxy.app);
    chromium.sees("GET / in beta");
    chromium.click("Leave");
    chromium.sees("Sign out?");
    chromium.click("Sign out");
    chromium.sees("You are signed out");
    chromium.screenshot("signed-out");

    chromium.click("Sign in again");
    chromium.sees("re-authenticate");
}
