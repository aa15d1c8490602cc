//! Past each limit the refusal is clear, and the daemon goes on.

use std::io::Write;
use std::os::unix::net::UnixStream;

use authd_client::{Address, Client, Error, Reason, TokenRequest, v1};
use authd_testkit::{Home, On, Process, Sandbox, wait_until};
use serde_json::json;

use super::assert_login_is_whole;
use crate::common::runtime;

const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0";

/// Connections that say nothing, half a greeting, a whole one, or half a frame after it.
fn loiterers(home: &Home, count: usize) -> Vec<UnixStream> {
    let half_a_frame = [PREFACE, b"\0\x10\0\x01\x04\0\0\0\x01"].concat();
    let connect = |said: &[u8]| {
        let mut stream = UnixStream::connect(home.socket()).unwrap();
        let _ = stream.write_all(said);
        stream
    };
    [b"", &PREFACE[..9], PREFACE, &half_a_frame]
        .into_iter()
        .cycle()
        .take(count)
        .map(connect)
        .collect()
}

/// A daemon that may open 128 files, and so takes 64 connections.
fn cramped_daemon(home: &Home) -> Process {
    let mut daemon = home.sh("ulimit -n 128 && exec authd").spawn();
    daemon.stderr_line("listening");
    daemon
}

#[test]
fn a_thousand_idle_or_slow_connections_do_not_starve_a_good_one() {
    for is_cramped in [false, true] {
        let sandbox = Sandbox::start();
        let home = Home::with_provider(&sandbox, "");
        let _daemon = if is_cramped {
            cramped_daemon(&home)
        } else {
            home.daemon()
        };
        home.login(&sandbox, "");
        let _crowd = loiterers(&home, 1000);
        assert!(
            sandbox
                .accepts(&home.token("--org acme --force-refresh"))
                .is_some()
        );
        assert_login_is_whole(&home, &sandbox);
    }
}

#[test]
fn past_the_limit_of_working_connections_a_caller_is_told_so() {
    let sandbox = Sandbox::start();
    let home = Home::with_provider(&sandbox, "");
    let _daemon = cramped_daemon(&home);
    home.login(&sandbox, "");
    let runtime = runtime();
    let connect = || {
        let client = Client::at(Address::new(home.socket()).unwrap());
        runtime
            .block_on(client.token(TokenRequest::new()))
            .map(|_| client)
    };
    let clients: Vec<Client> = (0..70).filter_map(|_| connect().ok()).collect();
    assert_eq!(clients.len(), 64);
    home.client("token").fails(1, "limit of 64 connections");
    drop((clients, runtime));
    wait_until("room again", || home.client("token").run().status.success());
}

#[test]
fn an_oversized_request_is_refused() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    home.client("token --audience")
        .arg("a".repeat(5000))
        .fails(1, "limit of 4096 bytes");
    home.client("login --token-stdin")
        .stdin("a".repeat(70_000))
        .run()
        .says("65536")
        .lacks("aaaa");

    let error = runtime().block_on(async {
        let mut rpc = Client::at(Address::new(home.socket()).unwrap())
            .rpc()
            .await
            .unwrap();
        let request = v1::VerifyRequest {
            token: vec![b'a'; 300 * 1024],
            ..Default::default()
        };
        Error::from(rpc.verify(request).await.unwrap_err())
    });
    assert!(
        error.reason() == Reason::LimitExceeded && error.to_string().contains("262144"),
        "{error}"
    );
    assert_login_is_whole(&home, &sandbox);
}

#[test]
fn an_oversized_config_or_token_is_refused_and_costs_nothing() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    let config = home.config();
    home.add_config(&"#".repeat(1024 * 1024));
    home.client("token").ok().says("limit of 1048576 bytes");
    home.set_config(config);

    sandbox.edit(On::Refresh, |reply| {
        reply["access_token"] = json!("a".repeat(70_000));
    });
    home.client("token --force-refresh")
        .fails(5, "limit of 65536 bytes");
    sandbox.heal();
    assert_login_is_whole(&home, &sandbox);
}
