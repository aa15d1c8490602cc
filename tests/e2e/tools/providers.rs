//! Whose token a host gets. Nothing here contacts those hosts.

use authd_testkit::{Home, Output, Sandbox, claims};

use super::signed_in;

const FORGE: &str = "https://forge.example.com";

const CONFIG: &str = r#"
[provider.corp]
issuer = "https://sso.example.com/realms/corp"
method = "token"

[provider.forge]
issuer = "https://forge.example.com"
method = "token"

[profile.prod]
provider = "corp"

[default]
profile = "prod"
"#;

#[test]
fn a_providers_own_host_gets_its_token_whatever_the_default() {
    let home = two_providers("");
    home.client("setup git forge.example.com")
        .ok()
        .says("https://forge.example.com gets the tokens of provider forge");

    assert!(home.config().contains("provider = \"forge\"\n"));
    ask(&home, FORGE).ok().prints("password=forge-token");
    home.client("provider remove forge")
        .fails(2, "host https://forge.example.com");
}

#[test]
fn another_host_needs_its_provider_named_when_there_are_several() {
    let home = two_providers("");
    for command in [
        "setup git git.example.com",
        "setup docker git.example.com",
        "setup cargo corp --index sparse+https://git.example.com/",
    ] {
        home.client(command).fails(2, "--provider");
    }
    assert_eq!(home.config(), format!("{CONFIG}\n"));
    assert!(!home.path(".gitconfig").exists());

    for (flags, source, token) in [
        (
            "--provider corp",
            "provider corp (profile prod)",
            "corp-token",
        ),
        ("--provider forge", "provider forge", "forge-token"),
        ("", "provider forge", "forge-token"),
        (
            "--profile prod",
            "provider corp (profile prod)",
            "corp-token",
        ),
    ] {
        home.client("setup git git.example.com")
            .words(flags)
            .ok()
            .says(source);
        ask(&home, "https://git.example.com").ok().prints(token);
    }

    home.client("setup git git.example.com --provider forge --profile prod")
        .fails(2, "not for provider `forge`");
    home.client("setup git git.example.com --provider nope")
        .fails(2, "no provider `nope`");
}

#[test]
fn a_new_rule_does_not_follow_a_later_default() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, "");
    home.client("setup git git.example.com")
        .ok()
        .says("provider corp");
    let own_token = home.token("");

    home.add_config("[provider.other]\nmethod = \"token\"");
    home.client("profile add other --provider other").ok();
    for profile in ["acme", "other"] {
        home.client("profile use").arg(profile).ok();
        ask(&home, "https://git.example.com")
            .ok()
            .prints(&own_token);
    }
    home.client("status").ok().lacks("git.example.com");
}

#[test]
fn a_rule_that_names_nothing_is_warned_of_until_setup_pins_it() {
    let home = two_providers("[host.\"git.example.com\"]\n[host.\"forge.example.com\"]");
    ask(&home, "https://git.example.com")
        .ok()
        .prints("corp-token");
    ask(&home, FORGE).ok().prints("forge-token");

    let warning = "https://git.example.com names no provider";
    home.client("status").ok().says(warning).says("--provider");
    home.client("doctor").run().prints(warning);

    home.client("setup git git.example.com --provider corp")
        .ok();
    home.client("setup git forge.example.com").ok();
    home.client("status").ok().lacks("names no provider");
    home.client("doctor").run().lacks("names no provider");
}

#[test]
fn a_providers_own_host_never_gets_another_providers_token() {
    // The first release wrote this rule for a plain `setup git`.
    let home = two_providers("[host.\"forge.example.com\"]\nprofile = \"prod\"");
    let cause = "belongs to provider `forge`";

    ask(&home, FORGE).fails(4, cause).lacks("corp-token");
    home.client("status").ok().says(cause);
    for flags in ["--provider corp", "--profile prod"] {
        home.client("setup git forge.example.com/acme")
            .words(flags)
            .fails(2, cause);
    }

    home.client("setup git forge.example.com").ok();
    ask(&home, FORGE).ok().prints("forge-token");
    home.client("status").ok().lacks(cause);
}

#[test]
fn a_restricted_socket_gives_nothing_for_a_rule_with_a_provider_alone() {
    let home = two_providers("[host.\"git.example.com\"]\nprovider = \"corp\"");
    let lent = home.client("exec --only prod -- git-credential-authd get");

    let reply = lent.stdin("protocol=https\nhost=git.example.com\n").ok();
    assert_eq!(reply.stdout, "");
}

#[test]
fn a_rules_min_ttl_renews_a_token_that_would_end_too_soon() {
    let sandbox = Sandbox::with(|settings| settings.exchanged_ttl = 300);
    let home = signed_in(&sandbox, "");
    let get = || {
        home.program("docker-credential-authd", "get")
            .stdin("r.example.com")
    };
    let short = home.token("--profile acme");

    home.client("setup docker r.example.com --profile acme")
        .ok();
    assert_eq!(get().ok().json()["Secret"], short);

    home.client("setup docker r.example.com --min-ttl 10m").ok();
    assert!(home.config().contains("min_ttl = \"10m\"\n"));
    sandbox.set(|settings| settings.exchanged_ttl = 900);
    let long = claims(get().ok().json()["Secret"].as_str().unwrap());
    assert!(long["exp"].as_i64().unwrap() > authd_testkit::unix_now() + 600);

    home.client("setup docker r.example.com --min-ttl 1h").ok();
    get().fails(1, "lower the host rule's `min_ttl`");
}

#[test]
fn a_wildcard_is_refused_and_an_old_one_is_warned_of() {
    let home = two_providers("[host.\"*.old.example.com\"]\nprofile = \"prod\"");

    for command in [
        "git *.example.com",
        "git example.com/acme/*",
        "docker *.example.com",
    ] {
        home.client("setup")
            .words(command)
            .words("--profile prod")
            .fails(2, "wildcard");
    }
    home.client("status").ok().says("wildcard");
}

/// A home that is signed in to both providers of [`CONFIG`], which `more` follows.
fn two_providers(more: &str) -> Home {
    let home = Home::new();
    home.set_config(format!("{CONFIG}{more}\n"));

    for provider in ["corp", "forge"] {
        let login = home.client("login --token-stdin").arg(provider);
        login.stdin(format!("{provider}-token")).ok();
    }
    home
}

/// Asks the git helper for an `https` origin's credential.
fn ask(home: &Home, origin: &str) -> Output {
    let host = origin.strip_prefix("https://").unwrap();
    let request = format!("protocol=https\nhost={host}\npath=acme/app.git\n");

    home.program("git-credential-authd", "get")
        .stdin(request)
        .run()
}
