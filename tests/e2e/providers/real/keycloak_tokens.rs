//! Keycloak: tokens for orgs, audiences and scopes.

use std::collections::BTreeSet;
use std::fs;

use authd_testkit::{Home, Keycloak, Process, Signal, claims, free_port, repository};
use serde_json::json;

use super::{added, added_with_secret, has_scope, org_claim};

fn has_audience(token: &str, audience: &str) -> bool {
    let named = &claims(token)["aud"];
    named == audience
        || named
            .as_array()
            .is_some_and(|all| all.contains(&json!(audience)))
}

/// The line of a manual's page that starts so, without its comment.
#[track_caller]
fn documented(page: &str, start: &str) -> String {
    let text = fs::read_to_string(repository().join(page)).unwrap();
    let line = text
        .lines()
        .find(|line| line.starts_with(start) && !line.contains("NAME"));
    let line = line.unwrap_or_else(|| panic!("{page} has no line that starts with {start:?}"));
    line.split(" #").next().unwrap().trim_end().to_owned()
}

/// Runs a page's `provider add` and `login`, with only the issuer changed.
fn set_up_from(page: &str, keycloak: &Keycloak) -> Home {
    let home = Home::new();
    let add = documented(
        page,
        "auth-client provider add corp https://sso.example.com/realms/corp",
    );
    home.sh(&add.replace("https://sso.example.com/realms/corp", &keycloak.issuer()))
        .ok();

    let mut login = home
        .sh(&documented(page, "auth-client login"))
        .env("BROWSER", "true")
        .spawn();
    authd_testkit::Idp::authorize(keycloak, &login.login_url());
    login.wait().ok();
    home
}

#[test]
#[ignore = "needs Keycloak; run tests/run"]
fn the_readmes_commands_give_audience_and_org_tokens() {
    let keycloak = Keycloak::start();
    for person in ["alice", "carol"] {
        let home = set_up_from("README.md", &keycloak.person(person));
        let token = home
            .sh(&documented("README.md", "auth-client token"))
            .ok()
            .line();
        assert!(keycloak.accepts(&token));

        let api = authd_testkit::Sandbox::start();
        let curl = documented("README.md", "curl -H @<(auth-client token --audience api");
        let curl = curl.replace("https://api.example.com/", &api.url("/call"));
        home.command("bash").args(["-c", &curl]).ok();
        let sent = api.last("/call");
        let sent = sent.bearer().expect("curl sent no token");
        assert!(keycloak.accepts(sent) && has_audience(sent, "api"));

        home.sh(&documented("README.md", "auth-client profile add prod"))
            .ok();
        assert_eq!(org_claim(&home.token("")), json!(["acme"]));
        assert_eq!(org_claim(&home.token("--audience api")), json!(["acme"]));
    }
}

#[test]
#[ignore = "needs Keycloak; run tests/run"]
fn the_manuals_steps_give_two_orgs_from_one_sign_in_and_refuse_a_third() {
    let keycloak = Keycloak::start();
    let home = set_up_from("docs/providers.md", &keycloak);

    for _ in 0..2 {
        for org in ["acme", "beta"] {
            let token = home.token(&format!("--org {org}"));
            assert!(keycloak.accepts(&token));
            assert_eq!(org_claim(&token), json!([org]));
        }
        home.client("token --org gamma").fails(4, "gamma");
        home.client("token --org unheard-of").fails(4, "unheard-of");
        home.stop_daemon(Signal::KILL);
    }

    home.client("orgs")
        .ok()
        .prints("acme")
        .prints("beta")
        .lacks("gamma");
    assert_eq!(keycloak.events("LOGIN"), 1);
}

#[test]
#[ignore = "needs Keycloak; run tests/run"]
fn someone_who_names_offline_access_is_told_of_the_pin_and_its_cure() {
    let keycloak = Keycloak::start();
    let scopes = "--scope openid --scope offline_access --scope organization:*";
    let home = added(&keycloak.issuer(), &format!("--client-id cli {scopes}"));

    home.login(&keycloak, "").says("only the first");
    assert_eq!(org_claim(&home.token("--org acme")), json!(["acme"]));
    home.client("token --org beta").fails(4, "offline_access");

    home.set_config(home.config().replace("\"offline_access\", ", ""));
    home.login(&keycloak, "").lacks("only the first");
    for org in ["acme", "beta"] {
        assert_eq!(
            org_claim(&home.token(&format!("--org {org}"))),
            json!([org])
        );
    }
}

#[test]
#[ignore = "needs Keycloak; run tests/run"]
fn a_confidential_client_gets_org_tokens_with_no_preset_named() {
    let keycloak = Keycloak::start();
    let home = added_with_secret(&keycloak.issuer(), "web", "");
    home.login(&keycloak, "");

    assert_eq!(org_claim(&home.token("--org acme")), json!(["acme"]));
}

#[test]
#[ignore = "needs Keycloak; run tests/run"]
fn an_audience_that_a_scope_adds_is_asked_for_at_login() {
    let keycloak = Keycloak::start();
    let home = Home::signed_in(&keycloak, "");
    home.client("token --audience reports")
        .fails(2, "auth-client login corp --audience reports");

    home.login(&keycloak, "--audience reports");
    assert!(has_audience(&home.token("--audience reports"), "reports"));

    let token = home.token("--org acme --audience reports");
    assert!(has_audience(&token, "reports"));
    assert_eq!(org_claim(&token), json!(["acme"]));
}

#[test]
#[ignore = "needs Keycloak; run tests/run"]
fn a_confidential_client_exchanges_for_audiences_and_orgs() {
    let keycloak = Keycloak::start();
    let home = added_with_secret(
        &keycloak.issuer(),
        "web",
        "--set exchange.kind=token-exchange",
    );
    home.login(&keycloak, "--scope reports");

    for audience in ["api", "reports"] {
        assert_eq!(
            claims(&home.token(&format!("--audience {audience}")))["aud"],
            audience
        );
    }
    for org in ["acme", "beta"] {
        let token = home.token(&format!("--org {org} --audience reports"));
        assert_eq!(org_claim(&token), json!([org]));
        assert_eq!(claims(&token)["aud"], "reports");
    }

    home.client("token --org gamma").fails(4, "gamma");
    assert!(keycloak.events("TOKEN_EXCHANGE") >= 4);
}

#[test]
#[ignore = "needs Keycloak; run tests/run"]
fn a_scope_is_refused_until_a_login_adds_it_and_then_narrows_online_and_offline() {
    let keycloak = Keycloak::start();
    for (person, is_offline) in [("alice", false), ("carol", true)] {
        let keycloak = keycloak.person(person);
        let home = Home::signed_in(&keycloak, "");
        home.client("token --scope read --format json")
            .fails(4, "auth-client login corp --scope read");

        home.login(&keycloak, "--scope read --scope write");
        home.login(&keycloak, "");
        let whole = home.token("");
        assert!(has_scope(&whole, "write"));
        assert_eq!(has_scope(&whole, "offline_access"), is_offline);

        let narrow = home.token("--scope read");
        assert!(has_scope(&narrow, "read") && !has_scope(&narrow, "write"));
        assert!(has_scope(&home.token("--force-refresh"), "write"));
        assert_eq!(org_claim(&home.token("--org acme")), json!(["acme"]));
    }
}

#[test]
#[ignore = "needs Keycloak; run tests/run"]
fn a_hundred_callers_never_trip_reuse_detection() {
    let keycloak = Keycloak::start();
    let home = Home::signed_in(&keycloak, "keep_warm = 0");
    home.stop_daemon(Signal::KILL);
    let _daemon = home.daemon();

    let selections = ["", "--org acme", "--org beta"].iter().cycle().take(100);
    let mut callers: Vec<Process> = selections
        .map(|flags| home.client("token").words(flags).spawn())
        .collect();
    let tokens: BTreeSet<String> = callers.iter_mut().map(|it| it.wait().ok().line()).collect();

    assert_eq!(tokens.len(), 3);
    assert!(tokens.iter().all(|token| keycloak.accepts(token)));
    assert_eq!(keycloak.events("REFRESH_TOKEN"), 3);
    assert_eq!(keycloak.events("REFRESH_TOKEN_ERROR"), 0);

    // The control: this realm does end a login whose refresh token comes twice.
    let used = super::stored_refresh_token(&home);
    home.token("--force-refresh");
    let form = [
        ("grant_type", "refresh_token"),
        ("client_id", "cli"),
        ("refresh_token", &used),
    ];
    let endpoint = format!("{}/protocol/openid-connect/token", keycloak.issuer());
    let replayed = authd_testkit::Page::fetch(authd_testkit::http().post(endpoint).form(&form));
    assert_eq!(replayed.json()["error"], "invalid_grant");
    home.client("token --force-refresh")
        .fails(3, "auth-client login");
}

#[test]
#[ignore = "needs Keycloak; run tests/run"]
fn verify_reads_its_groups() {
    let keycloak = Keycloak::start();
    let trust = format!(
        "[trust.corp]\nissuer = '{}'\naudiences = ['api']\nadmin_group = '/admins'",
        keycloak.issuer()
    );

    for (person, groups) in [("alice", json!(["/admins"])), ("carol", json!([]))] {
        let home = Home::with_provider(&keycloak, &trust);
        home.login(&keycloak.person(person), "--scope groups");

        let bearer = home.client("verify").stdin(home.token("")).ok().json();
        assert_eq!(bearer["groups"], groups);
        assert_eq!(bearer["admin"], person == "alice");
    }
}

#[test]
#[ignore = "needs Keycloak; run tests/run"]
fn auth_exchange_in_front_of_it_mints_tokens_for_its_own_orgs() {
    let keycloak = Keycloak::start();
    let address = format!("127.0.0.1:{}", free_port());
    let config = format!(
        "listen = '{address}'\nissuer = 'http://{address}'\naudience = 'billing'\n\
         [client]\ntrust = 'corp'\nclient_id = 'cli'\nscopes = ['openid', 'email', 'groups']\n\
         [trust.corp]\nissuer = '{}'\naudiences = ['api']\n\
         [org.research]\nmembers = [{{ trust = 'corp', group = '/admins' }}]\n\
         [org.sales]\nmembers = [{{ trust = 'corp', group = '/sales' }}]\n",
        keycloak.issuer()
    );
    let server = Home::new();
    server.write("auth-exchange.toml", config);
    let mut service = server
        .program("auth-exchange", "serve --config auth-exchange.toml")
        .spawn();
    service.stderr_line("listening on ");

    let home = added(&format!("http://{address}"), "");
    home.login(&keycloak, "");
    assert!(has_scope(&home.token(""), "offline_access"));

    home.client("orgs").ok().prints("research").lacks("acme");
    let minted = claims(&home.token("--org research"));
    assert_eq!(minted["org_id"], "research");
    assert_eq!(minted["aud"], "billing");
    home.client("token --org sales").fails(4, "sales");
}
