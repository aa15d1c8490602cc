//! Secrets stay out of logs, URLs and errors, and off insecure paths.

use authd_testkit::{Fault, Home, Idp, On, Reply, Sandbox, Signal};
use serde_json::json;

use super::{ON_DEMAND, refresh_token, status};

const CLIENT_SECRET: &str = "a-client-secret-to-look-for";

#[test]
fn trace_logs_of_a_whole_run_hold_no_secret() {
    let sandbox = Sandbox::start_tls();
    sandbox.set(|settings| {
        drop(
            settings
                .clients
                .insert("cli".into(), Some(CLIENT_SECRET.into())),
        );
    });
    let home = Home::with_provider(&sandbox, "client_secret_file = \"~/secret\"");
    let secret_file = home.write("secret", CLIENT_SECRET);
    home.set_env("AUTHD_LOG", "trace");
    let mut daemon = home.daemon();

    let mut shown = home.login(&sandbox, "").stderr + &home.device_login(&sandbox, "").stderr;
    let mut pasted = home.client("login --no-browser").spawn();
    let callback = sandbox.browser().callback_url(&pasted.login_url());
    pasted.send_line(&callback);
    shown += &pasted.wait().ok().stderr;
    for flags in ["", "--force-refresh", "--id-token", "--org acme"] {
        shown += &home.client("token").words(flags).ok().stderr;
    }
    shown += &home.client("token --org gamma").fails(4, "gamma").stderr;
    for command in [
        "status",
        "status --json",
        "info",
        "doctor",
        "audit --json",
        "logout",
    ] {
        let output = home.client(command).ok();
        shown += &(output.stdout + &output.stderr);
    }
    let log = daemon.terminate().ok().stderr;
    assert!(
        log.contains("TRACE") || log.contains("DEBUG"),
        "the log level was not raised:\n{log}"
    );

    std::fs::remove_file(secret_file).unwrap();
    let queries: String = sandbox
        .requests(On::Any)
        .into_iter()
        .map(|request| request.query)
        .collect();
    let secrets = sandbox.secrets();
    assert!(secrets.len() > 15);
    for secret in secrets.iter().map(String::as_str).chain([CLIENT_SECRET]) {
        // The end of a JWT is its signature. A part is searched for, in case a message was cut.
        for part in [
            &secret[secret.len() - 20..],
            &secret[secret.len() / 2..][..12],
        ] {
            for (place, text) in [
                ("the log", &log),
                ("a message", &shown),
                ("a URL", &queries),
            ] {
                assert!(!text.contains(part), "{secret} is in {place}:\n{text}");
            }
            assert!(
                home.files_containing(part).is_empty(),
                "{secret} is in a file"
            );
        }
    }
}

#[test]
fn a_secret_that_the_provider_echoes_stays_out_of_errors_and_logs() {
    let sandbox = Sandbox::start();
    let home = Home::with_provider(&sandbox, ON_DEMAND);
    home.set_env("AUTHD_LOG", "trace");
    home.login(&sandbox, "");
    let secrets = [home.token(""), refresh_token(&sandbox)];
    sandbox.route(On::Token, |_, request| {
        let secret = request
            .param("refresh_token")
            .or(request.param("subject_token"))
            .unwrap();
        Reply::error(400, "invalid_request", &format!("cannot use {secret} here"))
    });
    for flags in ["--org acme", "--force-refresh"] {
        let output = home.client("token").words(flags).run().says("cannot use");
        let seen = output.stderr + &home.daemon_log() + &home.client("audit --json").ok().stdout;
        assert!(
            secrets.iter().all(|secret| !seen.contains(&secret[..30])),
            "{seen}"
        );
    }
}

#[test]
fn a_request_with_a_secret_follows_no_redirect() {
    let (sandbox, other) = (Sandbox::start(), Sandbox::start());
    let home = Home::signed_in(&sandbox, ON_DEMAND);
    for on in [On::Token, On::Revoke] {
        sandbox.always(on, Fault::Reply(Reply::redirect(&other.url("/token"))));
    }
    for command in ["token --org acme", "token --force-refresh"] {
        home.client(command).fails(5, "redirect");
    }
    home.try_login(&sandbox, "").fails(5, "redirect");
    home.client("logout").ok();
    assert_eq!(other.count(On::Any), 0);
}

#[test]
fn plain_http_is_refused_beyond_loopback() {
    let (sandbox, proxy) = (Sandbox::start(), Sandbox::start());
    // Should a check fail, the request ends at this proxy.
    let via_proxy = format!("proxy = \"{}\"\nno_proxy = \"127.0.0.1\"", proxy.issuer());
    let home = Home::with_provider(&sandbox, &via_proxy);
    let config = home.config();
    home.set_config(config.replace(sandbox.issuer(), "http://sso.invalid"));
    home.client("login --no-browser").fails(2, "https");

    home.set_config(config);
    for endpoint in ["token_endpoint", "authorization_endpoint"] {
        home.stop_daemon(Signal::TERM);
        sandbox.heal();
        sandbox.edit(On::Discovery, move |metadata| {
            metadata[endpoint] = json!("http://sso.invalid/endpoint");
        });
        home.client("login --no-browser").fails(2, "https");
    }
    assert_eq!(proxy.count(On::Any), 0);
}

#[test]
fn an_untrusted_certificate_gets_no_token_and_costs_no_login() {
    let sandbox = Sandbox::start_tls();
    let home = Home::signed_in(&sandbox, ON_DEMAND);
    let trusting = home.config();
    let lines: Vec<&str> = trusting
        .lines()
        .filter(|line| !line.starts_with("ca_file"))
        .collect();
    home.set_config(lines.join("\n"));
    home.client("token --force-refresh").fails(5, "certificate");
    assert_eq!(
        (sandbox.count(On::Refresh), &status(&home)["state"]),
        (0, &json!("signed-in"))
    );

    home.set_config(trusting);
    authd_testkit::wait_until("a refresh", || {
        home.client("token --force-refresh").run().status.success()
    });
}
