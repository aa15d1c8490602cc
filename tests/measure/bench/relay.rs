//! `authd-mcp` beside mcp-remote, before one MCP server that answers at once.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdin, ChildStdout, Stdio};

use authd_testkit::{
    Cmd, Home, Provider, Reply, Request, Sandbox, http, repository, resident_megabytes,
};
use serde_json::{Value, json};

use super::{Row, Times};

const STARTS: usize = 15;
const CALLS: usize = 2000;

const REVISION: &str = "2025-11-25";

/// A running relay. It is killed when dropped.
struct Relay {
    child: Child,
    input: ChildStdin,
    output: BufReader<ChildStdout>,
}

/// What is measured of one relay.
#[derive(Default)]
struct Figures {
    starts: Times,
    calls: Times,
}

pub(crate) fn measure() -> Vec<Row> {
    let sandbox = Sandbox::start();
    sandbox.route("/mcp", answer);
    let url = sandbox.url("/mcp");
    let home = Home::signed_in(&sandbox, &format!("[host.'{url}']\nprovider = 'corp'"));
    let token = home.token("");

    let peer = repository().join("target/test-tools/mcp-remote/node_modules/.bin/mcp-remote");
    let header = format!("Authorization:Bearer {token}");
    let commands = || {
        [
            home.program("authd-mcp", &url),
            home.command(&peer).args([&url, "--header", &header]),
        ]
    };

    let mut figures = [Figures::default(), Figures::default()];
    for _ in 0..STARTS {
        for (command, figures) in commands().into_iter().zip(&mut figures) {
            let mut started = None;
            figures
                .starts
                .record(|| started = Some(Relay::start(command)));
            drop(started);
        }
    }

    let mut relays = commands().map(Relay::start);
    let mut direct = Times::default();
    let client = http();
    for id in 1..=CALLS {
        let call =
            json!({"jsonrpc": "2.0", "id": id, "method": "tools/call", "params": {"name": "echo"}});
        direct.record(|| {
            let reply = client
                .post(&url)
                .bearer_auth(&token)
                .body(call.to_string())
                .send()
                .unwrap();
            assert!(reply.text().unwrap().contains("result"));
        });
        for (relay, figures) in relays.iter_mut().zip(&mut figures) {
            figures.calls.record(|| relay.call(&call));
        }
    }

    let [ours, theirs] = &mut figures;
    let direct = direct.percentile(50);
    let added = |figures: &mut Figures| figures.calls.percentile(50).saturating_sub(direct);
    let [our_memory, their_memory] = relays
        .each_ref()
        .map(|relay| resident_megabytes(relay.child.id()));

    vec![
        Row::ratio(
            "Relay's start to its first reply, against mcp-remote's",
            ours.starts.percentile(50),
            theirs.starts.percentile(50),
            0.05,
        ),
        Row {
            ours: format!("{our_memory:.1} MB"),
            against: format!("{their_memory:.1} MB"),
            ..Row::absolute(
                "Relay's resident memory, against mcp-remote's",
                our_memory / their_memory,
                0.1,
                "×",
            )
        },
        Row::ratio(
            "Time that the relay adds to a call, against mcp-remote's",
            added(ours),
            added(theirs),
            0.3,
        ),
    ]
}

fn answer(_: &Provider, request: &Request) -> Reply {
    if request.method != "POST" {
        return Reply::status(405);
    }
    if request.bearer().is_none() {
        return Reply::status(401);
    }

    let message = request.json();
    let result = match message["method"].as_str() {
        _ if message["id"].is_null() => return Reply::status(202),
        Some("initialize") => json!({
            "protocolVersion": REVISION,
            "capabilities": {"tools": {}},
            "serverInfo": {"name": "bench", "version": "1"},
        }),
        _ => json!({"content": []}),
    };
    Reply::json(
        200,
        json!({"jsonrpc": "2.0", "id": message["id"], "result": result}),
    )
}

impl Relay {
    /// Starts a relay, and waits for its reply to `initialize`.
    fn start(command: Cmd) -> Self {
        let mut command = command.into_std();
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null());
        let mut child = command.spawn().unwrap();
        let mut relay = Self {
            input: child.stdin.take().unwrap(),
            output: BufReader::new(child.stdout.take().unwrap()),
            child,
        };

        let client = json!({"name": "bench", "version": "1"});
        let params = json!({"protocolVersion": REVISION, "capabilities": {}, "clientInfo": client});
        relay.call(&json!({"jsonrpc": "2.0", "id": 0, "method": "initialize", "params": params}));
        relay.send(&json!({"jsonrpc": "2.0", "method": "notifications/initialized"}));
        relay
    }

    fn send(&mut self, message: &Value) {
        self.input
            .write_all(format!("{message}\n").as_bytes())
            .unwrap();
    }

    fn call(&mut self, request: &Value) {
        self.send(request);

        let mut line = String::new();
        self.output.read_line(&mut line).unwrap();
        assert!(line.contains("\"result\""), "the relay answered {line:?}");
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
