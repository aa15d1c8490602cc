//! A token is confirmed for what it is good for, and not only for what was asked.

use std::fs;

use authd_testkit::{Home, Sandbox};
use serde_json::json;

/// Notes the question, and says yes only if the file `yes` exists.
const ASKPASS: &str = r#"echo "$1" >>"$HOME/asked"; test -e "$HOME/yes""#;

fn guarding(sandbox: &Sandbox, keys: &str, profile: &str) -> Home {
    let tables = format!(
        "{keys}\n[profile.prod]\n{profile}\nconfirm = true\n[confirm]\naskpass = '~/askpass'\nremember_denial = 0"
    );
    let home = Home::signed_in(sandbox, &tables);
    home.script("askpass", ASKPASS);
    home
}

#[test]
fn a_token_that_also_names_a_guarded_audience_needs_a_yes() {
    let sandbox = Sandbox::start();
    let home = guarding(&sandbox, "", "audience = 'prod-api'");
    home.token("--org beta --audience docs");
    assert!(!home.path("asked").exists());

    sandbox.edit_access_claims(|claims| claims["aud"] = json!(["docs", "prod-api"]));
    home.client("token --org acme --audience docs")
        .fails(4, "declined")
        .lacks("eyJ");
    home.client("watch --file token --org acme --audience docs")
        .fails(4, "declined")
        .lacks("eyJ");
    assert!(
        fs::read_to_string(home.path("asked"))
            .unwrap()
            .contains("audience `prod-api`")
    );

    home.write("yes", "");
    assert!(
        sandbox
            .accepts(&home.token("--org acme --audience docs"))
            .is_some()
    );
}

#[test]
fn a_token_that_also_names_a_guarded_org_needs_a_yes() {
    let sandbox = Sandbox::start();
    let home = guarding(&sandbox, "exchange.check_org = 'off'", "org = 'beta'");
    sandbox.edit_access_claims(|claims| claims["org_id"] = json!(["acme", "beta"]));

    home.client("token --org acme")
        .fails(4, "declined")
        .lacks("eyJ");
}
