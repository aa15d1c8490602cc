//! SOCKS proxies, `NO_PROXY` forms, self-signed certificates and names under `localhost`.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Mutex};
use std::thread;

use authd_testkit::{Cmd, Home, On, Sandbox, free_port, program};
use serde_json::json;

/// A SOCKS 5 proxy that asks for a password and leads to one port on loopback.
struct Socks {
    address: String,
    /// Each connection, as `USER:PASSWORD@HOST`.
    visits: Arc<Mutex<Vec<String>>>,
}

impl Socks {
    fn to(sandbox: &Sandbox) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let proxy = Self {
            address: listener.local_addr().unwrap().to_string(),
            visits: Arc::default(),
        };

        let visits = proxy.visits.clone();
        let port = sandbox.port();
        thread::spawn(move || {
            for mut client in listener.incoming().flatten() {
                visits.lock().unwrap().push(handshake(&mut client));
                client.write_all(&[5, 0, 0, 1, 0, 0, 0, 0, 0, 0]).unwrap();

                let server = TcpStream::connect(("127.0.0.1", port)).unwrap();
                relay(&client, &server);
                relay(&server, &client);
            }
        });
        proxy
    }

    fn visits(&self) -> Vec<String> {
        self.visits.lock().unwrap().clone()
    }
}

/// Plays the server's part of RFC 1928 and RFC 1929, up to its last reply.
fn handshake(client: &mut TcpStream) -> String {
    take(client, 1);
    take_counted(client);
    client.write_all(&[5, 2]).unwrap();

    take(client, 1);
    let user = take_counted(client);
    let password = take_counted(client);
    client.write_all(&[1, 0]).unwrap();

    let host = match take(client, 4)[3] {
        1 => format!("{:?}", take(client, 4)),
        _ => take_counted(client),
    };
    take(client, 2);
    format!("{user}:{password}@{host}")
}

fn take(client: &mut TcpStream, count: usize) -> Vec<u8> {
    let mut bytes = vec![0; count];
    client.read_exact(&mut bytes).unwrap();
    bytes
}

fn take_counted(client: &mut TcpStream) -> String {
    let count = take(client, 1)[0];
    String::from_utf8(take(client, count.into())).unwrap()
}

fn relay(from: &TcpStream, to: &TcpStream) {
    let mut from = from.try_clone().unwrap();
    let mut to = to.try_clone().unwrap();
    thread::spawn(move || io::copy(&mut from, &mut to).and_then(|_| to.shutdown(Shutdown::Write)));
}

/// A home that trusts the sandbox's tokens, with their keys at `jwks_url`.
fn trusting(sandbox: &Sandbox, jwks_url: &str) -> Home {
    let home = Home::new();
    home.set_config(format!(
        "[trust.corp]\nissuer = '{}'\naudiences = 'sandbox'\njwks_url = '{jwks_url}'\n",
        sandbox.issuer()
    ));
    home
}

fn verify(home: &Home, sandbox: &Sandbox) -> Cmd {
    home.client("verify").stdin(sandbox.mint(json!({})))
}

#[test]
fn a_login_goes_through_a_socks_proxy_with_its_password() {
    let sandbox = Sandbox::start_tls();
    let socks = Socks::to(&sandbox);
    let home = Home::with_provider(&sandbox, "");
    home.set_env("ALL_PROXY", format!("socks5://me:p%40ss@{}", socks.address));

    home.login(&sandbox, "");
    home.token("--force-refresh");

    let ours = sandbox.count(On::Any) - sandbox.count(On::Authorize);
    assert_eq!(socks.visits(), vec!["me:p@ss@[127, 0, 0, 1]"; ours]);
}

#[test]
fn socks5h_leaves_the_name_to_the_proxy_unless_the_host_is_exempt() {
    let sandbox = Sandbox::start_tls();
    let port = sandbox.port();

    for (no_proxy, is_used) in [
        (String::new(), true),
        ("localhost:1".to_owned(), true),
        (format!("other.example localhost:{port}"), false),
        ("*.localhost".to_owned(), false),
    ] {
        let socks = Socks::to(&sandbox);
        let home = trusting(&sandbox, &format!("https://localhost:{port}/jwks"));
        let ca_file = home.write("ca.pem", authd_testkit::ca_pem());
        home.add_config(&format!("ca_file = '{}'", ca_file.display()));
        home.set_env("https_proxy", format!("socks5h://me:pw@{}", socks.address));
        home.set_env("no_proxy", &no_proxy);

        verify(&home, &sandbox).ok();
        let expected = vec!["me:pw@localhost"; usize::from(is_used)];
        assert_eq!(socks.visits(), expected, "{no_proxy}");
    }
}

#[test]
fn an_unusable_proxy_is_never_bypassed_and_spares_exempt_hosts() {
    let sandbox = Sandbox::start_tls();
    let home = Home::with_provider(&sandbox, "");
    home.set_env("ALL_PROXY", "ftp://me:hunter2@127.0.0.1:1");

    let refused = home.client("login --no-browser").run();
    assert_ne!(refused.code(), Some(0));
    refused.says("ALL_PROXY is not").lacks("hunter2");
    assert_eq!(sandbox.count(On::Any), 0);

    home.client("daemon stop").ok();
    home.set_env("NO_PROXY", "127.0.0.1");
    home.login(&sandbox, "");
}

#[test]
#[ignore = "needs openssl; run tests/run"]
fn a_self_signed_certificate_is_trusted_once_it_is_the_ca_file() {
    let sandbox = Sandbox::start();
    let port = free_port();
    let home = trusting(&sandbox, &format!("https://127.0.0.1:{port}/jwks.json"));
    home.write(
        "jwks.json",
        json!({"keys": [sandbox.key().jwk()]}).to_string(),
    );

    let openssl = || home.command("openssl").cwd(home.root());
    openssl()
        .words("req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=sso")
        .words("-addext subjectAltName=IP:127.0.0.1 -keyout own.key -out own.crt")
        .ok();
    let mut server = openssl()
        .words(&format!(
            "s_server -WWW -key own.key -cert own.crt -accept 127.0.0.1:{port}"
        ))
        .spawn();
    server.wait_until_ready(|| TcpStream::connect(("127.0.0.1", port)).is_ok());

    verify(&home, &sandbox).fails(5, "set `ca_file`");

    home.add_config(&format!("ca_file = '{}'", home.path("own.crt").display()));
    verify(&home, &sandbox).ok().prints("alice");
}

#[test]
#[ignore = "needs a mount namespace; run tests/run"]
fn plain_http_under_localhost_reaches_loopback_and_nothing_else() {
    let sandbox = Sandbox::start();
    let port = sandbox.port();
    let home = trusting(&sandbox, &format!("http://near.localhost:{port}/jwks"));

    // 0.0.0.0 is no loopback address, yet a connection to it would reach the sandbox.
    let hosts = home.write("hosts", "127.0.0.1 near.localhost\n0.0.0.0 far.localhost\n");
    let lookups = home.write("nsswitch.conf", "hosts: files\n");
    let mut daemon = home
        .command("unshare")
        .words("--map-root-user --mount sh -ec")
        .arg(r#"mount --bind "$1" /etc/hosts; mount --bind "$2" /etc/nsswitch.conf; exec "$0""#)
        .args([program("authd"), hosts, lookups])
        .spawn();
    daemon.wait_until_ready(|| UnixStream::connect(home.socket()).is_ok());

    verify(&home, &sandbox).ok();
    home.set_config(home.config().replace("near.", "unlisted."));
    verify(&home, &sandbox).ok();
    assert_eq!(sandbox.count(On::Jwks), 2);

    home.set_config(home.config().replace("unlisted.", "far."));
    verify(&home, &sandbox).fails(5, "far.localhost does not resolve to loopback");
    assert_eq!(sandbox.count(On::Jwks), 2);
}
