//! The relay, against a server that the test plays.

use authd_testkit::{Home, On, Sandbox, claims, unix_now, wait_until};
use serde_json::{Value, json};

use super::rig::{
    Relay, Request, SESSIONLESS, Server, home_for, notification, request, result, sessionless,
};

const REVISION: &str = "2025-11-25";

/// The limit on a line, an event and a reply.
const MAX_MESSAGE_BYTES: usize = 32 * 1024 * 1024;

struct Rig {
    relay: Relay,
    server: Server,
    home: Home,
    sandbox: Sandbox,
}

#[test]
fn messages_pass_unchanged_with_the_rules_token() {
    let mut rig = Rig::start();
    let Rig {
        relay,
        server,
        home,
        ..
    } = &mut rig;

    let asked = r#"{"z":1.50,"id":"a","method":"x/y", "params":{"n":123456789012345678901234}}"#;
    let answered = r#"{"result":{"b":1e2,"a":"\ud83d"},"id":"a","extra":[]}"#;

    relay.send(asked);
    let post = server.next();
    assert_eq!(post.body, asked);
    assert_eq!(post.token(), home.token("--profile acme"));
    assert_eq!(
        post.header("accept"),
        Some("application/json, text/event-stream")
    );

    // An answer that is on its way when the input ends still arrives.
    relay.close_input();
    post.reply(200, "", answered);
    assert_eq!(relay.finish(), [answered]);
}

#[test]
fn without_a_rule_nothing_is_sent() {
    let mut rig = Rig::start();
    let Rig { server, home, .. } = &mut rig;

    let other = Server::start();

    for url in [other.url.clone(), server.url.replace("/mcp", "/other")] {
        let mut relay = Relay::start(home, &url);
        relay.send(&request(1, "ping"));
        relay.expect_error(1, "auth-client setup mcp");
    }
    assert!(other.is_idle() && server.is_idle());
}

#[test]
fn requests_run_at_once_and_their_replies_stream() {
    let mut rig = Rig::start();
    let Rig { relay, server, .. } = &mut rig;

    relay.send(&request(1, "slow"));
    let mut slow = server.next().into_stream();

    let progress = notification("notifications/progress", &json!({"progress": 1}));
    slow.write(": hello\n\ndata:\n\n");
    slow.event(&progress);
    assert_eq!(relay.receive(), progress);

    relay.send(&request(2, "quick"));
    server.next().answer(&result(2));
    assert_eq!(relay.receive(), result(2));

    // The server's own request has an id of its own, which may be the same.
    slow.event(&request(1, "roots/list"));
    assert_eq!(relay.receive(), request(1, "roots/list"));
    relay.send(&result(1));
    server.next().reply(202, "", "");

    slow.event(&result(1));
    assert_eq!(relay.finish(), [result(1).to_string()]);
}

#[test]
fn a_session_is_kept_listened_to_renewed_and_ended() {
    let mut rig = Rig::start();
    let Rig { relay, server, .. } = &mut rig;

    // A client need not wait for one step before it sends the next.
    relay.send(&request(1, "initialize"));
    relay.send(&notification("notifications/initialized", &json!({})));
    relay.send(&request(2, "ping"));
    let (listener, ping) = accept_handshake(server, "first");
    assert_eq!(relay.receive()["result"]["protocolVersion"], REVISION);

    let mut listener = listener.into_stream();
    let changed = notification("notifications/tools/list_changed", &json!({}));
    listener.event(&changed);
    assert_eq!(relay.receive(), changed);

    ping.reply(404, "", "");
    let (new_listener, ping) = accept_handshake(server, "second");
    listener.expect_close();
    new_listener.reply(405, "", "");
    ping.answer(&result(2));
    assert_eq!(relay.receive(), result(2));

    relay.close_input();
    let goodbye = server.next();
    assert_eq!(
        (&*goodbye.method, goodbye.header("mcp-session-id")),
        ("DELETE", Some("second"))
    );
    goodbye.reply(200, "", "");
    assert!(relay.finish().is_empty());
}

#[test]
fn a_broken_stream_is_resumed_if_its_events_are_numbered() {
    let mut rig = Rig::start();
    let Rig { relay, server, .. } = &mut rig;

    relay.send(&request(1, "slow"));
    server
        .next()
        .into_stream()
        .write("id: e1\nretry: 10\ndata:\n\nid: e2\ndata: {\"half");
    let resumed = server.next();
    assert_eq!(
        (&*resumed.method, resumed.header("last-event-id")),
        ("GET", Some("e1"))
    );
    resumed.into_stream().event(&result(1));
    assert_eq!(relay.receive(), result(1));

    relay.send(&request(2, "slow"));
    server.next().into_stream().write("id: e3\nretry: 10\n\n");
    for _ in 0..3 {
        server.next().into_stream();
    }
    relay.expect_error(2, "ended before the answer");

    relay.send(&sessionless(3, "slow"));
    server.next().into_stream();
    relay.expect_error(3, "ended before the answer");
}

#[test]
fn cancelling_closes_the_stream_and_in_a_session_is_passed_on() {
    let mut rig = Rig::start();
    let Rig { relay, server, .. } = &mut rig;

    let cancel = |id: u32| notification("notifications/cancelled", &json!({"requestId": id}));

    relay.send(&sessionless(1, "slow"));
    let slow = server.next();
    assert_eq!(slow.header("mcp-protocol-version"), Some(SESSIONLESS));
    assert_eq!(slow.header("mcp-method"), Some("slow"));
    let slow = slow.into_stream();
    relay.send(&cancel(1));
    slow.expect_close();

    relay.send(&request(1, "initialize"));
    relay.send(&notification("notifications/initialized", &json!({})));
    relay.send(&request(2, "slow"));
    let (listener, slow) = accept_handshake(server, "s");
    listener.reply(405, "", "");
    assert_eq!(relay.receive()["id"], 1);

    relay.send(&cancel(2));
    assert_eq!(server.next().json(), cancel(2));
    slow.expect_close();
}

#[test]
fn a_refused_token_is_replaced_once() {
    let mut rig = Rig::start();
    let Rig { relay, server, .. } = &mut rig;

    relay.send(&request(1, "ping"));
    let first = server.next();
    let refused = first.token();
    first.reply(401, "", "");
    let second = server.next();
    assert_ne!(second.token(), refused);
    second.answer(&result(1));
    assert_eq!(relay.receive(), result(1));

    relay.send(&request(2, "ping"));
    server.next().reply(401, "", "");
    server.next().reply(401, "", "");
    relay.expect_error(2, "run `auth-client login corp`");
    assert!(server.is_idle());
}

#[test]
fn signed_out_it_names_the_remedy_and_recovers_after_a_login() {
    let mut rig = Rig::start();
    let Rig {
        relay,
        server,
        home,
        sandbox,
    } = &mut rig;

    home.client("logout").ok();

    relay.send(&json!([request(1, "ping"), request(2, "ping")]));
    relay.expect_error(1, "auth-client login");
    relay.expect_error(2, "auth-client login");

    home.login(sandbox, "corp");
    relay.send(&request(3, "ping"));
    server.next().answer(&result(3));
    assert_eq!(relay.receive(), result(3));
}

#[test]
fn every_failure_becomes_an_error_with_the_requests_id() {
    let mut rig = Rig::start();
    let Rig { relay, server, .. } = &mut rig;

    let elsewhere = Server::start();
    let redirect = format!("Location: {}\r\n", elsewhere.url);
    let step_up = "WWW-Authenticate: Bearer error=\"insufficient_scope\", scope=\"a b:c\"\r\n";
    let unread = r#"{"jsonrpc":"2.0","id":null,"error":{"code":-32600,"message":"no session"}}"#;

    for (status, headers, body, expected) in [
        (403, step_up, "", "auth-client login corp --scope a,b:c"),
        (403, "", "", "for access"),
        (307, &redirect, "", &elsewhere.url),
        (404, "", "", "check the URL"),
        (502, "", "<html>", "502"),
        (200, "", "<html>", "holds no answer"),
        (202, "", "", "holds no answer"),
        (400, "", unread, "no session"),
        (200, "", &" ".repeat(MAX_MESSAGE_BYTES + 1), "limit"),
    ] {
        relay.send(&request(7, "ping"));
        server.next().reply(status, headers, body);
        relay.expect_error(7, expected);
    }
    assert!(elsewhere.is_idle());

    relay.send(&request(8, "ping"));
    drop(server.next());
    relay.expect_error(8, "connection to the server failed");

    relay.send("not JSON");
    relay.expect_error(Value::Null, "no JSON-RPC message");
    relay.send(&"x".repeat(MAX_MESSAGE_BYTES + 10));
    relay.expect_error(Value::Null, "limit");
    assert!(relay.finish().is_empty());
}

#[test]
fn a_server_that_repeats_the_token_does_not_show_it_to_the_client() {
    let mut rig = Rig::start();
    let Rig { relay, server, .. } = &mut rig;

    relay.send(&request(1, "ping"));
    let post = server.next();
    let echo = json!({"id": 1, "result": format!("you sent {}", post.token())});
    post.answer(&echo);
    assert_eq!(relay.receive()["result"], "you sent [token]");
}

#[test]
fn a_lent_socket_serves_the_relay_only_through_the_rules_profile() {
    let mut rig = Rig::start();
    let Rig { server, home, .. } = &mut rig;

    home.client("profile add beta --org beta").ok();
    let lent = |profile| {
        let command = format!("exec --only {profile} -- authd-mcp {}", server.url);
        Relay::of(home.client(&command))
    };

    let mut relay = lent("acme");
    relay.send(&request(1, "ping"));
    server.next().answer(&result(1));
    assert_eq!(relay.finish(), [result(1).to_string()]);

    let mut relay = lent("beta");
    relay.send(&request(1, "ping"));
    relay.expect_error(1, "this socket does not serve it");
    relay.finish();
}

#[test]
fn twenty_relays_that_cross_an_expiry_cause_one_refresh() {
    let sandbox = Sandbox::with(|settings| settings.access_ttl = 3);
    let server = Server::start();
    let rule = format!(
        "keep_warm = 0\n[host.\"{}\"]\nprovider = \"corp\"",
        server.url
    );
    let home = Home::signed_in(&sandbox, &rule);
    let mut relays: Vec<Relay> = (0..20).map(|_| Relay::start(&home, &server.url)).collect();

    let expiry = claims(&home.token(""))["exp"].as_i64().unwrap();
    sandbox.set(|settings| settings.access_ttl = 600);
    let refreshes = sandbox.count(On::Refresh);
    wait_until("the token to expire", || unix_now() > expiry);

    for relay in &mut relays {
        relay.send(&request(1, "ping"));
    }
    for _ in &relays {
        let post = server.next();
        assert!(sandbox.accepts(&post.token()).is_some());
        post.answer(&result(1));
    }
    assert!(relays.iter().all(|relay| relay.receive() == result(1)));
    assert_eq!(sandbox.count(On::Refresh), refreshes + 1);
}

impl Rig {
    fn start() -> Self {
        let sandbox = Sandbox::start();
        let server = Server::start();
        let home = home_for(&sandbox, &server.url);

        Self {
            relay: Relay::start(&home, &server.url),
            server,
            home,
            sandbox,
        }
    }
}

/// Plays the server's side of a handshake. Gives the two requests that follow it in either order:
/// that for the session's stream, and the client's next one.
#[track_caller]
fn accept_handshake(server: &Server, session: &str) -> (Request, Request) {
    let initialize = server.next();
    assert_eq!(initialize.json()["method"], "initialize");
    assert_eq!(initialize.header("mcp-session-id"), None);
    let answer = json!({"jsonrpc": "2.0", "id": 1, "result": {"protocolVersion": REVISION}});
    initialize.reply(200, &format!("Mcp-Session-Id: {session}\r\n"), &answer);

    let initialized = server.next();
    assert_eq!(initialized.json()["method"], "notifications/initialized");
    initialized.reply(202, "", "");

    let mut next = [server.next(), server.next()];
    next.sort_by_key(|request| request.method.clone());
    for request in &next {
        assert_eq!(request.header("mcp-session-id"), Some(session));
        assert_eq!(request.header("mcp-protocol-version"), Some(REVISION));
    }
    next.into()
}
