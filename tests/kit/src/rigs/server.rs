//! A server that is slow to start, and so is shared by all the tests of a process.

use std::net::TcpStream;
use std::sync::Mutex;
use std::time::Duration;

use crate::util::temp_dir;
use crate::{Cmd, Process, free_port, http};

/// Keycloak needs half a minute alone, and several times that beside other tests.
const START_TIME: Duration = Duration::from_secs(600);

/// A script's `serve` verb, to be kept in a `static`.
///
/// It is never dropped. The script ends the server and removes its directory when its stdin closes,
/// which happens however this process ends.
pub(super) struct SharedServer {
    /// Its URL, with no path.
    pub base: String,
    _script: Mutex<Process>,
}

impl SharedServer {
    /// Runs `SCRIPT serve PORT MORE...`, and waits until `ready_path` answers with success.
    pub(super) fn start(script: &str, more: &[String], ready_path: &str) -> Self {
        let port = free_port();
        let base = format!("http://127.0.0.1:{port}");

        let mut command = Cmd::new(super::script(script))
            .args(["serve", &port.to_string()])
            .args(more)
            .cwd(temp_dir().keep())
            .env("AUTHD_TEST_CACHE", super::rig_cache())
            .deadline(START_TIME);
        if let Some(java) = std::env::var_os("JAVA_HOME") {
            command = command.env("JAVA_HOME", java);
        }

        let client = http();
        let mut process = command.spawn();
        process.wait_until_ready(|| TcpStream::connect(("127.0.0.1", port)).is_ok());
        process.wait_until_ready(|| {
            std::thread::sleep(Duration::from_millis(200));
            let reply = client.get(format!("{base}{ready_path}")).send();
            reply.is_ok_and(|reply| reply.status().is_success())
        });

        Self {
            base,
            _script: Mutex::new(process),
        }
    }
}
