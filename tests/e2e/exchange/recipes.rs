//! The manual's proxy recipes: the API serves what was checked, to whom it was checked for.

use std::net::TcpStream;

use authd_testkit::{Home, On, Page, Process, Sandbox, ca_pem, free_port, http, repository};
use serde_json::json;

use super::proxy::{Proxy, Server, recording_backend, seen};
use super::service::*;

const TOMCAT_JAR: &str = "/usr/share/java/tomcat10-embed-core.jar";

/// The only part of the API that the key in these tests is for.
const DEV: &str = "/orgs/acme/workspaces/dev";

/// Paths that a proxy and an API could read differently, with the status from nginx and from Caddy.
/// `~` stands for [`DEV`].
const AWKWARD_PATHS: [(&str, u16, u16); 30] = [
    ("~/jobs", 200, 200),
    ("~/a%20b%3Fc", 200, 200),
    ("~/a..b/...", 200, 200),
    ("~/jobs?org=beta&workspace=production&next=..%2F;", 200, 200),
    ("~/%252e%252e/production/jobs", 200, 200),
    ("~/a%2Fb", 200, 400),
    ("/orgs/%61cme/workspaces/dev/jobs", 200, 200),
    ("/orgs/beta/../acme/workspaces/dev/jobs", 200, 400),
    ("/orgs/beta/..%2Facme/workspaces/dev/jobs", 200, 400),
    ("/orgs/beta/jobs", 403, 403),
    ("/orgs/acme/workspaces/production/jobs", 403, 403),
    ("/orgs/acme/workspaces/dev%26org=acme/jobs", 403, 403),
    ("/orgs/acme/jobs?workspace=dev", 403, 403),
    ("~/../production/jobs", 403, 400),
    ("~/%2e%2e/production/jobs", 403, 400),
    ("~/.%2E%2fproduction/jobs", 403, 400),
    ("~//../production/jobs", 403, 400),
    ("~/..", 403, 400),
    ("~/..;/production/jobs", 400, 400),
    ("~/..%3B/production/jobs", 400, 400),
    ("~/%2e%2e;x=1/production/jobs", 400, 400),
    ("~/;/../production/jobs", 200, 400),
    ("~/..;/..;/..;/beta/jobs", 400, 400),
    ("/orgs/acme/workspaces;/production/jobs", 400, 400),
    ("~/..\\production/jobs", 400, 400),
    ("~/..%5Cproduction/jobs", 400, 400),
    ("/ORGS/beta/jobs", 404, 404),
    ("/orgs/acme%0A/jobs", 404, 404),
    ("/auth/check", 404, 404),
    ("/_check", 404, 404),
];

fn tomcat(home: &Home, port: u16) -> Process {
    let mut tomcat = home
        .command("java")
        .words("-Xmx128m -XX:TieredStopAtLevel=1 -cp")
        .arg(TOMCAT_JAR)
        .arg(repository().join("tests/rigs/TomcatApi.java"))
        .arg(port.to_string())
        .arg(home.root())
        .spawn();
    tomcat.wait_until_ready(|| TcpStream::connect(("127.0.0.1", port)).is_ok());
    tomcat
}

/// Sends a path exactly as written, which reqwest would not. Gives the status and the body.
fn send_as_is(home: &Home, url: &str, key: &str) -> (u16, String) {
    let output = home
        .command("curl")
        .words("--silent --show-error --path-as-is --cacert")
        .arg(home.write("ca.pem", ca_pem()))
        .args(["--write-out", "\n%{http_code}", "--oauth2-bearer", key, url])
        .ok();

    let (body, status) = output.stdout.rsplit_once('\n').unwrap();
    (status.parse().unwrap(), body.to_owned())
}

#[test]
#[ignore = "needs nginx, Caddy, Tomcat and curl; run tests/run"]
fn tomcat_serves_no_path_outside_the_one_that_was_checked() {
    let sandbox = Sandbox::start();
    let home = Home::new();
    let port = free_port();
    let _tomcat = tomcat(&home, port);

    let unguarded = format!("http://127.0.0.1:{port}/orgs/acme/..;/beta/x");
    assert_eq!(send_as_is(&home, &unguarded, "none").1, "/orgs/beta/x");

    for server in [Server::Nginx, Server::Caddy] {
        let service = Service::start(&sandbox);
        let proxy = Proxy::for_api(server, &service, port);
        let key = service.api_key("--org acme --workspace dev");

        for (path, by_nginx, by_caddy) in AWKWARD_PATHS {
            let url = format!("{}{}", proxy.api, path.replace('~', DEV));
            let (status, served) = send_as_is(&home, &url, &key);

            let expected = if server == Server::Nginx {
                by_nginx
            } else {
                by_caddy
            };
            assert_eq!(status, expected, "{server:?} {path}: {served}");
            assert!(
                status != 200 || served.starts_with(&format!("{DEV}/")),
                "{path}: {served}"
            );
        }
    }
}

#[test]
#[ignore = "needs nginx and Caddy; run tests/run"]
fn the_api_gets_the_checked_identity_and_none_of_the_clients() {
    let sandbox = Sandbox::start();

    for server in [Server::Nginx, Server::Caddy] {
        let service = Service::start(&sandbox);
        let backend = recording_backend();
        let proxy = Proxy::for_api(server, &service, backend.port());
        let without_roles = service.org_token(&alice(&sandbox), "beta");

        let mut request = http()
            .post(format!(
                "{}/orgs/beta/jobs?page=2&workspace=main",
                proxy.api
            ))
            .bearer_auth(without_roles)
            .body("payload");
        for name in [
            "x-auth-roles",
            "x_auth_roles",
            "x-auth_roles",
            "x-auth-workspace",
            "x-auth-org",
        ] {
            request = request.header(name, "forged");
        }
        passes(&Page::fetch(request));

        let arrived = backend.last("/orgs/beta/jobs");
        assert_eq!(
            (&*arrived.query, &*arrived.body),
            ("page=2&workspace=main", "payload")
        );
        assert!(
            arrived.headers.iter().all(|(_, value)| value != "forged"),
            "{:?}",
            arrived.headers
        );

        let names = [
            "x-auth-org",
            "x-auth-workspace",
            "x-auth-roles",
            "authorization",
        ];
        let identity = names.map(|name| seen(&backend, name));
        assert_eq!(
            json!(identity),
            json!(["beta", null, null, null]),
            "{server:?}"
        );

        let key = service.api_key("--org acme --workspace dev --role deployer");
        let url = format!("{}{DEV}/jobs", proxy.api);
        passes(&Page::fetch(http().get(url).header("x-api-key", key)));

        let names = [
            "x-auth-workspace",
            "x-auth-roles",
            "x-auth-credential",
            "x-api-key",
        ];
        let identity = names.map(|name| seen(&backend, name));
        assert_eq!(
            json!(identity),
            json!(["dev", "deployer", "api-key", null]),
            "{server:?}"
        );
    }
}

#[test]
#[ignore = "needs nginx and Caddy; run tests/run"]
fn refusals_keep_their_meaning_and_an_outage_lets_nobody_in() {
    let sandbox = Sandbox::start();

    for (server, when_down) in [(Server::Nginx, 503), (Server::Caddy, 502)] {
        let mut service = Service::start(&sandbox);
        let backend = recording_backend();
        let proxy = Proxy::for_api(server, &service, backend.port());

        let anonymous = Page::fetch(http().get(format!("{}/orgs/acme/jobs", proxy.api)));
        assert_eq!(anonymous.status, 401);
        assert!(anonymous.header("www-authenticate").contains(&proxy.auth));
        passes(&Page::fetch(http().get(format!("{}/healthz", proxy.auth))));

        let slow = service.api_key("--org acme --per-minute 1");
        passes(&proxy.call("/orgs/acme/jobs", &slow));
        let throttled = proxy.call("/orgs/acme/jobs", &slow);
        assert_eq!(throttled.status, 429);
        assert_ne!(throttled.header("retry-after"), "");

        let key = service.api_key("--org acme");
        service.process.terminate();
        assert_eq!(proxy.call("/orgs/acme/jobs", &key).status, when_down);
        assert_eq!(backend.count(On::Any), 1);
    }
}
