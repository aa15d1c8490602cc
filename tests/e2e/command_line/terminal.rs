//! What a person sees and types, on a real pseudo-terminal.

use authd_testkit::{Home, Idp, On, Reply, Sandbox, Terminal, claims};
use serde_json::json;

const CTRL_C: &str = "\x03";

/// A provider with no orgs to offer, so that a login ends by itself.
fn sandbox_without_orgs() -> Sandbox {
    let sandbox = Sandbox::start();
    sandbox.route("/me/orgs", |_, _| Reply::status(404));
    sandbox
}

#[test]
fn a_device_login_shows_a_spinner_with_the_time_left() {
    let sandbox = sandbox_without_orgs();
    let home = Home::with_provider(&sandbox, "");
    let mut terminal = Terminal::run(home.client("login"));
    let code = terminal.rest_of_line("code: ");
    terminal.expect("waiting for approval, 9:");
    sandbox.approve(&code);
    terminal.expect("\x1b[2Ksigned in to corp");
    assert!(terminal.wait().success());
}

#[test]
fn ctrl_c_cancels_a_login() {
    let sandbox = Sandbox::start();
    let home = Home::with_provider(&sandbox, "");
    for (flags, waiting) in [
        ("--device", "waiting for approval"),
        ("--no-browser", "paste"),
    ] {
        let mut terminal = Terminal::run(home.client("login").words(flags));
        terminal.expect(waiting);
        terminal.send(CTRL_C);
        assert_eq!(terminal.wait().code(), Some(130));
    }
    home.client("token").fails(3, "login");
}

#[test]
fn a_browser_is_opened_and_a_broken_one_falls_back_to_pasting() {
    let sandbox = sandbox_without_orgs();
    let home = Home::with_provider(&sandbox, "");
    let browser = home.script(
        "my browser",
        "echo \"$1\" >url.tmp && mv url.tmp url; exit 1",
    );
    let mut terminal = Terminal::run(home.client("login").env("BROWSER", browser));
    terminal.expect("no browser could be opened");
    let url = std::fs::read_to_string(home.path("url")).unwrap();

    terminal.send("not a URL\n");
    terminal.expect("paste the whole URL");
    terminal.send(&format!("{}\n", sandbox.browser().callback_url(url.trim())));
    terminal.expect("signed in to corp");
    assert!(terminal.wait().success());
}

#[test]
fn a_password_is_not_shown_and_can_be_corrected() {
    let sandbox = sandbox_without_orgs();
    let home = Home::with_provider(&sandbox, "");
    let mut terminal = Terminal::run(home.client("dev-login --username alice"));
    terminal.expect("password (hidden): ");
    terminal.send("alice-passwort\x7fd\n");
    terminal.expect("signed in to corp");
    assert!(terminal.wait().success() && !terminal.screen().contains("alice-pass"));
}

#[test]
fn a_pasted_token_may_be_longer_than_a_terminal_line() {
    let sandbox = sandbox_without_orgs();
    let home = Home::with_provider(&sandbox, "");
    let token = "t".repeat(16 * 1024);
    let mut terminal = Terminal::run(home.client("login --token-stdin"));
    terminal.expect("token (hidden): ");
    terminal.send(&format!("{token}\n"));
    assert!(terminal.wait().success());
    assert_eq!(home.token(""), token);
}

#[test]
fn a_missing_secret_is_asked_for() {
    let sandbox = sandbox_without_orgs();
    let home = Home::new();
    home.set_config(
        sandbox.provider_table("corp").replace("\"cli\"", "\"svc\"")
            + "method = \"client-credentials\"\n",
    );
    home.client("login").fails(2, "--secret-stdin");

    let mut terminal = Terminal::run(home.client("login"));
    terminal.expect("secret (hidden): ");
    terminal.send("svc-secret\n");
    assert!(terminal.wait().success() && !terminal.screen().contains("svc-secret"));
    assert_eq!(sandbox.count(On::ClientCredentials), 1);
}

#[test]
fn ctrl_c_at_a_hidden_prompt_restores_the_terminal() {
    let home = Home::new();
    let mut terminal = Terminal::run(home.client("lock"));
    terminal.expect("passphrase (hidden): ");
    assert!(!terminal.is_normal());
    terminal.send(&format!("half{CTRL_C}"));
    assert_eq!(terminal.wait().code(), Some(130));
}

#[test]
fn lock_asks_twice() {
    let home = Home::new();
    for (again, lock_code, status_code) in [("typo\n", 2, 0), ("words\n", 0, 6)] {
        let mut terminal = Terminal::run(home.client("lock"));
        terminal.expect("passphrase (hidden): ");
        terminal.send("words\n");
        terminal.expect("again (hidden): ");
        terminal.send(again);
        assert_eq!(terminal.wait().code(), Some(lock_code));
        assert_eq!(home.client("status").run().code(), Some(status_code));
    }
    home.client("unlock --passphrase-stdin")
        .stdin("words\n")
        .ok();
}

#[test]
fn the_first_login_offers_to_save_an_org() {
    let sandbox = Sandbox::start();
    let orgs = json!([{"id": "acme", "name": "Acme\x1b[2J"}, {"id": "beta"}]);
    sandbox.route("/me/orgs", move |_, _| Reply::json(200, orgs.clone()));
    let home = Home::with_provider(
        &sandbox,
        &format!(
            "[provider.corp.orgs]\nurl = \"{}\"",
            sandbox.url("/me/orgs")
        ),
    );
    let login = |answers: &[&str]| {
        let mut terminal = Terminal::run(home.client("login --no-browser"));
        sandbox
            .browser()
            .visit(&format!("http{}", terminal.rest_of_line("\nhttp")));
        for answer in answers {
            terminal.expect("Enter to skip]: ");
            terminal.send(answer);
        }
        assert!(terminal.wait().success() && !terminal.screen().contains("\x1b[2J"));
    };

    login(&["\n"]);
    assert_eq!(home.client("profile list --json").ok().json(), json!([]));
    login(&["7\n", "2\n"]);
    assert_eq!(claims(&home.token(""))["org_id"], "beta");
    login(&[]);
}

#[test]
fn a_supervised_command_gets_ctrl_c_and_decides_for_itself() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(
        &sandbox,
        "[profile.acme]\nprovider = \"corp\"\norg = \"acme\"",
    );
    let script = "trap 'auth-client token --profile acme >/dev/null && exit 9' INT; echo ready; while :; do sleep 0.05; done";
    let mut terminal = Terminal::run(home.client("exec --only acme -- sh -c").arg(script));
    terminal.expect("ready");
    terminal.send(CTRL_C);
    assert_eq!(terminal.wait().code(), Some(9));
}
