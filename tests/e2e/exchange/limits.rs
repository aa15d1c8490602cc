//! Limits on size, time and rate.

use std::io::{Read, Write};
use std::net::TcpStream;

use authd_testkit::{DEADLINE, Sandbox};
use serde_json::json;

use super::service::*;

fn send(service: &Service, bytes: &str) -> TcpStream {
    let mut stream = TcpStream::connect(service.url.trim_start_matches("http://")).unwrap();
    stream.set_read_timeout(Some(DEADLINE)).unwrap();
    stream.write_all(bytes.as_bytes()).unwrap();
    stream
}

/// The reply's status, or "" if the connection is closed without one.
fn status(stream: TcpStream) -> String {
    let mut start = String::new();
    stream
        .take("HTTP/1.1 200".len() as u64)
        .read_to_string(&mut start)
        .unwrap();
    start.trim_start_matches("HTTP/1.1 ").to_owned()
}

#[test]
fn large_bodies_and_heads_are_refused() {
    let sandbox = Sandbox::start();
    let service = Service::start(&sandbox);
    refused(
        &service.exchange(&alice(&sandbox), &"a".repeat(4096)),
        413,
        "body_too_large",
    );
    let chunk = format!("800\r\n{}\r\n", " ".repeat(0x800));
    let chunked = format!(
        "POST /auth/exchange HTTP/1.1\r\ntransfer-encoding: chunked\r\n\r\n{}",
        chunk.repeat(3)
    );
    assert_eq!(status(send(&service, &chunked)), "413");
    let start = "GET /healthz HTTP/1.1\r\nx: ";
    assert_eq!(
        status(send(
            &service,
            &format!("{start}{}", "a".repeat(64 * 1024 - start.len()))
        )),
        "431"
    );
    let whole = format!("{start}{}\r\n\r\n", "a".repeat(70_000));
    assert_eq!(status(send(&service, &whole)), "431");
    passes(&service.exchange(
        &sandbox.mint(json!({"padding": "a".repeat(20_000)})),
        "acme",
    ));
}

#[test]
fn stalled_clients_are_cut_off_and_hold_up_nobody() {
    let service = Service::start(&Sandbox::start());
    let requests = [
        "",
        "GET /healthz HT",
        "POST /auth/exchange HTTP/1.1\r\ncontent-length: 9\r\n\r\n{",
    ];
    let stalled = requests.map(|start| send(&service, start));
    passes(&service.public("/healthz"));
    assert_eq!(stalled.map(status), ["", "", "408"]);
}

#[test]
fn one_persons_rate_does_not_touch_anothers() {
    let sandbox = Sandbox::start();
    let service = Service::with(&sandbox, "limits.person_per_minute = 1");
    passes(&service.exchange(&alice(&sandbox), "acme"));
    refused(
        &service.exchange(&alice(&sandbox), "beta"),
        429,
        "rate_limited",
    );
    passes(&service.exchange(&sandbox.mint(json!({"sub": "bob"})), "acme"));
}

#[test]
fn failures_are_throttled_without_locking_out_their_address() {
    let sandbox = Sandbox::start();
    let service = Service::with(&sandbox, "limits.failures_per_minute = 1");
    refused(&service.exchange("junk", "acme"), 401, "malformed");
    refused(&service.exchange("junk", "acme"), 429, "rate_limited");
    passes(&service.exchange(&alice(&sandbox), "acme"));
}

#[test]
fn a_connection_beyond_the_limit_waits_for_a_free_slot() {
    let service = Service::start(&Sandbox::start());
    let idle: Vec<TcpStream> = (0..512).map(|_| send(&service, "")).collect();
    assert_eq!(
        status(send(&service, "GET /healthz HTTP/1.1\r\n\r\n")),
        "200"
    );
    let is_closed = |mut stream: &TcpStream| {
        stream.set_nonblocking(true).unwrap();
        matches!(stream.read(&mut [0]), Ok(0))
    };
    assert!(
        idle.iter().any(is_closed),
        "it was served while every slot was taken"
    );
}
