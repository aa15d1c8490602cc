//! A running `auth-exchange`, and the files that it serves from.

use std::fs;

use authd_testkit::{Cmd, Home, Page, Process, Sandbox, free_port, http, repository};
use serde_json::{Value, json};

/// Alice is in both orgs: in `acme` by group and by name, and in `beta` by name.
pub(super) const ORGS: &str = r#"
[org.acme]
name = "Acme Corp"
workspaces = ["dev", "production"]
members = [
    { trust = "corp", group = "/eng/", roles = "engineer" },
    { trust = "corp", subject = "alice", roles = ["admin"] },
]

[org.beta]
workspaces = ["main"]
members = [{ trust = "corp", subject = "alice" }]
"#;

pub(super) const CONFIG: &str = "auth-exchange.toml";

pub(super) struct Service {
    pub process: Process,
    pub home: Home,
    /// Where it listens, as a URL. Unless a test says otherwise, this is its issuer too.
    pub url: String,
}

impl Service {
    /// Trusts the sandbox as `corp`, and has [`ORGS`].
    pub(super) fn start(sandbox: &Sandbox) -> Self {
        Self::with(sandbox, "")
    }

    /// Like [`Self::start`], with more top-level keys or tables.
    pub(super) fn with(sandbox: &Sandbox, more: &str) -> Self {
        Self::from_config(&format!(
            "{more}\n{}{ORGS}",
            trust_table("corp", sandbox.issuer(), "sandbox")
        ))
    }

    /// `rest` is the config but for `listen`, `issuer` and `audience`.
    pub(super) fn from_config(rest: &str) -> Self {
        let home = Home::new();
        let address = format!("127.0.0.1:{}", free_port());
        home.write(
            CONFIG,
            format!("listen = '{address}'\nissuer = 'http://{address}'\naudience = 'api'\n{rest}"),
        );
        let (process, url) = serve(&home, CONFIG);
        Self { process, home, url }
    }

    pub(super) fn config(&self) -> String {
        fs::read_to_string(self.home.path(CONFIG)).unwrap()
    }

    /// Edits the config in place, as most editors do.
    #[track_caller]
    pub(super) fn edit(&self, old: &str, new: &str) {
        assert!(self.config().contains(old), "the config has no {old:?}");
        fs::write(self.home.path(CONFIG), self.config().replace(old, new)).unwrap();
    }

    pub(super) fn run(&self, words: &str) -> Cmd {
        self.home.program("auth-exchange", words)
    }

    #[track_caller]
    pub(super) fn api_key(&self, flags: &str) -> String {
        self.run("key create").words(flags).ok().line()
    }

    pub(super) fn public(&self, path: &str) -> Page {
        Page::fetch(http().get(format!("{}{path}", self.url)))
    }

    pub(super) fn get(&self, path: &str, credential: &str) -> Page {
        get(&format!("{}{path}", self.url), credential)
    }

    pub(super) fn check(&self, query: &str, credential: &str) -> Page {
        self.get(&format!("/auth/check?{query}"), credential)
    }

    pub(super) fn exchange(&self, token: &str, org: &str) -> Page {
        exchange(&self.url, token, org)
    }

    #[track_caller]
    pub(super) fn org_token(&self, token: &str, org: &str) -> String {
        access_token(&self.exchange(token, org))
    }

    /// The next audit line.
    #[track_caller]
    pub(super) fn audit(&mut self) -> Value {
        serde_json::from_str(&self.process.stdout_line("")).unwrap()
    }
}

/// Starts the program on a config file in `home`, and gives the URL at which it listens.
pub(super) fn serve(home: &Home, config: &str) -> (Process, String) {
    let mut process = home
        .program("auth-exchange", "serve --config")
        .arg(config)
        .spawn();
    let line = process.stderr_line("listening on ");
    (process, line.rsplit(' ').next().unwrap().to_owned())
}

pub(super) fn trust_table(name: &str, issuer: &str, audience: &str) -> String {
    format!("[trust.{name}]\nissuer = '{issuer}'\naudiences = ['{audience}']\n")
}

/// A home whose daemon trusts one issuer.
pub(super) fn verifying_home(issuer: &str, audience: &str) -> Home {
    let home = Home::new();
    home.set_config(trust_table("corp", issuer, audience));
    home
}

pub(super) fn alice(sandbox: &Sandbox) -> String {
    sandbox.mint(json!({}))
}

pub(super) fn get(url: &str, credential: &str) -> Page {
    Page::fetch(http().get(url).bearer_auth(credential))
}

pub(super) fn exchange(url: &str, token: &str, org: &str) -> Page {
    Page::fetch(
        http()
            .post(format!("{url}/auth/exchange"))
            .bearer_auth(token)
            .json(&json!({"org_id": org})),
    )
}

#[track_caller]
pub(super) fn access_token(page: &Page) -> String {
    passes(page);
    page.json()["access_token"].as_str().unwrap().to_owned()
}

#[track_caller]
pub(super) fn passes(page: &Page) {
    assert_eq!(page.status, 200, "{page:?}");
}

/// Asserts a refusal, in the form that every one must have.
#[track_caller]
pub(super) fn refused(page: &Page, status: u16, reason: &str) {
    assert_eq!(page.status, status, "expected {reason}: {page:?}");
    let body = page.json();
    assert_eq!(body["reason"], reason, "{page:?}");
    assert!(
        body["error"].is_string() && body["error_description"].is_string(),
        "{page:?}"
    );
    let challenge = page.header("www-authenticate");
    let is_proper = challenge.starts_with("Bearer ")
        && challenge.contains(r#"/.well-known/oauth-protected-resource""#)
        && challenge.contains(r#"error="invalid_token""#) != (reason == "no_credential");
    assert_eq!(is_proper, status == 401, "{page:?}");
    assert_eq!(
        page.header("retry-after").parse::<u32>().is_ok(),
        matches!(status, 429 | 503),
        "{page:?}"
    );
}

/// The code blocks of one language on a page of the manual.
pub(super) fn documented(page: &str, language: &str) -> Vec<String> {
    let text = fs::read_to_string(repository().join("docs").join(page)).unwrap();
    let fence = format!("```{language}\n");
    let blocks: Vec<String> = text
        .split(&fence)
        .skip(1)
        .map(|rest| rest.split("```").next().unwrap().to_owned())
        .collect();
    assert!(!blocks.is_empty(), "{page} has no {language} block");
    blocks
}
