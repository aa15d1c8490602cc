//! oidc-provider, glewlwyd and Chromium.

use std::fs;
use std::path::Path;

use authd_testkit::{
    Glewlwyd, Home, Idp, OidcProvider, Signal, claims, is_root, query_param, wait_for,
};
use serde_json::Value;

use super::{ON_DEMAND, status};

#[test]
#[ignore = "needs oidc-provider; run tests/run"]
fn oidc_provider_logins_rotate_and_are_revoked_at_logout() {
    let provider = OidcProvider::start();
    let is_active = |token: &str| provider.introspect(token)["active"] == true;
    for method in ["browser", "device"] {
        let home = sign_in_and_rotate(&provider, method, is_active);
        let (token, stored) = (home.token(""), stored_refresh_token(&home));
        assert!(is_active(&stored));
        home.client("logout").ok().says("revoked");
        assert!(!is_active(&token) && !is_active(&stored));
        home.client("token").fails(3, "auth-client login");
    }
    assert_eq!(provider.errors(), [""; 0]);
}

#[test]
#[ignore = "needs glewlwyd; run tests/run"]
fn glewlwyd_logins_rotate_and_are_cleared_though_it_refuses_to_revoke() {
    let provider = Glewlwyd::start();
    for method in ["browser", "device"] {
        let home = sign_in_and_rotate(&provider, method, |token| provider.accepts(token));
        let stored = stored_refresh_token(&home);
        home.client("logout").ok().says("401");
        assert!(home.files_containing(&stored).is_empty());
        home.client("token").fails(3, "auth-client login");
    }
}

#[test]
#[ignore = "needs oidc-provider; run tests/run"]
fn oidc_provider_exchanges_by_rfc_8693() {
    let provider = OidcProvider::start();
    let home = Home::signed_in(&provider, "");
    let claims = claims(&home.token("--audience billing --scope read"));
    assert!(
        claims["aud"] == "billing" && claims["sub"] == "alice" && claims["scope"] == "read",
        "{claims}"
    );
    assert_eq!(provider.grants("token-exchange"), 1);
}

#[test]
#[ignore = "needs oidc-provider; run tests/run"]
fn oidc_provider_narrows_a_refresh_by_rfc_8707() {
    let provider = OidcProvider::start();
    let resources = ["https://billing.example", "https://storage.example"];
    let config = format!("resources = {resources:?}\n[provider.corp.exchange]\nkind = \"refresh\"");
    let home = Home::signed_in(&provider, &config);
    for resource in resources {
        assert_eq!(
            claims(&home.token(&format!("--resource {resource}")))["aud"],
            resource
        );
    }
    assert_eq!(
        (
            provider.grants("refresh_token"),
            provider.grants("token-exchange")
        ),
        (2, 0)
    );
}

#[test]
#[ignore = "needs oidc-provider; run tests/run"]
fn a_resource_that_oidc_provider_refuses_costs_no_login() {
    let provider = OidcProvider::start();
    let config =
        "resources = [\"https://billing.example\"]\n[provider.corp.exchange]\nkind = \"refresh\"";
    let home = Home::signed_in(&provider, config);
    assert!(
        !home
            .client("token --resource https://other.example")
            .run()
            .status
            .success()
    );
    home.token("--resource https://billing.example");
    assert_eq!(provider.revocations(), 0);
}

/// Leaves pictures of both pages in `target/tmp`.
#[test]
#[ignore = "needs oidc-provider and Chromium; run tests/run"]
fn chromium_signs_in_and_shows_both_pages() {
    let provider = OidcProvider::start();
    let home = Home::with_provider(&provider, "");
    let mut refused = home.client("login --no-browser").spawn();
    let url = refused.login_url();
    let [redirect, state] = ["redirect_uri", "state"].map(|name| query_param(&url, name).unwrap());
    let refusal = "error=access_denied&error_description=Ask+<b>your+admin</b>+for+access.";
    let callback = format!(
        "{redirect}?state={state}&iss={}&{refusal}",
        provider.issuer()
    );
    home.command(chromium(&home, "failure")).arg(callback).ok();
    refused.wait().fails(4, "your admin");
    assert!(page(&home, "failure").contains("Ask &lt;b&gt;your admin&lt;/b&gt; for access."));

    home.client("login")
        .env("BROWSER", chromium(&home, "success"))
        .ok();
    assert!(page(&home, "success").contains("Signed in"));
    assert_eq!(provider.introspect(&home.token(""))["sub"], "alice");
}

/// Signs in, and rotates in two daemons, one after the other.
fn sign_in_and_rotate(provider: &dyn Idp, method: &str, is_valid: impl Fn(&str) -> bool) -> Home {
    let home = Home::with_provider(
        provider,
        &format!("{ON_DEMAND}[storage]\nbackend = \"file\""),
    );
    if method == "device" {
        home.device_login(provider, "");
    } else {
        home.login(provider, "");
    }
    assert_eq!(status(&home)["method"], method);
    assert!(is_valid(&home.token("")));
    for _ in 0..2 {
        let before = stored_refresh_token(&home);
        assert!(is_valid(&home.token("--force-refresh")));
        assert_ne!(stored_refresh_token(&home), before);
        home.stop_daemon(Signal::KILL);
    }
    home
}

fn stored_refresh_token(home: &Home) -> String {
    let record: Value =
        serde_json::from_slice(&fs::read(home.dir().join("logins/corp.json")).unwrap()).unwrap();
    record["record"]["credential"]["token"]
        .as_str()
        .unwrap_or_else(|| panic!("no token in {record}"))
        .to_owned()
}

/// A browser command that saves the page it ends on as `NAME.html`. It can reach only loopback.
fn chromium(home: &Home, name: &str) -> std::path::PathBuf {
    let picture = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("login-{name}.png"));
    let sandboxing = if is_root() { "--no-sandbox" } else { "" };
    let script = format!(
        r#"cd "$HOME"
        timeout 120 chromium --headless {sandboxing} --disable-gpu --no-first-run --user-data-dir=chromium \
            --disable-background-networking --disable-component-update --disable-sync --disable-quic \
            --host-resolver-rules='MAP * ~NOTFOUND, EXCLUDE 127.0.0.1' --window-size=900,600 \
            --screenshot='{}' --dump-dom "$1" >page 2>chromium.log
        mv page {name}.html"#,
        picture.display()
    );
    home.script(name, &script)
}

fn page(home: &Home, name: &str) -> String {
    wait_for("Chromium to finish", || {
        fs::read_to_string(home.path(format!("{name}.html"))).ok()
    })
}
