//! Ory Hydra.

use authd_testkit::{Hydra, claims};
use serde_json::json;

use super::{added, assert_logout_revokes, assert_refreshes, robot};

#[test]
#[ignore = "needs Hydra; run tests/run"]
fn a_browser_login_refreshes_and_is_revoked_at_logout() {
    let hydra = Hydra::shared();
    let home = added(hydra.issuer(), "--client-id cli");
    home.login(hydra, "").says("as alice");

    assert_refreshes(&home, |token| hydra.accepts(token));
    assert_logout_revokes(&home, |token| hydra.accepts(token));
}

#[test]
#[ignore = "needs Hydra; run tests/run"]
fn a_service_account_gets_its_scopes() {
    let hydra = Hydra::shared();
    let home = robot(hydra.issuer(), "--scope read");

    let token = home.token("");
    assert!(hydra.accepts(&token));
    assert_eq!(claims(&token)["scp"], json!(["read"]));
}
