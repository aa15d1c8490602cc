//! The keys and types of what the programs print as JSON, and of auth-exchange's replies.

use authd_testkit::{Home, Page, Sandbox, claims, free_port, http};
use serde_json::Value;

use super::{Surface, assert_kept};

const CLIENT_COMMANDS: [&str; 10] = [
    "token --profile work --format json",
    "status --json",
    "info --profile work --json",
    "orgs --json",
    "workspaces --org acme --json",
    "provider list --json",
    "profile list --json",
    "doctor --json",
    "daemon status --json",
    "audit --json",
];

#[test]
fn every_released_json_key_is_still_there_with_its_type() {
    let (sandbox, home) = (Sandbox::start(), Home::new());
    let url = format!("http://127.0.0.1:{}", free_port());
    home.write("auth-exchange.toml", exchange_config(&url, &sandbox));
    let mut exchange = home.program("auth-exchange", "serve").spawn();
    exchange.stderr_line("listening on");

    home.set_config(client_config(&url, &sandbox));
    home.login(&sandbox, "");

    let mut surface = Surface::new();
    let mut note = |source: &str, value: &Value| note_keys(source, value, &mut surface);
    for (source, value) in printed(&home).into_iter().chain(replies(&home, &url)) {
        note(&source, &value);
    }
    note("org token", &claims(&home.token("--org acme")));

    let audit_line = exchange.stdout_line(r#""action":"exchange""#);
    note(
        "auth-exchange serve",
        &serde_json::from_str(&audit_line).unwrap(),
    );

    assert_kept("json.txt", &surface);
}

/// What each command prints. Of a stream of objects, each counts.
fn printed(home: &Home) -> Vec<(String, Value)> {
    let token = home.token("--org acme");
    home.program("auth-exchange", "key create --org acme --role ci")
        .ok();

    let others = [
        ("auth-client", "verify", token.as_str()),
        ("kubectl-credential-authd", "", ""),
        ("docker-credential-authd", "get", "registry.test"),
        ("auth-exchange", "key list --json", ""),
        ("auth-exchange", "signing-key list --json", ""),
    ];
    let client = CLIENT_COMMANDS.map(|words| ("auth-client", words, ""));

    let mut all = Vec::new();
    for (program, words, input) in client.into_iter().chain(others) {
        let stdout = home.program(program, words).stdin(input).ok().stdout;
        for value in serde_json::Deserializer::from_str(&stdout).into_iter() {
            all.push((format!("{program} {words}"), value.unwrap()));
        }
    }
    all
}

fn replies(home: &Home, url: &str) -> Vec<(String, Value)> {
    let (own_token, org_token) = (home.token(""), home.token("--org acme"));
    let get = |path: &str, token: &str| {
        let request = http().get(format!("{url}{path}")).bearer_auth(token);
        (format!("GET {path}"), Page::fetch(request).json())
    };

    let exchange = http().post(format!("{url}/auth/exchange"));
    let exchange = exchange
        .bearer_auth(&own_token)
        .json(&serde_json::json!({"org_id": "acme"}));
    vec![
        ("POST /auth/exchange".into(), Page::fetch(exchange).json()),
        get("/me/orgs", &own_token),
        get("/orgs/acme/workspaces", &org_token),
        get("/auth/check", "refused"),
        get("/healthz", ""),
        get("/.well-known/jwks.json", ""),
        get("/.well-known/openid-configuration", ""),
        get("/.well-known/oauth-protected-resource", ""),
    ]
}

/// Notes that each key is there, and its type unless it is null.
fn note_keys(path: &str, value: &Value, surface: &mut Surface) {
    surface.insert(path.to_owned());

    let kind = match value {
        Value::Null => return,
        Value::Bool(_) => "boolean",
        Value::Number(_) => "number",
        Value::String(_) => "string",
        Value::Array(items) => {
            for item in items {
                note_keys(&format!("{path} []"), item, surface);
            }
            "array"
        }
        Value::Object(fields) => {
            for (key, field) in fields {
                note_keys(&format!("{path} .{key}"), field, surface);
            }
            "object"
        }
    };
    surface.insert(format!("{path}: {kind}"));
}

fn exchange_config(url: &str, sandbox: &Sandbox) -> String {
    format!(
        "listen = '{}'
        issuer = '{url}'
        audience = 'api'
        [trust.corp]
        issuer = '{}'
        audiences = ['sandbox']
        [org.acme]
        name = 'Acme'
        workspaces = ['dev']
        members = [{{ trust = 'corp', subject = 'alice', roles = ['admin'] }}]",
        url.trim_start_matches("http://"),
        sandbox.issuer()
    )
}

fn client_config(url: &str, sandbox: &Sandbox) -> String {
    format!(
        "[provider.corp]
        issuer = '{}'
        client_id = 'cli'
        scopes = ['openid', 'offline_access']
        exchange = {{ kind = 'org-endpoint', url = '{url}/auth/exchange' }}
        [profile.work]
        org = 'acme'
        workspace = 'dev'
        directories = ['/work']
        [host.'registry.test']
        profile = 'work'
        [trust.team]
        issuer = '{url}'
        audiences = ['api']",
        sandbox.issuer()
    )
}
