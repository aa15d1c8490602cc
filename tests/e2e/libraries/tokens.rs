//! Selecting a token, the variables, host rules, errors and warnings.

use authd_testkit::{Fault, Home, On, Sandbox, claims};
use serde_json::{Value, json};

use super::driver::{Driver, Library, for_each_library, token_call};
use super::signed_in;
use crate::broker::slugs::resolving;

const RULES: &str = r#"
[host."git.example.com"]
profile = "acme"
[host."git.example.com/beta"]
profile = "beta"
username = "me"
"#;

fn secret(token: &Value) -> &str {
    token["secret"].as_str().unwrap()
}

fn for_url(op: &str, url: &str) -> Value {
    json!({"op": op, "url": url})
}

#[test]
#[ignore = "needs the installed libraries; run tests/run"]
fn each_option_selects_what_its_flag_does_and_no_token_is_printed() {
    let table = [
        (json!({}), ""),
        (json!({"profile": "acme"}), "--profile acme"),
        (
            json!({"provider": "corp", "org": "beta", "workspace": "Zoë"}),
            "--provider corp --org beta --workspace Zoë",
        ),
        (json!({"audience": "billing"}), "--audience billing"),
        (
            json!({"resource": "https://api.example.com/", "scopes": ["email", "profile"]}),
            "--resource https://api.example.com/ --scope email --scope profile",
        ),
        (json!({"id_token": true}), "--id-token"),
    ];

    for_each_library(|library| {
        let sandbox = Sandbox::start();
        let home = signed_in(&sandbox, "");
        let mut driver = library.start(&home);

        for (options, flags) in table.clone() {
            let token = driver.token(options);
            let expected = home.client("token --format json").words(flags).ok().json();
            assert_same_token(&token, &expected);

            let printed = token["printed"].as_str().unwrap();
            assert!(printed.contains("corp") && !printed.contains(secret(&token)));
        }
        assert_eq!(driver.finish().stderr, "");
    });
}

#[track_caller]
fn assert_same_token(token: &Value, from_command_line: &Value) {
    assert_eq!(token["secret"], from_command_line["token"]);
    assert_eq!(token["kind"], from_command_line["token_type"]);
    assert_eq!(
        token["header"],
        format!("Authorization: Bearer {}", secret(token))
    );

    let fields = "provider profile org workspace audience resource scopes \
                  audiences confirmed org_id workspace_id";
    for field in fields.split(' ') {
        assert_eq!(token[field], from_command_line[field], "{field}");
    }

    // The daemon works the expiry out for each reply, and rounds it.
    let expiry = |token: &Value| token["expires_at"].as_i64().unwrap();
    assert!(expiry(token).abs_diff(expiry(from_command_line)) <= 1);
}

#[test]
#[ignore = "needs the installed libraries; run tests/run"]
fn a_token_comes_with_the_ids_behind_its_slugs() {
    for_each_library(|library| {
        let sandbox = Sandbox::start();
        let (home, _) = resolving(&sandbox);

        let options = json!({"org": "acme", "workspace": "live"});
        let token = library.start(&home).token(options);
        assert_eq!(token["org_id"], "id-1");
        assert_eq!(token["workspace_id"], "ws-1");
    });
}

#[test]
#[ignore = "needs the installed libraries; run tests/run"]
fn a_token_is_renewed_on_demand() {
    for_each_library(|library| {
        let sandbox = Sandbox::start();
        let home = signed_in(&sandbox, "");
        let mut driver = library.start(&home);

        let first = driver.token(json!({}));
        assert_eq!(
            secret(&driver.token(json!({"min_ttl": 60}))),
            secret(&first)
        );

        let forced = driver.token(json!({"force_refresh": true}));
        assert_ne!(secret(&forced), secret(&first));

        sandbox.set(|settings| settings.access_ttl = 3600);
        let longer = driver.token(json!({"min_ttl": 1200}));
        assert_ne!(secret(&longer), secret(&forced));
    });
}

#[test]
#[ignore = "needs the installed libraries; run tests/run"]
fn a_blank_value_is_refused_and_never_means_unset() {
    for_each_library(|library| {
        let sandbox = Sandbox::start();
        let home = signed_in(&sandbox, "");

        for given in ["", "given"] {
            let mut driver = Driver::start(library.command(&home).env("AUTHD_TOKEN", given));
            for blank in ["", " \t"] {
                for name in "profile provider org workspace audience resource".split(' ') {
                    driver.fails(&token_call(json!({name: blank})), "USAGE", name);
                }
                let scopes = json!({"scopes": ["email", blank]});
                driver.fails(&token_call(scopes), "USAGE", "scope");
            }
        }
    });
}

#[test]
#[ignore = "needs the installed libraries; run tests/run"]
fn the_variables_and_the_directory_select_and_an_option_outranks_them() {
    for_each_library(|library| {
        let sandbox = Sandbox::start();
        let home = signed_in(&sandbox, "");

        let with_variables = library
            .command(&home)
            .env("AUTHD_PROVIDER", "corp")
            .env("AUTHD_ORG", " acme\n")
            .env("AUTHD_WORKSPACE", "staging")
            .env("AUTHD_AUDIENCE", "billing")
            .env("AUTHD_PROFILE", " ");
        let mut driver = Driver::start(with_variables);
        let token = driver.token(json!({}));
        assert_eq!(token["workspace"], "staging");
        assert_eq!(secret(&token), home.token("--org acme --audience billing"));
        assert_eq!(driver.token(json!({"org": "beta"}))["org"], "beta");

        let mut driver = Driver::start(library.command(&home).env("AUTHD_PROFILE", "acme"));
        assert_eq!(driver.token(json!({}))["profile"], "acme");

        let mut driver = Driver::start(library.command(&home).env("AUTHD_PROVIDER", "other"));
        driver.fails(&token_call(json!({})), "CONFIG", "other");

        home.sh("mkdir -p beta/src && ln -s beta/src link").ok();
        let link = home.path("link");
        let mut driver = Driver::start(library.command(&home).cwd(&link).env("PWD", &link));
        assert_eq!(driver.token(json!({}))["profile"], "beta");
    });
}

#[test]
#[ignore = "needs the installed libraries; run tests/run"]
fn a_credential_in_a_variable_needs_no_daemon() {
    let usable = [
        (
            "\u{feff}bearer  abc\r\n",
            "key",
            "Authorization: Bearer abc",
        ),
        (" ", " key ", "X-API-Key: key"),
    ];
    let too_long = "hunter2".repeat(10_000);

    for_each_library(|library| {
        let home = Home::new();
        home.set_env("AUTHD_WORKSPACE", "staging");

        for (token, key, header) in usable {
            let command = library.command(&home).env("AUTHD_TOKEN", token);
            let mut driver = Driver::start(command.env("AUTHD_API_KEY", key));
            let given = driver.token(json!({"org": "acme"}));
            assert_eq!(given["header"], header);
            assert_eq!(given["org"], "acme");
            assert_eq!(given["workspace"], "staging");
            assert!(given["expires_at"].is_null() && given["provider"].is_null());
        }

        for unusable in ["hunter2\nb", "Bearer ", &too_long] {
            let mut driver = Driver::start(library.command(&home).env("AUTHD_TOKEN", unusable));
            driver.fails(&token_call(json!({})), "USAGE", "AUTHD_TOKEN");
            driver.finish().lacks("hunter2");
        }
        assert_eq!(home.daemon_pid(), None);
    });
}

#[test]
#[ignore = "needs the installed libraries; run tests/run"]
fn a_token_that_exec_exported_answers_no_request() {
    for_each_library(|library| {
        let sandbox = Sandbox::start();
        let home = signed_in(&sandbox, "");
        let command = library.command(&home).into_std();
        let under_exec = home
            .client("exec --org acme --env-var AUTHD_TOKEN --")
            .arg(command.get_program())
            .args(command.get_args());

        let token = Driver::start(under_exec).token(json!({"org": "beta"}));
        assert_eq!(claims(secret(&token))["org_id"], "beta");
    });
}

#[test]
#[ignore = "needs the installed libraries; run tests/run"]
fn a_host_gets_its_rules_token_and_no_other_host_gets_any() {
    for_each_library(|library| {
        let sandbox = Sandbox::start();
        let home = signed_in(&sandbox, RULES);
        let mut driver = Driver::start(library.command(&home).env("AUTHD_PROFILE", "acme"));

        let covered = "https://git.example.com/beta/app";
        let credential = driver.call(&for_url("host_credential", covered));
        assert_eq!(credential["username"], "me");
        assert_eq!(secret(&credential), home.token("--profile beta"));
        assert_eq!(driver.call(&for_url("has_host_rule", covered)), true);

        let mut drop = for_url("drop_host_token", covered);
        drop["rejected"] = json!("another");
        assert_eq!(driver.call(&drop), true);
        assert_eq!(secret(&credential), home.token("--profile beta"));

        drop["rejected"] = credential["secret"].clone();
        assert_eq!(driver.call(&drop), true);
        assert_ne!(secret(&credential), home.token("--profile beta"));

        let mut given = Driver::start(library.command(&home).env("AUTHD_TOKEN", "given"));
        let credential = given.call(&for_url("host_credential", covered));
        assert_eq!(secret(&credential), "given");

        for other in ["http://git.example.com", "https://git.example.com.test"] {
            assert!(driver.call(&for_url("host_credential", other)).is_null());
            assert!(given.call(&for_url("host_credential", other)).is_null());
            assert_eq!(driver.call(&for_url("has_host_rule", other)), false);
            drop["url"] = json!(other);
            assert_eq!(driver.call(&drop), false);
        }
    });
}

#[test]
#[ignore = "needs the installed libraries; run tests/run"]
fn the_longest_token_travels_both_ways() {
    let longest = "t".repeat(64 * 1024);
    for_each_library(|library| {
        let home = Home::new();
        home.set_config("[provider.p]\nmethod = 'token'\n[host.'git.example.com']\n");
        home.client("login --token-stdin").stdin(&longest).ok();

        let mut driver = library.start(&home);
        assert!(secret(&driver.token(json!({}))) == longest);

        let mut drop = for_url("drop_host_token", "git.example.com");
        drop["rejected"] = json!(longest);
        assert_eq!(driver.call(&drop), true);
    });
}

#[test]
#[ignore = "needs the installed libraries; run tests/run"]
fn a_failure_has_the_daemons_reason_and_remedy() {
    for_each_library(|library| {
        let sandbox = Sandbox::start();
        let home = signed_in(&sandbox, "");
        let mut driver = library.start(&home);

        driver.fails(&token_call(json!({"org": "gämma"})), "DENIED", "gämma");

        sandbox.always(On::Exchange, Fault::status(503));
        let for_acme = token_call(json!({"org": "acme"}));
        driver.fails(&for_acme, "PROVIDER_UNAVAILABLE", "503");

        home.client("logout").ok();
        driver.fails(&for_acme, "LOGIN_REQUIRED", "auth-client login");

        home.client("lock --passphrase-stdin").stdin("open").ok();
        driver.fails(&for_acme, "AGENT_LOCKED", "auth-client unlock");
    });
}

#[test]
#[ignore = "needs the installed libraries; run tests/run"]
fn a_broken_config_is_warned_of_once_whatever_the_call() {
    let calls = [
        token_call(json!({})),
        for_url("has_host_rule", "git.example.com"),
        // The daemon answers this one with an error.
        for_url("has_host_rule", "other.example.com"),
    ];

    for_each_library(|library| {
        let sandbox = Sandbox::start();
        let home = signed_in(&sandbox, RULES);
        home.add_config("\"zoë\" = 1");
        // The Rust library hands each one to the program, which may pass over repeats.
        let repeats = if library == Library::Rust { 1 } else { 3 };

        for call in &calls {
            let mut driver = library.start(&home);
            for _ in 0..repeats {
                driver.call(call);
            }

            let warned = driver.finish().stderr;
            let lines = warned.lines().filter(|line| line.contains("zoë"));
            assert_eq!(lines.count(), 1, "{call} gave {warned}");
        }
    });
}

#[test]
#[ignore = "needs the installed libraries; run tests/run"]
fn gos_token_source_gives_bearer_tokens_alone() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, "");
    let call = json!({"op": "token_source", "options": {"org": "acme"}});

    let token = Driver::start(Library::Go.command(&home).env("TZ", "UTC")).call(&call);
    assert_eq!(token["access_token"], home.token("--org acme"));
    assert_eq!(token["token_type"], "Bearer");
    let expiry = humantime::parse_rfc3339(token["expiry"].as_str().unwrap()).unwrap();
    assert!(expiry > std::time::SystemTime::now());

    let with_key = Library::Go.command(&home).env("AUTHD_API_KEY", "key");
    Driver::start(with_key).fails(&call, "USAGE", "API key");
}
