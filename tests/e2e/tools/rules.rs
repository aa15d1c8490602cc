//! Which hosts the git, docker and cargo helpers answer for. Nothing here contacts those hosts.

use authd_testkit::{Cmd, Home, On, Sandbox, claims, unix_now};
use serde_json::{Value, json};

use super::signed_in;

const RULE: &str = "[host.\"git.example.com\"]\nprofile = \"acme\"\n";

const COVERED: [(&str, &str); 3] = [
    ("https", "git.example.com"),
    ("https", "GIT.Example.com"),
    ("https", "git.example.com:443"),
];

const NOT_COVERED: [(&str, &str); 8] = [
    ("http", "git.example.com"),
    ("http", "git.example.com:443"),
    ("https", "git.example.com:8443"),
    ("https", "git.example.com.test"),
    ("https", "sub.git.example.com"),
    ("https", "example.com"),
    ("https", "git.example.com@other.test"),
    ("https", "other.test@git.example.com"),
];

#[test]
fn only_the_configured_scheme_host_and_port_get_a_token() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, RULE);
    assert_only_the_rule_gets(&home, &home.token("--profile acme"));
}

#[test]
fn a_token_from_the_environment_needs_a_rule_too() {
    let sandbox = Sandbox::start();
    let home = Home::with_provider(&sandbox, &format!("{}{RULE}", super::PROFILES));
    home.set_env("AUTHD_TOKEN", "Bearer from-ci\n");
    assert_only_the_rule_gets(&home, "from-ci");
    assert_eq!(sandbox.count(On::Any), 0);
}

#[test]
fn ci_needs_a_rule_and_no_provider() {
    let home = Home::new();
    home.set_env("AUTHD_API_KEY", "sk_1");
    home.client("setup git git.example.com").ok();
    let reply = git(
        &home,
        "get",
        "capability[]=authtype\nwwwauth[]=Bearer\nprotocol=https\nhost=git.example.com\n",
    )
    .ok();
    assert_eq!(reply.stdout, "username=oauth2\npassword=sk_1\n");
}

#[test]
fn the_longest_path_wins_and_matches_whole_segments() {
    let sandbox = Sandbox::start();
    let home = signed_in(
        &sandbox,
        &format!("{RULE}[host.\"git.example.com/beta\"]\nprofile = \"beta\""),
    );
    for (path, org) in [
        ("beta/x.git", "beta"),
        ("beta", "beta"),
        ("betamax/x.git", "acme"),
        ("beta/../x.git", "acme"),
    ] {
        let reply = git(
            &home,
            "get",
            &format!("protocol=https\nhost=git.example.com\npath={path}\n"),
        )
        .ok();
        assert_eq!(
            claims(field(&reply.stdout, "password").unwrap())["org_id"],
            org,
            "{path}"
        );
    }
}

#[test]
fn git_gets_bearer_only_if_it_and_the_server_take_it_and_always_the_expiry() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, RULE);
    let token = home.token("--profile acme");
    let basic = format!("username=oauth2\npassword={token}\n");
    for (offer, start) in [
        ("", basic.clone()),
        ("wwwauth[]=Bearer\n", basic.clone()),
        ("capability[]=authtype\n", basic.clone()),
        (
            "capability[]=authtype\nwwwauth[]=Basic realm=\"a\"\n",
            basic,
        ),
        (
            "capability[]=authtype\nwwwauth[]=Bearer\nwwwauth[]=Basic\n",
            format!("capability[]=authtype\nauthtype=Bearer\ncredential={token}\nephemeral=1\n"),
        ),
    ] {
        let reply = git(
            &home,
            "get",
            &format!("{offer}protocol=https\nhost=git.example.com\n"),
        )
        .ok()
        .stdout;
        let expiry: i64 = field(reply.strip_prefix(&start).unwrap(), "password_expiry_utc")
            .unwrap()
            .parse()
            .unwrap();
        assert!((unix_now()..=unix_now() + 601).contains(&expiry));
    }
}

#[test]
fn erasing_an_older_token_keeps_the_newer_one() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, RULE);
    let (old, new) = (
        home.token("--profile acme"),
        home.token("--profile acme --force-refresh"),
    );
    git(
        &home,
        "erase",
        &format!("protocol=https\nhost=git.example.com\npassword={old}\n"),
    )
    .ok();
    assert_eq!(home.token("--profile acme"), new);
}

#[test]
fn a_line_break_in_a_value_never_becomes_a_line() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, RULE);
    let request = "protocol=https\nhost=git.example.com\n";

    assert_eq!(
        git(&home, "get", request)
            .env("AUTHD_TOKEN", "a\nhost=b")
            .fails(2, "control character")
            .stdout,
        ""
    );
    assert_eq!(
        git(
            &home,
            "get",
            "protocol=https\nhost=b.test\rhost=git.example.com\n"
        )
        .fails(2, "carriage")
        .stdout,
        ""
    );

    home.add_config("[host.\"new.example.com\"]\nusername = \"me\\nhost=b\"");
    git(&home, "get", "protocol=https\nhost=new.example.com\n")
        .run()
        .lacks("\nhost=b")
        .lacks("password=");
}

#[test]
fn endless_input_is_refused() {
    let home = Home::new();
    git(&home, "get", &"a=b\n".repeat(100_000)).fails(1, "limit");
    home.program("docker-credential-authd", "get")
        .stdin("a".repeat(400_000))
        .fails(1, "")
        .prints("limit");
    home.program("cargo-credential-authd", "--cargo-plugin")
        .stdin("a".repeat(400_000))
        .fails(1, "limit");
}

#[test]
fn a_missing_daemon_leaves_git_to_its_other_helpers() {
    let home = Home::new();
    let get =
        git(&home, "get", "protocol=https\nhost=git.example.com\n").env("AUTHD_NO_AUTOSTART", "1");
    assert_eq!(get.fails(7, "no daemon").stdout, "");
    git(&home, "erase", "protocol=https\nhost=git.example.com\n").ok();
    assert_eq!(home.daemon_pid(), None);
}

#[track_caller]
fn assert_only_the_rule_gets(home: &Home, token: &str) {
    for (scheme, host) in COVERED {
        assert_eq!(
            answers(home, scheme, host),
            [(); 3].map(|()| Some(token.to_owned())),
            "{scheme}://{host}"
        );
    }
    for (scheme, host) in NOT_COVERED {
        assert_eq!(
            answers(home, scheme, host),
            [None, None, None],
            "{scheme}://{host}"
        );
    }
}

/// The tokens that git, docker and cargo get. Each `None` is its protocol's own way to say "not mine".
fn answers(home: &Home, scheme: &str, host: &str) -> [Option<String>; 3] {
    let git = git(home, "get", &format!("protocol={scheme}\nhost={host}\n"))
        .ok()
        .stdout;
    let docker = home
        .program("docker-credential-authd", "get")
        .stdin(format!("{scheme}://{host}"))
        .run();
    let request = json!({"v": 1, "kind": "get", "registry": {"index-url": format!("sparse+{scheme}://{host}/")}, "args": ["--raw"]});
    let cargo = home
        .program("cargo-credential-authd", "--cargo-plugin")
        .stdin(format!("{request}\n"))
        .ok();
    let cargo: Value = serde_json::from_str(cargo.stdout.lines().nth(1).unwrap()).unwrap();
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    [
        (!git.is_empty()).then(|| field(&git, "password").unwrap().to_owned()),
        (!docker.stdout.starts_with("credentials not found"))
            .then(|| text(&docker.json()["Secret"])),
        (cargo["Err"]["kind"] != "url-not-supported").then(|| text(&cargo["Ok"]["token"])),
    ]
}

fn git(home: &Home, verb: &str, request: &str) -> Cmd {
    home.program("git-credential-authd", verb).stdin(request)
}

fn field<'a>(reply: &'a str, key: &str) -> Option<&'a str> {
    reply
        .lines()
        .find_map(|line| line.strip_prefix(key)?.strip_prefix('='))
}
