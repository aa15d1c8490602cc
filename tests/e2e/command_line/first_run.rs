//! `login` at a terminal with nothing configured.

use authd_testkit::{Home, Idp, Keycloak, Reply, Sandbox, Terminal, claims};
use serde_json::json;

/// Approves the login whose URL the terminal shows, and gives the page that the browser ends on.
fn approve(terminal: &mut Terminal, idp: &dyn Idp) -> String {
    let url = format!("http{}", terminal.rest_of_line("\nhttp"));
    idp.authorize(&url).body
}

fn answer(terminal: &mut Terminal, question: &str, answer: &str) {
    terminal.expect(question);
    terminal.send(&format!("{answer}\n"));
}

#[test]
fn it_asks_for_a_url_until_one_works_and_goes_on_to_a_first_token() {
    let (sandbox, home) = (Sandbox::start(), Home::new());
    let mut terminal = Terminal::run(home.client("login --no-browser"));

    answer(&mut terminal, "URL: ", &sandbox.url("/nowhere"));
    terminal.expect("has no OpenID Connect");
    answer(&mut terminal, "URL: ", sandbox.issuer());
    terminal.expect("redirect URI http://127.0.0.1/callback");
    answer(&mut terminal, "client id: ", "cli");

    let page = approve(&mut terminal, &sandbox);
    assert!(page.contains("signed in to main as alice"), "{page}");
    terminal.expect("your first token is ready");
    assert!(terminal.wait().success());

    let token = home.token("");
    assert!(sandbox.accepts(&token).is_some() && !terminal.screen().contains(&token));
}

#[test]
fn its_argument_is_the_new_providers_name_or_its_url() {
    let sandbox = Sandbox::start();

    for (argument, name) in [("work", "work"), (sandbox.issuer(), "main")] {
        let home = Home::new();
        let mut terminal = Terminal::run(home.client("login --no-browser").arg(argument));
        if argument == name {
            answer(&mut terminal, "URL: ", sandbox.issuer());
        }
        answer(&mut terminal, "client id: ", "cli");
        approve(&mut terminal, &sandbox);

        assert!(terminal.wait().success());
        home.token(&format!("--provider {name}"));
    }
}

#[test]
fn giving_up_leaves_nothing_behind_and_a_script_is_never_asked() {
    let (sandbox, home) = (Sandbox::start(), Home::new());
    let without_client = format!("{}\n\n", sandbox.issuer());

    for (keys, code) in [("\n", 2), ("\x04", 2), ("\x03", 130), (&without_client, 2)] {
        let mut terminal = Terminal::run(home.client("login"));
        terminal.expect("URL: ");
        terminal.send(keys);
        assert_eq!(terminal.wait().code(), Some(code), "{keys:?}");
    }

    let script = home.client("login").stdin(sandbox.issuer());
    script.fails(2, "auth-client provider add").lacks("URL: ");
    assert!(!home.config_path().exists());
}

#[test]
fn the_picker_offers_the_chosen_orgs_workspaces() {
    let sandbox = Sandbox::start();
    for (path, list) in [
        ("/me/orgs", json!([{"id": "acme"}, {"id": "beta"}])),
        ("/beta/spaces", json!([{"id": "dev"}, {"id": "live"}])),
    ] {
        sandbox.route(path, move |_, _| Reply::json(200, list.clone()));
    }
    let keys = format!(
        "orgs.url = '{0}/me/orgs'\nworkspaces.url = '{0}/{{org}}/spaces'",
        sandbox.issuer()
    );

    for (choice, workspace) in [("2", json!("live")), ("", json!(null))] {
        let home = Home::with_provider(&sandbox, &keys);
        let mut terminal = Terminal::run(home.client("login --no-browser"));
        approve(&mut terminal, &sandbox);
        answer(&mut terminal, "save an org", "beta");
        answer(&mut terminal, "and a workspace? [1-2", choice);
        assert!(terminal.wait().success());

        let token = home.client("token --format json").ok().json();
        assert_eq!(
            [&token["org"], &token["workspace"]],
            [&json!("beta"), &workspace]
        );
    }
}

#[test]
fn a_name_on_the_browsers_page_stays_text() {
    let sandbox = Sandbox::start();
    sandbox.edit_id_claims(|claims| claims["email"] = json!("<script>@example.test"));
    let home = Home::with_provider(&sandbox, "");

    let mut login = home.client("login --no-browser").spawn();
    let page = sandbox.authorize(&login.login_url()).body;
    assert!(page.contains("as &lt;script&gt;@example.test"), "{page}");
    login.wait().ok();
}

#[test]
#[ignore = "needs Keycloak; run tests/run"]
fn keycloak_is_set_up_from_its_issuer_and_a_client_id() {
    let (keycloak, home) = (Keycloak::start(), Home::new());
    let mut terminal = Terminal::run(home.client("login --no-browser"));

    answer(&mut terminal, "URL: ", &keycloak.issuer());
    answer(&mut terminal, "client id: ", "cli");
    terminal.expect("applied the preset `keycloak`");
    assert!(approve(&mut terminal, &keycloak).contains("as alice"));
    answer(&mut terminal, "save an org", "acme");

    terminal.expect("your first token for acme is ready");
    assert!(terminal.wait().success());
    assert_eq!(claims(&home.token(""))["organization"], json!(["acme"]));
}
