//! Profiles, the order of selection, and edits to the config.

use authd_testkit::{Cmd, Home, Idp, On, Sandbox, Signal, claims};

#[test]
fn each_source_of_a_selection_beats_the_next() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    let audience = |command: Cmd| claims(&command.ok().line())["aud"].clone();
    assert_eq!(audience(home.client("token")), "sandbox");

    home.add_config(
        r#"
        [default]
        profile = "default"
        [profile.default]
        audience = "default"
        [profile.directory]
        audience = "directory"
        directories = ["~/src/acme"]
        [profile.variable]
        audience = "profile-variable"
        [profile.flag]
        audience = "profile-flag"
        "#,
    );
    let inside = home.write("src/acme/deep/.keep", "").with_file_name("");
    let beside = home.write("src/acme-other/.keep", "").with_file_name("");
    assert_eq!(audience(home.client("token").cwd(beside)), "default");

    let token = |flags| home.client("token").words(flags).cwd(&inside);
    assert_eq!(audience(token("")), "directory");
    home.set_env("AUTHD_PROFILE", "variable");
    assert_eq!(audience(token("")), "profile-variable");
    home.set_env("AUTHD_AUDIENCE", "variable");
    assert_eq!(audience(token("")), "variable");
    assert_eq!(audience(token("--profile flag")), "profile-flag");
    assert_eq!(audience(token("--profile flag --audience flag")), "flag");

    for name in [
        "AUTHD_PROFILE",
        "AUTHD_AUDIENCE",
        "AUTHD_ORG",
        "AUTHD_PROVIDER",
        "AUTHD_TOKEN",
        "AUTHD_SOCK",
    ] {
        home.set_env(name, "");
    }
    assert_eq!(audience(token("")), "directory");
}

#[test]
fn the_callers_environment_counts_and_the_daemons_does_not() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    home.stop_daemon(Signal::TERM);
    let first = home
        .client("token --format json")
        .env("AUTHD_ORG", "beta")
        .env("AUTHD_WORKSPACE", "dev");
    let first = first.ok().json();
    assert!(
        first["org"] == "beta" && first["workspace"] == "dev",
        "{first}"
    );
    assert!(claims(&home.token(""))["org_id"].is_null());
}

#[test]
fn with_two_providers_one_must_be_named() {
    let (corp, lab) = (Sandbox::start(), Sandbox::start());
    let home = Home::signed_in(&corp, &lab.provider_table("lab"));
    home.login(&lab, "lab");
    home.client("token").fails(2, "corp").says("lab");

    home.set_env("AUTHD_PROVIDER", "lab");
    assert_eq!(claims(&home.token("--org acme"))["iss"], lab.issuer());
    assert_eq!(
        claims(&home.token("--org acme --provider corp"))["iss"],
        corp.issuer()
    );
}

#[test]
fn the_next_request_sees_each_edit() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "[profile.work]\norg = \"acme\"");
    let original = home.config();
    // In place and at the same length, so that only the content tells the edits apart.
    for org in ["beta", "acme"].repeat(10) {
        std::fs::write(home.config_path(), original.replace("acme", org)).unwrap();
        assert_eq!(claims(&home.token("--profile work"))["org_id"], org);
    }
}

#[test]
fn a_broken_edit_warns_and_leaves_the_last_good_config_in_force() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "[profile.work]\norg = \"acme\"");
    let (good, token) = (home.config(), home.token("--profile work"));
    home.add_config("audiance = \"billing\"");

    let output = home
        .client("token --profile work")
        .ok()
        .says("config.toml, line 6")
        .says("`audience`");
    assert_eq!(output.line(), token);
    home.client("status").ok().says("config.toml, line 6");
    home.stop_daemon(Signal::TERM);
    home.client("token --profile work")
        .fails(2, "config.toml, line 6");

    home.set_config(good);
    assert_eq!(home.client("token --profile work").ok().stderr, "");
}

#[test]
fn a_login_is_never_sent_to_another_issuer_endpoint_or_client() {
    let (sandbox, other) = (Sandbox::start(), Sandbox::start());
    let home = Home::signed_in(&sandbox, "");
    let original = home.config();
    for edited in [
        other.provider_table("corp"),
        original.replace("\"cli\"", "\"another-client\""),
        format!(
            "{original}[provider.corp.endpoints]\ntoken = \"{}\"",
            other.url("/token")
        ),
    ] {
        home.set_config(edited);
        for _ in ["the same daemon", "a new daemon"] {
            for flags in ["", "--force-refresh", "--org acme"] {
                home.client("token")
                    .words(flags)
                    .fails(3, "auth-client login");
            }
            home.stop_daemon(Signal::TERM);
        }
        assert_eq!((sandbox.count(On::Refresh), other.count(On::Token)), (0, 0));
        home.set_config(&original);
        home.token("");
        sandbox.forget_requests();
    }

    home.set_config(other.provider_table("corp"));
    home.client("logout").ok();
    assert_eq!(other.count(On::Revoke), 0);
}

#[test]
fn a_login_does_not_follow_discovery_to_another_token_endpoint() {
    let (sandbox, other) = (Sandbox::start(), Sandbox::start());
    let home = Home::signed_in(&sandbox, "");
    home.stop_daemon(Signal::TERM);
    let moved = other.url("/token");
    sandbox.edit(On::Discovery, move |metadata| {
        metadata["token_endpoint"] = moved.clone().into();
    });
    home.token("--org acme");
    assert_eq!(other.count(On::Any), 0);
}
