//! Headless Chromium, driven over its DevTools pipe. It can reach only loopback.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, ChildStdin, Stdio};
use std::sync::mpsc::{self, Receiver};

use authd_testkit::{DEADLINE, Home, is_root, wait_until};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::{Value, json};

/// Chromium reads commands from descriptor 3, and answers on 4. Each ends with a NUL.
const LAUNCH: &str = "exec chromium --headless --remote-debugging-pipe --disable-gpu --no-first-run \
    --user-data-dir=chromium --disable-background-networking --disable-component-update \
    --disable-sync --disable-quic --no-proxy-server --ignore-certificate-errors \
    --host-resolver-rules='MAP localhost 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1' \
    --window-size=900,700 $SANDBOXING 3<&0 4>&1 </dev/null >chromium.log 2>&1";

pub(super) struct Chromium {
    child: Child,
    commands: ChildStdin,
    messages: Receiver<Value>,
    last_id: u64,
    /// The DevTools session of its one tab.
    tab: Option<String>,
    _home: Home,
}

impl Chromium {
    pub(super) fn start() -> Self {
        let home = Home::new();
        let mut child = home
            .sh(LAUNCH)
            .env("SANDBOXING", if is_root() { "--no-sandbox" } else { "" })
            .into_std()
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();

        let (sender, messages) = mpsc::channel();
        let output = BufReader::new(child.stdout.take().unwrap());
        std::thread::spawn(move || {
            for message in output.split(0).map_while(Result::ok) {
                let _ = sender.send(serde_json::from_slice(&message).unwrap_or_default());
            }
        });

        let mut chromium = Self {
            commands: child.stdin.take().unwrap(),
            child,
            messages,
            last_id: 0,
            tab: None,
            _home: home,
        };

        let tab = chromium.call("Target.createTarget", &json!({"url": "about:blank"}));
        let target = json!({"targetId": tab["targetId"], "flatten": true});
        let attached = chromium.call("Target.attachToTarget", &target);
        chromium.tab = attached["sessionId"].as_str().map(str::to_owned);
        chromium
    }

    pub(super) fn open(&mut self, url: &str) {
        self.call("Page.navigate", &json!({"url": url}));
    }

    /// Runs a script in the page, and gives its value. That is null while no page is there.
    pub(super) fn run(&mut self, script: &str) -> Value {
        let request = json!({"expression": script, "awaitPromise": true, "returnByValue": true});
        self.call("Runtime.evaluate", &request)["result"]["value"].take()
    }

    /// Waits for a loaded page that shows `text`.
    #[track_caller]
    pub(super) fn sees(&mut self, text: &str) {
        wait_until(&format!("a page with {text:?}"), || {
            let shown = self.run("document.readyState == 'complete' && document.body.innerText");
            shown.as_str().is_some_and(|shown| shown.contains(text))
        });
    }

    /// Clicks the button or the link whose text begins with `label`.
    pub(super) fn click(&mut self, label: &str) {
        self.run(&format!(
            "[...document.querySelectorAll('button, a')]
                .find(it => it.innerText.startsWith({label:?})).click()"
        ));
    }

    /// Waits for the field with this id, fills it in and submits its form.
    pub(super) fn enter(&mut self, id: &str, text: &str) {
        let field = format!("document.getElementById({id:?})");
        let is_ready = format!("document.readyState == 'complete' && {field} != null");
        wait_until(&format!("the field {id}"), || self.run(&is_ready) == true);

        self.run(&format!("{field}.value = {text:?}; {field}.form.submit()"));
    }

    /// Leaves a picture of the page in `target/tmp`.
    pub(super) fn screenshot(&mut self, name: &str) {
        let picture = self.call("Page.captureScreenshot", &json!({}));
        let png = BASE64_STANDARD
            .decode(picture["data"].as_str().unwrap())
            .unwrap();

        let dir = Path::new(env!("CARGO_TARGET_TMPDIR"));
        std::fs::write(dir.join(format!("session-{name}.png")), png).unwrap();
    }

    /// Calls a DevTools method, and gives its result.
    pub(super) fn call(&mut self, method: &str, params: &Value) -> Value {
        self.last_id += 1;
        let mut command = json!({"id": self.last_id, "method": method, "params": params});
        if let Some(tab) = &self.tab {
            command["sessionId"] = json!(tab);
        }
        self.commands
            .write_all(format!("{command}\0").as_bytes())
            .unwrap();

        loop {
            let mut message = self.messages.recv_timeout(DEADLINE).expect(method);
            if message["id"] == self.last_id {
                return message["result"].take();
            }
        }
    }
}

impl Drop for Chromium {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
