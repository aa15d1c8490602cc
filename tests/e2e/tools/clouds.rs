//! The AWS and Google Cloud recipes, as written, under each cloud's own library.

use authd_testkit::{Cmd, Home, Sandbox, repository};

use super::signed_in;
use crate::common::recipe;

/// Runs `clouds.py` where it can reach nothing but itself.
const CLOUD: &str = r#"unshare --map-root-user --net python3 "$0""#;

#[test]
#[ignore = "needs Python with boto3; run tests/run"]
fn boto3_trades_the_token_of_the_aws_recipe() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, "");
    home.add_config("half-typed line");

    let last_step = format!("{CLOUD} aws; status=$?; kill $!; wait; exit $status");
    let script = recipe("AWS").replace("aws sts get-caller-identity", &last_step);
    let sent = shell(&home, &script).ok().json();

    assert_eq!(sent["WebIdentityToken"], home.token("--id-token"));
    assert_eq!(sent["RoleArn"], "arn:aws:iam::123456789012:role/developer");
}

#[test]
#[ignore = "needs jq, and Python with google-auth; run tests/run"]
fn google_auth_trades_the_token_of_the_google_recipe() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, "");
    home.script("token-program", &recipe("Google Cloud"));
    let trade = || shell(&home, &format!("{CLOUD} google ~/token-program"));

    // The library reads standard error as part of the reply.
    home.add_config("half-typed line");
    assert_eq!(
        trade().ok().json()["subject_token"],
        home.token("--id-token")
    );

    home.client("logout").ok();
    trade().fails(1, "auth-client login");
}

/// A shell whose `$0` is `clouds.py`, and whose Python has the tests' packages.
fn shell(home: &Home, script: &str) -> Cmd {
    home.sh(script)
        .arg(repository().join("tests/e2e/tools/clouds.py"))
        .env("PYTHONPATH", repository().join("target/test-tools/python"))
}
