//! The demo's servers and its steps. Every step runs the real programs and checks the result.

use authd_testkit::{Browser, Cmd, Home, Output, Page, Process, Sandbox, claims, free_port, http};

pub(super) const SHELL_HELP: &str = r#"
This shell is in the temporary home, and `exit` cleans up. Some things to try:

  auth-client info --org acme
  curl -H "$(auth-client token --org acme --format header)" "$API/orgs/acme/workspaces"
  auth-client profile add work --org acme --workspace dev
  auth-client exec --profile work -- printenv AUTHD_WORKSPACE
  auth-client audit
  auth-client logout && auth-client login

The config is $AUTHD_HOME/config.toml, and who is in which org is in ~/exchange.toml.
"#;

/// A sandbox provider, `auth-exchange` and `authd` on loopback, in a temporary home.
pub(super) struct Demo {
    api: String,
    _daemon: Process,
    _exchange: Process,
    provider: Sandbox,
    home: Home,
}

impl Demo {
    pub(super) fn start() -> Self {
        let provider = Sandbox::with(|settings| settings.audience = "auth-exchange".into());
        let home = Home::new();
        let address = format!("127.0.0.1:{}", free_port());
        home.write(
            "exchange.toml",
            exchange_config(&address, provider.issuer()),
        );
        let mut exchange = home
            .program("auth-exchange", "serve --config exchange.toml")
            .spawn();
        exchange.stderr_line("listening on");
        // The demo stays out of the user's own keyring.
        home.set_config("[storage]\nbackend = \"file\"\n");
        Self {
            api: format!("http://{address}"),
            _daemon: home.daemon(),
            _exchange: exchange,
            provider,
            home,
        }
    }

    /// Runs the steps, and tells of each through `say`.
    pub(super) fn tour(&self, say: &mut dyn FnMut(&str)) {
        say(&format!(
            "identity provider (a sandbox):  {}",
            self.provider.issuer()
        ));
        say(&format!("auth-exchange and its API:      {}", self.api));
        say(&format!(
            "temporary home:                 {}",
            self.home.root().display()
        ));

        say("\n# Set up from one URL.");
        self.run(&format!("provider add demo {}", self.api), say)
            .ok();

        say("\n# Sign in once. A script plays the person at the browser.");
        say("$ auth-client login --no-browser");
        let mut login = self.home.client("login --no-browser").spawn();
        Browser::new().visit(&login.login_url());
        say(&login.stderr_line("signed in"));
        login.wait().ok();
        self.run("orgs", say).ok();

        for org in ["acme", "beta"] {
            say(&format!(
                "\n# Get a token for {org}, and call the API with it."
            ));
            say(&format!("$ auth-client token --org {org}"));
            let token = self.home.token(&format!("--org {org}"));
            let claims = claims(&token);
            let minutes = (claims["exp"].as_i64().unwrap() - claims["iat"].as_i64().unwrap()) / 60;
            say(&format!(
                "{}... (org_id {}, lasts {minutes} minutes)",
                &token[..24],
                claims["org_id"]
            ));
            assert_eq!(self.call_api(org, &token, say), 200);
        }

        say("\n# The token for acme does not open beta.");
        assert_eq!(
            self.call_api("beta", &self.home.token("--org acme"), say),
            403
        );

        say("\n# Alice is not in gamma, so there is no token to get.");
        self.run("token --org gamma", say).fails(4, "gamma");
    }

    /// The URL of auth-exchange.
    pub(super) fn api(&self) -> &str {
        &self.api
    }

    /// A program in the temporary home, with `$API`. Its `$BROWSER` approves a login.
    pub(super) fn command(&self, program: &str) -> Cmd {
        let browser = self.home.script(
            "browser",
            r#"exec curl --silent --location --output /dev/null "$1""#,
        );
        let command = self.home.command(program);
        command.env("API", &self.api).env("BROWSER", browser)
    }

    /// A shell in the temporary home.
    pub(super) fn shell(&self) -> Cmd {
        let script = "command -v bash >/dev/null && exec bash --norc; exec sh";
        let shell = self.command("sh").args(["-c", script]);
        let shell = shell.env("PS1", "authd demo $ ");

        let inherited =
            ["TERM", "LANG", "LC_ALL", "EDITOR"].map(|name| Some((name, std::env::var_os(name)?)));
        inherited
            .into_iter()
            .flatten()
            .fold(shell, |shell, (name, value)| shell.env(name, value))
    }

    fn run(&self, words: &str, say: &mut dyn FnMut(&str)) -> Output {
        say(&format!("$ auth-client {words}"));
        let output = self.home.client(words).run();
        say(format!("{}{}", output.stdout, output.stderr).trim_end());
        if !output.status.success() {
            say(&format!("({})", output.status));
        }
        output
    }

    fn call_api(&self, org: &str, token: &str, say: &mut dyn FnMut(&str)) -> u16 {
        let path = format!("/orgs/{org}/workspaces");
        let page = Page::fetch(http().get(format!("{}{path}", self.api)).bearer_auth(token));
        say(&format!(
            "GET {path} -> {} {}",
            page.status,
            page.body.trim_end()
        ));
        page.status
    }
}

fn exchange_config(address: &str, provider: &str) -> String {
    format!(
        r#"listen = "{address}"
issuer = "http://{address}"
audience = "api"

[client]
client_id = "cli"

[trust.sandbox]
issuer = "{provider}"
audiences = ["auth-exchange"]

[org.acme]
name = "Acme"
workspaces = ["dev", "production"]
members = [{{ trust = "sandbox", group = "/eng/", roles = ["developer"] }}]

[org.beta]
name = "Beta"
workspaces = ["research"]
members = [{{ trust = "sandbox", subject = "alice", roles = ["admin"] }}]

[org.gamma]
name = "Gamma"
workspaces = ["finance"]
members = [{{ trust = "sandbox", subject = "bob" }}]
"#
    )
}
