//! `[socket.NAME]`.

use std::os::unix::fs::PermissionsExt;

use authd_client::{Address, Client, Reason, TokenRequest};
use authd_testkit::{Home, Idp, On, Sandbox, claims, repository, wait_until};

use super::{boxed, git_request, lending};
use crate::common::{call, runtime};

fn client(home: &Home, words: &str) -> authd_testkit::Cmd {
    boxed(home, "auth-client", words)
}

#[test]
fn it_serves_its_profile_however_that_is_named() {
    let sandbox = Sandbox::start();
    let home = lending(&sandbox, "[default]\nprofile = 'payroll'");
    let expected = home.token("--profile prod");
    for flags in [
        "",
        "--profile prod",
        "--provider corp --org acme --audience api",
        "--workspace dev",
        "--min-ttl 60",
    ] {
        assert_eq!(
            client(&home, "token").words(flags).ok().line(),
            expected,
            "{flags}"
        );
    }
    assert_eq!(
        client(&home, "token")
            .env("AUTHD_PROFILE", "prod")
            .ok()
            .line(),
        expected
    );
    let mode = |path: &str| home.path(path).metadata().unwrap().permissions().mode() & 0o777;
    assert_eq!((mode("box"), mode("box/authd.sock")), (0o700, 0o600));
}

#[test]
fn any_other_token_is_exit_4_and_the_provider_is_not_asked() {
    let sandbox = Sandbox::start();
    let home = lending(&sandbox, &sandbox.provider_table("hidden"));
    for flags in [
        "--profile payroll",
        "--profile missing",
        "--provider hidden",
        "--provider missing",
        "--org beta",
        "--profile prod --org beta",
        "--audience other",
        "--resource https://api.test",
        "--scope write",
        "--id-token",
    ] {
        client(&home, "token")
            .words(flags)
            .fails(4, "restricted")
            .lacks("payroll")
            .lacks("hidden")
            .lacks("eyJ");
    }
    for (name, value) in [
        ("PROFILE", "payroll"),
        ("PROVIDER", "hidden"),
        ("ORG", "beta"),
        ("AUDIENCE", "other"),
    ] {
        client(&home, "token")
            .env(format!("AUTHD_{name}"), value)
            .fails(4, "restricted");
    }
    client(&home, "watch --profile payroll --file token").fails(4, "restricted");
    assert_eq!(sandbox.count(On::Exchange), 0);
}

#[test]
fn nothing_that_manages_the_daemon_is_served() {
    let sandbox = Sandbox::start();
    let home = lending(&sandbox, "");
    let config = home.config();
    for command in [
        "login --no-browser",
        "login --token-stdin",
        "dev-login --username alice --password-stdin",
        "logout",
        "logout --all",
        "lock --passphrase-stdin",
        "unlock --passphrase-stdin",
        "audit",
        "info",
        "orgs",
        "workspaces",
        "verify",
        "provider list",
        "provider add other http://127.0.0.1:1 --client-id cli",
        "provider remove corp",
        "profile add mine --org beta",
        "profile use prod",
        "profile remove payroll",
        "exec --only payroll -- true",
        "daemon stop",
    ] {
        client(&home, command)
            .stdin("secret\n")
            .fails(4, "restricted");
    }
    assert_eq!((home.config(), sandbox.live_logins()), (config, 1));
    home.token("");
}

#[test]
fn a_method_is_refused_unless_the_proto_marks_it_as_served() {
    let sandbox = Sandbox::start();
    let home = lending(&sandbox, "");
    let proto = std::fs::read_to_string(repository().join("proto/authd/v1/authd.proto")).unwrap();
    let methods = proto
        .lines()
        .filter_map(|line| Some(line.trim().strip_prefix("rpc ")?.split_once('(')?.0));
    let is_refused = |method: &&str| {
        let (metadata, _) = call(
            &home.path("box/authd.sock"),
            &format!("authd.v1.Authd/{method}"),
        );
        metadata
            .get("authd-reason")
            .is_some_and(|reason| reason == "DENIED")
    };
    // A watch would not end.
    let served: Vec<_> = methods
        .chain(["NotYetInvented"])
        .filter(|it| *it == "WatchToken" || !is_refused(it))
        .collect();
    let expected = "GetToken WatchToken GetHostCredential GetAwsCredentials DropHostToken GetStatus ResolveSelection ListProfiles ListHosts GetDaemonInfo";
    assert_eq!(served.join(" "), expected);
}

#[test]
fn its_listings_and_warnings_reveal_nothing_else() {
    let sandbox = Sandbox::start();
    let home = lending(&sandbox, &sandbox.provider_table("hidden"));
    home.add_config("[profile.payroll]");
    home.client("token --profile prod").ok().says("warning");
    let root = home.root().to_str().unwrap();
    for command in [
        "profile list --json",
        "status --json",
        "daemon status --json",
        "token --format json",
    ] {
        let output = client(&home, command)
            .ok()
            .lacks("payroll")
            .lacks("hidden")
            .lacks("config.toml");
        assert!(
            !output
                .stdout
                .replace(&format!("{root}/box"), "")
                .contains(root),
            "{output:?}"
        );
    }
    client(&home, "profile list").ok().prints("prod");
    client(&home, "status").ok().prints("corp").lacks("alice");
    boxed(&home, "docker-credential-authd", "list")
        .ok()
        .prints("git.example.com")
        .lacks("payroll");
}

#[test]
fn helpers_answer_only_for_hosts_of_its_profiles() {
    let sandbox = Sandbox::start();
    let home = lending(&sandbox, "");
    let token = home.token("--profile prod");
    boxed(&home, "git-credential-authd", "get")
        .stdin(git_request("git.example.com"))
        .ok()
        .prints(&token);
    boxed(&home, "docker-credential-authd", "get")
        .stdin("git.example.com")
        .ok()
        .prints(&token);
    boxed(&home, "kubectl-credential-authd", "--profile prod")
        .ok()
        .prints(&token);

    assert_eq!(
        boxed(&home, "git-credential-authd", "get")
            .stdin(git_request("payroll.example.com"))
            .ok()
            .stdout,
        ""
    );
    boxed(&home, "docker-credential-authd", "get")
        .stdin("payroll.example.com")
        .run()
        .prints("credentials not found");
    boxed(&home, "kubectl-credential-authd", "--profile payroll").fails(4, "restricted");
}

#[test]
fn every_way_of_forcing_a_renewal_shares_one_limit() {
    let sandbox = Sandbox::start();
    let home = lending(&sandbox, "");
    for _ in 0..4 {
        client(&home, "token --force-refresh").ok();
    }
    client(&home, "token --min-ttl 9999").fails(1, "--min-ttl");
    client(&home, "token --force-refresh").fails(4, "a minute");
    client(&home, "token --min-ttl 9999").fails(4, "a minute");
    boxed(&home, "git-credential-authd", "erase")
        .stdin(git_request("git.example.com"))
        .run()
        .says("a minute");
    client(&home, "token").ok();
    assert_eq!(sandbox.count(On::Exchange), 5);
    home.token("--profile prod --force-refresh");
}

#[test]
fn with_several_profiles_one_must_be_named_or_implied() {
    let sandbox = Sandbox::start();
    let home = lending(&sandbox, "");
    home.set_config(home.config().replace("['prod']", "['prod', 'payroll']"));
    client(&home, "token").fails(2, "--profile");
    assert_eq!(
        claims(&client(&home, "token --org beta").ok().line())["org_id"],
        "beta"
    );
    let inside = home.write("src/file", "");
    assert_eq!(
        claims(
            &client(&home, "token")
                .cwd(inside.parent().unwrap())
                .ok()
                .line()
        )["org_id"],
        "acme"
    );
    // One profile's org with the other's audience is neither.
    client(&home, "token --org beta --audience api").fails(4, "restricted");
}

#[test]
fn an_edit_opens_narrows_and_closes_it_for_open_connections_too() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    let (without, path) = (home.config(), home.path("box/authd.sock"));
    home.add_config(super::CONFIG);
    wait_until("the socket to open", || path.exists());

    let (runtime, lent) = (runtime(), Client::at(Address::new(&path).unwrap()));
    let mut watch = lent.watch(TokenRequest::new().profile("prod"));
    runtime.block_on(watch.next()).unwrap();
    home.set_config(home.config().replace("['prod']", "['payroll']"));
    assert_eq!(
        runtime.block_on(watch.next()).unwrap_err().reason(),
        Reason::Denied
    );

    home.set_config(without);
    wait_until("the socket to close", || !path.exists());
    assert!(runtime.block_on(lent.token(TokenRequest::new())).is_err());
}

#[test]
fn a_file_in_its_way_is_kept_and_reported() {
    let sandbox = Sandbox::start();
    let home = Home::with_provider(&sandbox, super::CONFIG);
    let file = home.write("box/authd.sock", "mine");
    home.client("status")
        .ok()
        .says("socket `box`")
        .says("not a socket");
    assert_eq!(std::fs::read_to_string(file).unwrap(), "mine");
}

#[test]
fn a_watch_cannot_force_renewals_past_the_limit() {
    let sandbox = Sandbox::start();
    let home = lending(&sandbox, "");
    (0..4).for_each(|_| drop(client(&home, "token --force-refresh").ok()));
    client(&home, "watch --min-ttl 595 --file token").fails(4, "a minute");
    assert_eq!(sandbox.count(On::Exchange), 5);
}

#[test]
fn a_refusal_does_not_name_the_users_other_orgs() {
    let sandbox = Sandbox::start();
    let home = lending(&sandbox, "");
    sandbox.edit_access_claims(|claims| {
        claims["org_id"] = serde_json::json!(["acme", "secret-client"]);
    });
    client(&home, "token")
        .fails(4, "does not fit")
        .lacks("secret-client");
    home.client("audit").ok().prints("secret-client");
}

#[test]
#[cfg(target_os = "linux")]
fn a_listener_put_in_its_place_does_not_stall_the_daemon() {
    let sandbox = Sandbox::start();
    let home = lending(&sandbox, "");
    let impostor = std::os::unix::net::UnixListener::bind(home.path("impostor")).unwrap();
    // With its queue full, connecting to it blocks.
    rustix::net::listen(&impostor, 0).unwrap();
    let _queued = std::os::unix::net::UnixStream::connect(home.path("impostor")).unwrap();
    std::fs::rename(home.path("impostor"), home.path("box/authd.sock")).unwrap();
    wait_until("the warning", || {
        home.client("status")
            .ok()
            .stderr
            .contains("another program is listening")
    });
}
