//! Talking to a small program that uses one library.
//!
//! A driver's argument is a JSON object that may have `address`, `autostart` and `adapter`. It makes
//! one client, and then answers each line of JSON on stdin with one on stdout: `{"ok": RESULT}`, or
//! `{"error": {"reason", "text", "remedy"}}`. Warnings go wherever the library puts them by default.
//!
//! | `op` | Other keys | Result |
//! |---|---|---|
//! | `token` | `options` | the token's fields, its `header`, and how it looks when `printed` |
//! | `tokens_at_once` | `options`, `count` | that many secrets, asked for concurrently |
//! | `host_credential` | `url` | as `token`, with `username`; or null |
//! | `has_host_rule` | `url` | a boolean |
//! | `drop_host_token` | `url`, `rejected` | a boolean |
//! | `http` | `method`, `url`, `headers`, `body`, `is_streamed`; `origin` and `options`, or else host rules apply | `status` and `body`, after redirects |

use std::path::PathBuf;
use std::sync::LazyLock;
use std::thread;

use authd_testkit::{Cmd, Home, Output, Process, repository};
use serde_json::{Value, json};

/// A library, with the HTTP client that it is plugged into.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Library {
    Rust,
    Go,
    Node,
    Python(Adapter),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Adapter {
    Httpx,
    AsyncHttpx,
    Requests,
}

/// A running driver.
pub(super) struct Driver(Process);

/// Runs a case for each library, side by side.
pub(super) fn for_each_library(case: impl Fn(Library) + Sync) {
    let python = Library::Python(Adapter::Httpx);
    run_case(&[Library::Rust, Library::Go, Library::Node, python], case);
}

/// Runs a case for each HTTP client. The Rust library has none.
pub(super) fn for_each_http_client(case: impl Fn(Library) + Sync) {
    let clients = [
        Library::Go,
        Library::Node,
        Library::Python(Adapter::Httpx),
        Library::Python(Adapter::AsyncHttpx),
        Library::Python(Adapter::Requests),
    ];
    run_case(&clients, case);
}

/// A file that `tests/libraries/install` made, outside the checkout.
pub(super) fn installed(relative: &str) -> PathBuf {
    let link = repository().join("target/test-tools/libraries");
    let dir = link.canonicalize().expect("run tests/libraries/install");
    assert!(!dir.starts_with(repository()));
    dir.join(relative)
}

impl Library {
    /// The command for a driver whose client follows the environment.
    pub(super) fn command(self, home: &Home) -> Cmd {
        self.command_with(home, json!({}))
    }

    /// The command for a driver whose client is made as `setup` says.
    pub(super) fn command_with(self, home: &Home, mut setup: Value) -> Cmd {
        let command = match self {
            Self::Rust => home.command(&*RUST_DRIVER),
            Self::Go => home.command(installed("go/driver")),
            Self::Node => home.command(&*NODE).arg(installed("node/driver.js")),
            Self::Python(adapter) => {
                setup["adapter"] = json!(adapter.name());
                home.command(installed("python/bin/python"))
                    .arg(installed("python/driver.py"))
            }
        };
        command.arg(setup.to_string())
    }

    /// Starts a driver whose client follows the environment.
    pub(super) fn start(self, home: &Home) -> Driver {
        Driver::start(self.command(home))
    }
}

impl Adapter {
    fn name(self) -> &'static str {
        match self {
            Self::Httpx => "httpx",
            Self::AsyncHttpx => "async httpx",
            Self::Requests => "requests",
        }
    }
}

impl Driver {
    pub(super) fn start(command: Cmd) -> Self {
        Self(command.spawn())
    }

    /// Makes a call that must succeed.
    #[track_caller]
    pub(super) fn call(&mut self, call: &Value) -> Value {
        self.send(call);
        self.result()
    }

    /// The token for these options.
    #[track_caller]
    pub(super) fn token(&mut self, options: Value) -> Value {
        self.call(&token_call(options))
    }

    /// Makes a call that must fail with this reason and a remedy, and say `text`.
    #[track_caller]
    pub(super) fn fails(&mut self, call: &Value, reason: &str, text: &str) -> Value {
        self.send(call);
        let reply = self.reply();
        let error = &reply["error"];
        assert_eq!(error["reason"], reason, "{call} gave {reply}");

        let said = error["text"].as_str().unwrap();
        let remedy = error["remedy"].as_str().unwrap_or_default();
        assert!(said.contains(text), "expected {text:?} in {reply}");
        assert!(!remedy.is_empty() && said.ends_with(remedy), "{reply}");
        reply
    }

    /// Begins a call.
    pub(super) fn send(&mut self, call: &Value) {
        self.0.send_line(&call.to_string());
    }

    /// Waits for the call that was begun, which must succeed.
    #[track_caller]
    pub(super) fn result(&mut self) -> Value {
        let reply = self.reply();
        assert!(reply.get("ok").is_some(), "{reply}");
        reply["ok"].clone()
    }

    /// Ends its input. The library must then hold neither the process nor its output open.
    #[track_caller]
    pub(super) fn finish(mut self) -> Output {
        self.0.close_stdin();
        self.0.wait().ok()
    }

    #[track_caller]
    fn reply(&mut self) -> Value {
        serde_json::from_str(&self.0.stdout_line("")).unwrap()
    }
}

/// The call that asks for a token.
pub(super) fn token_call(options: Value) -> Value {
    let mut call = json!({"op": "token"});
    call["options"] = options;
    call
}

static RUST_DRIVER: LazyLock<PathBuf> = LazyLock::new(|| crate::common::example("library-driver"));

/// The whole path, since some cases change `PATH`.
static NODE: LazyLock<String> = LazyLock::new(|| {
    let output = Cmd::new("node").words("--print process.execPath").ok();
    output.line()
});

/// A failure names its library, as the name of its thread.
fn run_case(libraries: &[Library], case: impl Fn(Library) + Sync) {
    thread::scope(|scope| {
        for library in libraries {
            let named = thread::Builder::new().name(format!("{library:?}"));
            named.spawn_scoped(scope, || case(*library)).unwrap();
        }
    });
}
