//! A scripted MCP server, and a relay that is signed in for it.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Child, ChildStdin, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::thread;

use authd_testkit::{Cmd, DEADLINE, Home, Sandbox};
use serde_json::{Value, json};

pub(super) const SESSIONLESS: &str = "2026-07-28";

/// A server at which the test itself answers each request.
pub(super) struct Server {
    pub url: String,
    requests: Receiver<Request>,
}

/// A request that waits for its reply. Dropping it closes the connection.
pub(super) struct Request {
    pub method: String,
    pub body: String,
    headers: Vec<(String, String)>,
    stream: TcpStream,
}

/// A running relay. It is killed when dropped.
pub(super) struct Relay {
    child: Child,
    input: Option<ChildStdin>,
    lines: Receiver<String>,
}

/// A home that is signed in, with a rule that gives the server the profile `acme`.
pub(super) fn home_for(sandbox: &Sandbox, url: &str) -> Home {
    let profile = "[profile.acme]\nprovider = \"corp\"\norg = \"acme\"";
    Home::signed_in(
        sandbox,
        &format!("{profile}\n[host.\"{url}\"]\nprofile = \"acme\""),
    )
}

pub(super) fn request(id: u32, method: &str) -> Value {
    json!({"jsonrpc": "2.0", "id": id, "method": method})
}

/// A request of the revision that has no sessions.
pub(super) fn sessionless(id: u32, method: &str) -> Value {
    let mut request = request(id, method);
    request["params"] = json!({"_meta": {"io.modelcontextprotocol/protocolVersion": SESSIONLESS}});
    request
}

pub(super) fn notification(method: &str, params: &Value) -> Value {
    json!({"jsonrpc": "2.0", "method": method, "params": params})
}

pub(super) fn result(id: u32) -> Value {
    json!({"jsonrpc": "2.0", "id": id, "result": {}})
}

impl Server {
    pub(super) fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}/mcp", listener.local_addr().unwrap());

        let (sender, requests) = mpsc::channel();
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let sender = sender.clone();
                thread::spawn(move || Request::read(stream).map(|it| drop(sender.send(it))));
            }
        });
        Self { url, requests }
    }

    #[track_caller]
    pub(super) fn next(&self) -> Request {
        self.requests
            .recv_timeout(DEADLINE)
            .expect("no request came")
    }

    pub(super) fn is_idle(&self) -> bool {
        self.requests.try_recv().is_err()
    }
}

impl Request {
    pub(super) fn header(&self, name: &str) -> Option<&str> {
        let found = self.headers.iter().find(|(key, _)| key == name);
        found.map(|(_, value)| value.as_str())
    }

    pub(super) fn token(&self) -> String {
        self.header("authorization").unwrap().replace("Bearer ", "")
    }

    pub(super) fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap()
    }

    /// Answers with a status, header lines that each end in CRLF, and a body.
    pub(super) fn reply(mut self, status: u16, headers: &str, body: &(impl ToString + ?Sized)) {
        let body = body.to_string();
        let head = format!("HTTP/1.1 {status} X\r\nConnection: close\r\n{headers}");
        let _ = write!(
            self.stream,
            "{head}Content-Length: {}\r\n\r\n{body}",
            body.len()
        );
    }

    pub(super) fn answer(self, body: &Value) {
        self.reply(200, "Content-Type: application/json\r\n", body);
    }

    /// Starts an event stream, which ends when this is dropped.
    pub(super) fn into_stream(mut self) -> Self {
        self.write(
            "HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Type: text/event-stream\r\n\r\n",
        );
        self
    }

    pub(super) fn write(&mut self, text: &str) {
        self.stream.write_all(text.as_bytes()).unwrap();
    }

    pub(super) fn event(&mut self, message: &Value) {
        self.write(&format!("data: {message}\n\n"));
    }

    /// Waits until the relay closes the connection.
    #[track_caller]
    pub(super) fn expect_close(mut self) {
        self.stream.set_read_timeout(Some(DEADLINE)).unwrap();
        match self.stream.read(&mut [0]) {
            Ok(length) => assert_eq!(length, 0),
            Err(cause) => assert_eq!(cause.kind(), std::io::ErrorKind::ConnectionReset),
        }
    }

    fn read(stream: TcpStream) -> Option<Self> {
        let mut reader = BufReader::new(stream.try_clone().ok()?);
        let mut head = (&mut reader)
            .lines()
            .map_while(Result::ok)
            .take_while(|it| !it.is_empty());

        let method = head.next()?.split(' ').next()?.to_owned();
        let headers = head.filter_map(|line| {
            let (name, value) = line.split_once(": ")?;
            Some((name.to_lowercase(), value.to_owned()))
        });
        let mut request = Self {
            method,
            body: String::new(),
            headers: headers.collect(),
            stream,
        };

        let length = request
            .header("content-length")
            .map_or(0, |it| it.parse().unwrap());
        reader.take(length).read_to_string(&mut request.body).ok()?;
        Some(request)
    }
}

impl Relay {
    pub(super) fn start(home: &Home, url: &str) -> Self {
        Self::of(home.program("authd-mcp", url))
    }

    pub(super) fn of(command: Cmd) -> Self {
        let mut command = command.into_std();
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null());
        let mut child = command.spawn().unwrap();

        let (sender, lines) = mpsc::channel();
        let output = BufReader::new(child.stdout.take().unwrap());
        thread::spawn(move || {
            output
                .lines()
                .map_while(Result::ok)
                .try_for_each(|it| sender.send(it))
        });

        Self {
            input: child.stdin.take(),
            child,
            lines,
        }
    }

    pub(super) fn send(&mut self, message: &(impl std::fmt::Display + ?Sized)) {
        writeln!(self.input.as_mut().unwrap(), "{message}").unwrap();
    }

    #[track_caller]
    pub(super) fn line(&self) -> String {
        self.lines
            .recv_timeout(DEADLINE)
            .expect("the relay said nothing")
    }

    #[track_caller]
    pub(super) fn receive(&self) -> Value {
        serde_json::from_str(&self.line()).unwrap()
    }

    /// Asserts that the next message is an error for this id, with `text` in it.
    #[track_caller]
    pub(super) fn expect_error(&self, id: impl Into<Value>, text: &str) {
        let message = self.receive();
        assert_eq!(message["id"], id.into(), "{message}");
        assert!(
            message["error"]["message"].as_str().unwrap().contains(text),
            "{message}"
        );
    }

    pub(super) fn close_input(&mut self) {
        self.input = None;
    }

    /// Waits for the exit, which must be clean, and gives the lines that were not yet received.
    #[track_caller]
    pub(super) fn finish(&mut self) -> Vec<String> {
        self.close_input();
        let status =
            authd_testkit::wait_for("the relay to exit", || self.child.try_wait().unwrap());

        assert!(status.success());
        self.lines.iter().collect()
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
