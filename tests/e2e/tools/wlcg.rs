//! The WLCG recipe, with the SciTokens library's token discovery.

use std::fs;

use authd_testkit::{Home, Sandbox, wait_until};

use crate::common::recipe;

/// Finds the token as WLCG's tools do, and checks its signature against the issuer's keys.
const DISCOVER: &str = "import scitokens; print(scitokens.SciToken.discover(insecure=True)['aud'])";

#[test]
#[ignore = "needs Python with scitokens; run tests/run"]
fn the_token_file_is_discovered_renewed_and_removed() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "[profile.grid]\naudience = 'storage'");
    home.sh("mkdir run").ok();
    home.set_env("XDG_RUNTIME_DIR", home.path("run"));

    let script = format!("{}echo \"$BEARER_TOKEN_FILE\"; wait", recipe("WLCG"));
    let mut shell = home.sh(&script).spawn();
    let file = shell.stdout_line("bt_u");

    // This process has not the recipe's variable, and so looks in the standard place.
    let audience = home.python().args(["-c", DISCOVER]).ok().line();
    assert_eq!(audience, "storage");

    let renewed = home.token("--profile grid --force-refresh");
    wait_until("the renewed token", || {
        fs::read_to_string(&file).unwrap() == renewed
    });

    home.client("logout").ok();
    shell.wait().says("auth-client login");
    assert!(!fs::exists(&file).unwrap());
}
