//! The relay between the Python SDK's own client and server.

use std::net::TcpStream;

use authd_testkit::{Sandbox, free_port, repository};
use serde_json::json;

use super::rig::{SESSIONLESS, home_for};

#[test]
#[ignore = "needs Python with the MCP SDK; run tests/run"]
fn the_sdks_client_uses_the_sdks_server_with_and_without_a_session() {
    let sandbox = Sandbox::start();
    let port = free_port();
    let url = format!("http://127.0.0.1:{port}/mcp");
    let home = home_for(&sandbox, &url);
    let sdk = |words: &str| {
        home.python()
            .arg(repository().join("tests/e2e/mcp/sdk.py"))
            .words(words)
    };

    let mut server = sdk(&format!("serve {port} {}", home.token("--profile acme"))).spawn();
    server.wait_until_ready(|| TcpStream::connect(("127.0.0.1", port)).is_ok());

    for (mode, revision) in [("legacy", "2025-11-25"), ("auto", SESSIONLESS)] {
        let expected = json!({
            "revision": revision,
            "texts": ["hello Zürich", "counted", "a note"],
            "steps": [1.0, 2.0],
        });
        assert_eq!(sdk(&format!("call {mode} {url}")).ok().json(), expected);
    }
}
