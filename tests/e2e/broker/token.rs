//! The flags, formats and exit codes of `token`.

use authd_testkit::{Home, On, Sandbox, claims};
use serde_json::json;

use super::ON_DEMAND;

#[test]
fn each_format_holds_the_token_and_stderr_stays_empty() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    let print = |format| {
        let output = home
            .client("token --org acme --workspace dev --format")
            .arg(format)
            .ok();
        assert_eq!(output.stderr, "");
        output
    };
    let token = home.token("--org acme");
    assert_eq!(print("raw").stdout, format!("{token}\n"));
    assert_eq!(
        print("header").stdout,
        format!("Authorization: Bearer {token}\n")
    );

    let json = print("json").json();
    for (field, value) in [
        ("token", token.as_str()),
        ("provider", "corp"),
        ("org", "acme"),
        ("workspace", "dev"),
    ] {
        assert_eq!(json[field], value, "{json}");
    }
    let early_by = claims(&token)["exp"].as_i64().unwrap() - json["expires_at"].as_i64().unwrap();
    assert!((-1..60).contains(&early_by), "{json}");
}

#[test]
fn the_env_format_survives_a_shell() {
    let sandbox = Sandbox::start();
    let token = r#"a'b"$(>broken)`>broken`\;*"#;
    let workspace = "it's $HOME; `>broken` two";
    sandbox.edit(On::Exchange, move |reply| {
        reply["access_token"] = json!(token);
    });
    let home = Home::signed_in(&sandbox, "");
    let script = r#"eval "$(auth-client token --org acme --workspace "$0" --format env)"
                    printenv AUTHD_ACCESS_TOKEN && printenv AUTHD_ORG && printenv AUTHD_WORKSPACE"#;
    assert_eq!(
        home.sh(script).arg(workspace).ok().stdout,
        format!("{token}\nacme\n{workspace}\n")
    );
    assert!(!home.path("broken").exists());
}

#[test]
fn a_token_with_a_line_break_never_becomes_a_header() {
    let sandbox = Sandbox::start();
    sandbox.edit(On::Exchange, |reply| {
        reply["access_token"] = json!("abc\r\nX-Injected: 1");
    });
    let home = Home::signed_in(&sandbox, "");
    home.client("token --org acme --format header")
        .fails(5, "token")
        .lacks("X-Injected");
}

#[test]
fn a_credential_in_the_environment_needs_no_daemon() {
    let home = Home::new();
    let print = |name, flags| {
        home.client("token")
            .words(flags)
            .env(name, "from-ci")
            .ok()
            .line()
    };
    assert_eq!(print("AUTHD_TOKEN", ""), "from-ci");
    assert_eq!(
        print("AUTHD_TOKEN", "--format header"),
        "Authorization: Bearer from-ci"
    );
    assert_eq!(print("AUTHD_API_KEY", ""), "from-ci");
    assert_eq!(
        print("AUTHD_API_KEY", "--format header"),
        "X-API-Key: from-ci"
    );
    assert_eq!(std::fs::read_dir(home.dir()).unwrap().count(), 0);
}

#[test]
fn force_refresh_replaces_the_cached_token() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    for flags in ["", "--audience billing", "--id-token"] {
        let cached = home.token(flags);
        let forced = home.token(&format!("{flags} --force-refresh"));
        assert_ne!(forced, cached);
        assert_eq!(home.token(flags), forced);
    }
}

#[test]
fn min_ttl_renews_a_token_with_too_little_left() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, ON_DEMAND);
    assert_eq!(home.token("--min-ttl 100"), home.token(""));
    assert_eq!(sandbox.count(On::Refresh), 0);

    sandbox.set(|settings| settings.access_ttl = 3600);
    let longer = claims(&home.token("--min-ttl 1000"));
    assert_eq!(
        longer["exp"].as_i64().unwrap() - longer["iat"].as_i64().unwrap(),
        3600
    );
    assert_eq!(
        home.client("token --min-ttl 7200").fails(1, "7200").stdout,
        ""
    );
    assert!(sandbox.count(On::Refresh) <= 2);
}

#[test]
fn the_id_token_is_for_the_client_and_takes_no_org() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    assert_eq!(
        sandbox.key().verify(&home.token("--id-token")).unwrap()["aud"],
        "cli"
    );
    home.client("token --id-token --org acme").fails(2, "org");
}

/// Codes 1, 6 and 7 are tested with `--min-ttl`, the keyring and the daemon's start.
#[test]
fn each_failure_has_its_exit_code_and_an_empty_stdout() {
    let fails = |home: &Home, words, code, text| {
        assert_eq!(home.client(words).fails(code, text).stdout, "");
    };
    fails(&Home::new(), "token", 2, "auth-client provider add");

    let sandbox = Sandbox::start();
    let home = Home::with_provider(&sandbox, "");
    fails(&home, "token --format yaml", 2, "yaml");
    fails(&home, "token --profile missing", 2, "missing");
    fails(&home, "token", 3, "auth-client login corp");
    home.login(&sandbox, "");
    fails(&home, "token --org gamma", 4, "gamma");
    sandbox.go_offline();
    fails(&home, "token --org acme", 5, "127.0.0.1");
}
