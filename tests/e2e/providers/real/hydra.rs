//! Ory Hydra.

use authd_testkit::{Home, Hydra, claims};
use serde_json::json;

use super::{added, assert_logout_revokes, assert_refreshes, robot};

#[test]
#[ignore = "needs Hydra; run tests/run"]
fn it_is_recognised_and_a_login_refreshes_and_is_revoked_at_logout() {
    let hydra = &*Hydra::take_turn();
    let home = added(hydra.issuer(), "--client-id cli");
    assert!(home.config().contains("preset = \"hydra\""));

    home.client("login --device")
        .fails(2, "device_authorization");
    home.login(hydra, "").says("as alice");
    assert_refreshes(&home, |token| hydra.accepts(token));
    assert_logout_revokes(&home, |token| hydra.accepts(token));
}

#[test]
#[ignore = "needs Hydra; run tests/run"]
fn an_audience_is_asked_for_at_login() {
    let hydra = &*Hydra::take_turn();
    let home = added(hydra.issuer(), "--client-id cli");
    home.login(hydra, "");
    let refused = home.client("token --audience api").run();
    assert!(!refused.status.success());
    refused.says("auth-client login corp --audience api");

    home.login(hydra, "--audience api");
    for flags in ["--audience api", "--audience api --force-refresh"] {
        let token = home.token(flags);
        assert!(hydra.accepts(&token));
        assert_eq!(claims(&token)["aud"], json!(["api"]));
    }
}

#[test]
#[ignore = "needs Hydra; run tests/run"]
fn narrowing_is_refused_and_leaves_a_live_token_with_or_without_the_preset() {
    let hydra = &*Hydra::take_turn();
    let recognised = added(hydra.issuer(), "--client-id cli");
    let by_refresh = Home::with_provider(hydra, "exchange.kind = 'refresh'");
    let by_exchange = Home::with_provider(hydra, "");

    for home in [recognised, by_refresh, by_exchange] {
        home.login(hydra, "--scope read --scope write");
        for flags in ["--scope read", "--audience reports"] {
            let refused = home.client("token").words(flags).run();
            assert!(!refused.status.success(), "{refused:?}");
            refused.says("hint: ").lacks("secret");
            assert!(hydra.accepts(&home.token("")), "after {flags}");
        }
    }
}

#[test]
#[ignore = "needs Hydra; run tests/run"]
fn a_service_account_gets_its_scopes_and_audiences() {
    let hydra = &*Hydra::take_turn();
    let home = robot(hydra.issuer(), "--scope read");

    let token = home.token("");
    assert!(hydra.accepts(&token));
    assert_eq!(claims(&token)["scp"], json!(["read"]));

    assert_eq!(
        claims(&home.token("--audience reports"))["aud"],
        json!(["reports"])
    );
    assert!(hydra.accepts(&token));
}
