//! `setup mcp`: from a server's URL to a client that works, and back.

use std::fs;

use authd_testkit::{Cmd, Home, Idp, On, Output, Reply, Sandbox};
use serde_json::{Value, json};

use super::rig::{Relay, request, result};

const CLAUDE_CONFIG: &str = "{\n  \"numStartups\": 3,\n  \"mcpServers\": {}\n}\n";
const CODEX_CONFIG: &str = "# Mine.\nmodel = \"any\"\n";

/// An MCP server that names its issuer and its client, and answers whoever brings a token.
struct Site {
    issuer: Sandbox,
    server: Sandbox,
    url: String,
}

#[test]
fn one_command_leads_from_a_url_to_a_working_relay_and_one_leads_back() {
    let site = Site::start();
    let home = Home::new();
    home.set_config("# Mine.\n");

    let printed = site.sign_in(site.setup(&home, "")).json();
    let entry = json!({"type": "stdio", "command": "authd-mcp", "args": [site.url]});
    assert_eq!(printed, json!({"mcpServers": {"notes": entry}}));

    let lent = format!("exec --only notes -- authd-mcp {}", site.url);
    let mut relay = Relay::of(home.client(&lent));
    relay.send(&request(1, "ping"));
    assert_eq!(relay.finish(), [result(1).to_string()]);
    let sent = site.server.last("/mcp");
    assert!(site.issuer.accepts(sent.bearer().unwrap()).is_some());
    assert_eq!(
        site.issuer.last(On::Authorize).param("resource").unwrap(),
        site.url
    );

    site.setup(&home, "")
        .ok()
        .says("already set up")
        .lacks("signed in");
    home.client("doctor")
        .run()
        .prints("setup mcp notes: gets a token of notes");

    site.setup(&home, "--undo").ok();
    assert_eq!(home.config().trim(), "# Mine.");
    assert!(site.issuer.count(On::Revoke) > 0);
    assert_eq!(home.client("setup list --json").ok().json(), json!([]));
}

#[test]
fn two_clients_share_one_login_until_the_last_is_undone() {
    let site = Site::start();
    let home = Home::new();
    let claude = home.write(".claude.json", CLAUDE_CONFIG);
    let codex = home.write(".codex/config.toml", CODEX_CONFIG);
    let read = |path| fs::read_to_string(path).unwrap();

    site.sign_in(site.setup(&home, "--client claude"));
    site.setup(&home, "--client codex").ok();
    let claudes: Value = serde_json::from_str(&read(&claude)).unwrap();
    assert_eq!(claudes["mcpServers"]["notes"]["args"], json!([site.url]));
    assert!(read(&codex).contains("env_vars = [\"AUTHD_SOCK\""));

    site.setup(&home, "--client claude --undo").ok();
    assert_eq!(read(&claude), CLAUDE_CONFIG);
    home.client("token --url").arg(&site.url).ok();

    home.client("setup --undo --all").ok();
    assert_eq!(read(&codex), CODEX_CONFIG);
    assert_eq!(home.client("provider list --json").ok().json(), json!([]));
}

#[test]
fn a_dry_run_contacts_nothing_and_writes_nothing() {
    let site = Site::start();
    let home = Home::new();

    let plan = site.setup(&home, "--client codex --dry-run").ok();
    plan.prints("provider")
        .prints("host rule")
        .prints(".codex/config.toml");
    assert_eq!(site.server.count(On::Any), 0);
    assert!(!home.config_path().exists() && !home.path(".codex").exists());
}

#[test]
fn an_existing_login_is_used_only_when_it_is_named() {
    let site = Site::start();
    let home = Home::signed_in(&site.issuer, "");
    let config = home.config();
    let setup = || home.client("setup mcp --name corp").arg(&site.url);

    setup().fails(2, "called corp already");
    assert_eq!(home.config(), config);

    setup()
        .words("--provider corp")
        .ok()
        .says("gets the tokens of provider corp");
    setup().arg("--undo").ok();
    assert_eq!(home.config(), config);
    home.token("");
}

#[test]
fn another_server_of_the_same_name_stops_it_before_anything_is_added() {
    let site = Site::start();
    let home = Home::new();
    let theirs = r#"{"mcpServers": {"notes": {"headers": {"key": "hunter2"}}}}"#;
    let path = home.write(".claude.json", theirs);

    site.setup(&home, "--client claude")
        .fails(2, "--name")
        .lacks("hunter2");
    assert_eq!(home.files_containing("hunter2"), [path]);
    assert!(!home.config_path().exists());
}

impl Site {
    fn start() -> Self {
        let issuer = Sandbox::start();
        let server = Sandbox::start();
        let url = server.url("/mcp");

        let metadata = json!({
            "resource": url,
            "authorization_servers": [issuer.issuer()],
            "scopes_supported": ["read"],
            "authd_client_id": "cli",
        });
        let place = "/.well-known/oauth-protected-resource/mcp";
        server.route(place, move |_, _| Reply::json(200, metadata.clone()));

        let challenge = format!("Bearer resource_metadata=\"{}\"", server.url(place));
        server.route("/mcp", move |_, request| match request.bearer() {
            Some(_) => Reply::json(200, result(1)),
            None => Reply::status(401).header("www-authenticate", &challenge),
        });
        for discovery in ["openid-configuration", "oauth-authorization-server"] {
            server.route(&*format!("/.well-known/{discovery}"), |_, _| {
                Reply::status(404)
            });
        }

        Self {
            issuer,
            server,
            url,
        }
    }

    fn setup(&self, home: &Home, flags: &str) -> Cmd {
        home.client("setup mcp --name notes --no-browser")
            .arg(&self.url)
            .words(flags)
    }

    /// Runs a set-up that has to sign in.
    fn sign_in(&self, setup: Cmd) -> Output {
        let mut setup = setup.spawn();
        self.issuer.browser().visit(&setup.login_url());
        setup.wait().ok().says("signed in to notes")
    }
}
