//! Real failed requests, and the kind that each is given.

use std::net::TcpListener;

use authd_testkit::{Fault, On, free_port};

use super::*;
use crate::http::{ClientOptions, FailureKind, describe};

fn fail(url: &str, proxy: &str, timeout: Duration) -> (FailureKind, String) {
    let options = ClientOptions {
        proxy: Some(proxy.to_owned()),
        no_proxy: Some(String::new()),
        ca_file: None,
    };
    let request = options.build().unwrap().get(url).timeout(timeout);
    let sent = Runtime::new()
        .unwrap()
        .block_on(async { request.send().await });

    let error = sent.unwrap_err();
    (FailureKind::of(&error), describe(&error))
}

#[test]
fn each_failure_has_its_kind_and_plain_words() {
    let plain = Sandbox::start();
    let secure = Sandbox::start_tls();
    plain.always(On::Any, Fault::status(407));
    let closed = format!("127.0.0.1:{}", free_port());

    // A label this long is refused before any name server is asked.
    let nameless = format!("{}.invalid", "a".repeat(70));

    for (url, proxy, kind, words) in [
        (
            format!("http://{nameless}"),
            "none",
            FailureKind::Dns,
            "does not resolve",
        ),
        (
            format!("http://{closed}"),
            "none",
            FailureKind::Refused,
            "connection refused",
        ),
        (
            secure.url("/"),
            "none",
            FailureKind::Certificate,
            "`ca_file`",
        ),
        (
            plain.url("/").replace("http:", "https:"),
            "none",
            FailureKind::Other,
            "not speak TLS",
        ),
        (
            secure.url("/"),
            &closed,
            FailureKind::Proxy,
            "the proxy failed: connection refused",
        ),
        (
            secure.url("/"),
            &nameless,
            FailureKind::Proxy,
            "the proxy failed: the host name",
        ),
        (
            secure.url("/"),
            plain.issuer(),
            FailureKind::Proxy,
            "authorization required",
        ),
        (
            secure.url("/"),
            &format!("socks5://{closed}"),
            FailureKind::Proxy,
            "the proxy failed",
        ),
        (
            secure.url("/"),
            &format!("socks4://{closed}"),
            FailureKind::Proxy,
            "the proxy failed",
        ),
    ] {
        let (found, description) = fail(&url, proxy, FOREVER);
        assert_eq!(found, kind, "{url} through {proxy}: {description}");
        assert!(description.contains(words), "{description}");
    }
}

#[test]
fn a_silent_server_is_a_timeout() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", silent.local_addr().unwrap());

    let (kind, _) = fail(&url, "none", Duration::from_millis(50));
    assert_eq!(kind, FailureKind::Timeout);
}
