//! Proxies, trust, and providers whose discovery is missing or incomplete.

use std::io::{self, BufRead, BufReader, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

use authd_testkit::{Home, On, Sandbox, ca_pem};
use serde_json::Value;

use super::{home_with, plain_server};

/// A CONNECT proxy that leads to one port on loopback, and records the head of each request.
struct Proxy {
    address: String,
    heads: Arc<Mutex<Vec<String>>>,
}

impl Proxy {
    fn to(sandbox: &Sandbox) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let proxy = Self {
            address: listener.local_addr().unwrap().to_string(),
            heads: Arc::default(),
        };
        let (heads, port) = (proxy.heads.clone(), sandbox.port());
        thread::spawn(move || {
            for mut client in listener.incoming().flatten() {
                let head = BufReader::new(&client)
                    .lines()
                    .map_while(Result::ok)
                    .take_while(|it| !it.is_empty());
                heads
                    .lock()
                    .unwrap()
                    .push(head.collect::<Vec<_>>().join("\n"));
                let Ok(server) = TcpStream::connect(("127.0.0.1", port)) else {
                    return;
                };
                client.write_all(b"HTTP/1.1 200 OK\r\n\r\n").unwrap();
                for (mut from, mut to) in [
                    (client.try_clone().unwrap(), server.try_clone().unwrap()),
                    (server, client),
                ] {
                    thread::spawn(move || {
                        io::copy(&mut from, &mut to).and_then(|_| to.shutdown(Shutdown::Write))
                    });
                }
            }
        });
        proxy
    }
}

#[test]
fn the_proxy_comes_from_the_config_or_the_environment_unless_the_host_is_exempt() {
    for (keys, variables, is_used) in [
        ("proxy = 'http://PROXY'", "", true),
        ("", "HTTPS_PROXY=http://PROXY", true),
        ("", "https_proxy=PROXY", true),
        (
            "",
            "HTTPS_PROXY=http://PROXY NO_PROXY=example.com,127.0.0.1",
            false,
        ),
        (
            "proxy = 'http://PROXY'\nno_proxy = ['127.0.0.0/8']",
            "",
            false,
        ),
        ("proxy = 'none'", "HTTPS_PROXY=http://PROXY", false),
    ] {
        let sandbox = Sandbox::start_tls();
        let proxy = Proxy::to(&sandbox);
        let home = Home::with_provider(&sandbox, &keys.replace("PROXY", &proxy.address));
        for (name, value) in variables
            .split(' ')
            .filter_map(|variable| variable.split_once('='))
        {
            home.set_env(name, value.replace("PROXY", &proxy.address));
        }
        home.login(&sandbox, "");
        home.token("--force-refresh");
        let ours = sandbox.count(On::Any) - sandbox.count(On::Authorize);
        assert_eq!(
            proxy.heads.lock().unwrap().len(),
            if is_used { ours } else { 0 },
            "{keys} {variables}"
        );
    }
}

#[test]
fn a_proxys_password_is_sent_to_it_and_shown_nowhere() {
    let sandbox = Sandbox::start_tls();
    let proxy = Proxy::to(&sandbox);
    let home = Home::signed_in(
        &sandbox,
        &format!("proxy = 'http://me:hunter2@{}'", proxy.address),
    );
    assert!(proxy.heads.lock().unwrap()[0].contains("Basic bWU6aHVudGVyMg=="));
    home.client("doctor")
        .ok()
        .prints(&proxy.address)
        .lacks("hunter2");
}

#[test]
fn a_private_authority_is_trusted_only_by_ca_file_or_the_systems_store() {
    let sandbox = Sandbox::start_tls();
    let home = home_with(sandbox.issuer(), "client_id = 'cli'");
    home.client("login --no-browser").fails(5, "ca_file");
    assert_eq!(sandbox.count(On::Any), 0);
    home.add_config("ca_file = '~/ca.pem'");
    home.client("login --no-browser").fails(2, "ca.pem");
    home.write("ca.pem", ca_pem());
    home.login(&sandbox, "");

    if cfg!(target_os = "linux") {
        let home = home_with(sandbox.issuer(), "client_id = 'cli'");
        home.set_env("SSL_CERT_FILE", home.write("system.pem", ca_pem()));
        home.login(&sandbox, "");
    }
}

#[test]
fn endpoints_stand_in_for_missing_discovery() {
    let sandbox = plain_server();
    let home = Home::with_provider(&sandbox, "");
    home.client("login --no-browser")
        .fails(2, "provider set corp endpoints.token=URL");
    home.add_config(
        "[provider.corp.endpoints]\nauthorization = '/authorize'\ntoken = '/token'\njwks = '/jwks'",
    );
    home.login(&sandbox, "").says("alice");
    home.token("--force-refresh --org acme");
}

#[test]
fn an_endpoint_fills_a_gap_in_discovery() {
    let sandbox = Sandbox::start();
    sandbox.edit(On::Discovery, |it| {
        it["device_authorization_endpoint"] = Value::Null;
    });
    let home = Home::with_provider(&sandbox, "");
    home.client("login --device")
        .fails(2, "`device_authorization`");
    home.add_config(&format!(
        "endpoints.device_authorization = '{}'",
        sandbox.url("/device")
    ));
    home.device_login(&sandbox, "");
}
