//! `provider set` and `profile set`.

use authd_testkit::{Home, On, Sandbox, claims};
use serde_json::{Value, json};

const PROFILE: &str = "[profile.a]\norg = 'acme' # the main one\nscopes = ['openid']";

fn profile(home: &Home) -> Value {
    home.client("profile list --json").ok().json()[0].take()
}

#[test]
fn a_provider_is_changed_at_once_and_its_login_stays() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "timeout   = 9 # slow link");
    let original = home.config();

    home.client("provider set corp exchange.kind=refresh exchange.scope=organization:{org}")
        .ok()
        .says("changed provider corp")
        .lacks("warning");
    assert_eq!(claims(&home.token("--org acme"))["org_id"], "acme");
    assert_eq!(
        (sandbox.count(On::Code), sandbox.count(On::Exchange)),
        (1, 0)
    );

    home.client("provider set corp exchange.kind=refresh")
        .ok()
        .says("already so");
    home.client("provider set corp --unset exchange --unset orgs.url")
        .ok()
        .says("`orgs.url` was not set");
    assert_eq!(home.config(), original);
}

#[test]
fn a_change_that_sets_the_login_aside_says_so_and_can_be_taken_back() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "registered = true");

    home.client("provider set corp client_id=other")
        .ok()
        .says("the old client id is kept, but not used");
    home.client("token").fails(3, "auth-client login corp");
    assert!(!home.config().contains("registered"));

    home.client("provider set corp client_id=cli").ok();
    home.client("provider set corp endpoints.token=/other")
        .ok()
        .says("another token endpoint");
    home.client("provider set corp --unset endpoints").ok();
    home.token("--force-refresh");
}

#[test]
fn a_profile_takes_flags_and_keys_and_keeps_the_rest() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, PROFILE);

    home.client("profile set a --org beta --directory src workspace=dev --default")
        .ok();
    assert_eq!(claims(&home.token(""))["org_id"], "beta");
    assert!(home.config().contains("org = \"beta\" # the main one"));
    let changed = profile(&home);
    assert_eq!(changed["workspace"], "dev");
    assert_eq!(changed["scopes"], json!(["openid"]));
    assert!(
        changed["directories"][0]
            .as_str()
            .unwrap()
            .ends_with("/src")
    );

    home.client("profile set a --confirm --scope x --scope y --unset workspace")
        .ok();
    let changed = profile(&home);
    assert_eq!(changed["scopes"], json!(["x", "y"]));
    assert!(changed["confirm"] == true && changed["workspace"].is_null());

    home.client("profile set a confirm=false").ok();
    assert_eq!(profile(&home)["confirm"], false);
}

#[test]
fn a_mistake_is_named_and_changes_nothing() {
    let home = Home::with_provider(&Sandbox::start(), PROFILE);
    let original = home.config();

    for (words, cause) in [
        ("provider set corp", "nothing to set"),
        ("provider set corp timeout", "KEY=VALUE"),
        ("provider set nobody timeout=5", "use one of corp"),
        (
            "provider set corp timeout=5 scope=a",
            "did you mean `scopes`",
        ),
        ("provider set corp timeout=soon", "nothing was changed"),
        ("provider set corp timeout=5 timeout=6", "given twice"),
        ("provider set corp issuer=http://sso.test", "https"),
        ("provider set corp issuer.x=1", "not a table"),
        ("provider set corp --unset issuer", "issuer"),
        ("profile set a", "nothing to set"),
        ("profile set b org=x", "use one of a"),
        ("profile set a org=", "--unset org"),
        ("profile set a scopes=,", "scopes"),
        ("profile set a scopes=['']", "scopes"),
        ("profile set a directories=a,b", "--directory"),
        ("profile set a --org x org=y", "given twice"),
        ("profile set a --provider nobody --default", "no provider"),
    ] {
        home.client(words).fails(2, cause);
        assert_eq!(home.config(), original, "{words}");
    }
}

#[test]
fn a_restricted_socket_can_neither_change_nor_find_the_config() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, PROFILE);

    for words in [
        "provider set corp timeout=5",
        "profile set a org=beta",
        "config check",
        "config path",
        "config edit",
    ] {
        let lent = home.client("exec --only a -- auth-client").words(words);
        lent.env("EDITOR", "true").fails(4, "error:");
    }
}
