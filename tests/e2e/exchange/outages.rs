//! The service when its output is not read or its keys are gone, and what it remembers of tokens.

use std::fs;
use std::io::{self, BufRead, BufReader};
use std::net::TcpStream;
use std::process::{Child, Stdio};

use authd_testkit::{Sandbox, Signal, signal, wait_for, wait_until};

use super::service::*;

/// The service, started again with stdout and stderr on one pipe that nobody reads.
struct Unread {
    child: Child,
    pipe: io::PipeReader,
}

impl Unread {
    fn restart(service: &mut Service) -> Self {
        service.process.terminate();

        let (pipe, writer) = io::pipe().unwrap();
        let child = service
            .run("serve")
            .into_std()
            .stdin(Stdio::null())
            .stdout(writer.try_clone().unwrap())
            .stderr(writer)
            .spawn()
            .unwrap();
        let unread = Self { child, pipe };

        let address = service.url.trim_start_matches("http://");
        wait_until("the service to listen", || {
            TcpStream::connect(address).is_ok()
        });
        unread
    }
}

impl Drop for Unread {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Checks a token until the pipe is full, and gives the number of checks that passed.
fn fill_the_pipe(service: &Service, token: &str) -> usize {
    let passed = (0..10_000)
        .take_while(|_| service.check("", token).status == 200)
        .count();
    refused(&service.check("", token), 503, "service_fault");
    passed
}

/// A token whose audit lines are long, so that few fill a pipe.
fn wordy_token(sandbox: &Sandbox, service: &Service) -> String {
    let person = sandbox.mint(serde_json::json!({"sub": "a".repeat(2000)}));
    service.org_token(&person, "acme")
}

#[test]
fn with_nobody_reading_decisions_fail_and_the_rest_goes_on() {
    let sandbox = Sandbox::start();
    let mut service = Service::start(&sandbox);
    let token = wordy_token(&sandbox, &service);
    let mut unread = Unread::restart(&mut service);
    fill_the_pipe(&service, &token);

    // Each of these is logged too, to the same full pipe.
    for _ in 0..50 {
        refused(
            &service.exchange(&alice(&sandbox), "acme"),
            503,
            "service_fault",
        );
    }
    assert_eq!(service.public("/healthz").json()["status"], "degraded");
    passes(&service.public("/.well-known/jwks.json"));

    signal(unread.child.id(), Signal::TERM);
    let status = wait_for("the service to stop", || unread.child.try_wait().unwrap());
    assert!(status.success());
}

#[test]
fn decisions_resume_with_the_reader_and_each_grant_has_its_line() {
    let sandbox = Sandbox::start();
    let mut service = Service::start(&sandbox);
    let token = wordy_token(&sandbox, &service);
    let unread = Unread::restart(&mut service);
    let passed = fill_the_pipe(&service, &token);

    let lines = BufReader::new(unread.pipe.try_clone().unwrap()).lines();
    let reader = std::thread::spawn(|| {
        lines
            .map_while(Result::ok)
            .filter(|line| line.contains(r#""allowed""#))
            .count()
    });
    wait_until("decisions to resume", || {
        service.check("", &token).status == 200
    });
    assert_eq!(service.public("/healthz").json()["status"], "ok");

    // One more passed at the end, and the line that was stuck came out too.
    drop(unread);
    assert_eq!(reader.join().unwrap(), passed + 2);
}

#[test]
fn a_file_has_each_line_before_its_reply_is_sent() {
    let sandbox = Sandbox::start();
    let mut service = Service::start(&sandbox);
    let token = service.org_token(&alice(&sandbox), "acme");
    service.process.terminate();
    service.process = service
        .home
        .sh("exec auth-exchange serve >>audit.log")
        .spawn();
    service.process.stderr_line("listening on");

    for checks in 1..=3 {
        passes(&service.check("", &token));
        let trail = fs::read_to_string(service.home.path("audit.log")).unwrap();
        assert_eq!(trail.lines().count(), checks);
    }

    std::thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(|| (0..25).for_each(|_| passes(&service.check("", &token))));
        }
    });
    let trail = fs::read_to_string(service.home.path("audit.log")).unwrap();
    let is_whole = |line: &&str| serde_json::from_str::<serde_json::Value>(line).is_ok();
    assert_eq!(trail.lines().filter(is_whole).count(), 3 + 8 * 25);
}

#[test]
fn missing_keys_are_the_services_fault_and_not_the_tokens() {
    let sandbox = Sandbox::start();
    let service = Service::start(&sandbox);
    let [seen, unseen] = ["acme", "beta"].map(|org| service.org_token(&alice(&sandbox), org));
    let key = service.api_key("--org acme");
    passes(&service.check("", &seen));

    fs::rename(service.home.path("keys"), service.home.path("away")).unwrap();
    refused(&service.check("", &seen), 503, "service_fault");
    refused(&service.check("", &unseen), 503, "service_fault");
    refused(
        &service.public("/.well-known/jwks.json"),
        503,
        "service_fault",
    );
    passes(&service.check("", &key));

    fs::rename(service.home.path("away"), service.home.path("keys")).unwrap();
    passes(&service.check("", &unseen));
}

#[test]
fn a_token_that_has_passed_is_refused_at_the_next_request_after_a_change() {
    let sandbox = Sandbox::start();
    let service = Service::start(&sandbox);
    let token = service.org_token(&alice(&sandbox), "beta");
    let own_issuer = format!("issuer = '{}'", service.url);

    for (old, new, status, reason) in [
        (
            "audience = 'api'",
            "audience = 'other'",
            401,
            "wrong_audience",
        ),
        (
            &own_issuer,
            "issuer = 'https://other.example'",
            401,
            "untrusted_issuer",
        ),
        ("[org.beta]", "[org.gamma]", 403, "unknown_org"),
    ] {
        passes(&service.check("", &token));
        service.edit(old, new);
        refused(&service.check("", &token), status, reason);
        service.edit(new, old);
    }

    passes(&service.check("", &token));
    refused(
        &service.check("", &token[..token.len() - 2]),
        401,
        "bad_signature",
    );

    service.run("signing-key rotate --revoke-old").ok();
    refused(&service.check("", &token), 401, "unknown_key");
}
