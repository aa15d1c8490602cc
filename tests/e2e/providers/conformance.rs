//! The auth scenarios of the official MCP conformance suite, through `setup mcp` and `authd-mcp`.

use std::time::Duration;

use authd_testkit::{Cmd, Home, repository, rig_cache};

/// The scenarios that are not run.
const LEFT_OUT: [&str; 2] = [
    // Its issuer's metadata is at the origin, and names another issuer, which RFC 8414 forbids.
    "auth/2025-03-26-oauth-metadata-backcompat",
    // It has no metadata at all, and wants the endpoints guessed.
    "auth/2025-03-26-oauth-endpoint-fallback",
];

/// The suite stops a client after two minutes itself, and says more when it does.
const SCENARIO_TIME: Duration = Duration::from_secs(180);

fn suite(home: &Home, words: &str) -> Cmd {
    let command = home.command(repository().join("tests/rigs/mcp-conformance/run"));
    command
        .env("AUTHD_TEST_CACHE", rig_cache())
        .words(words)
        .deadline(SCENARIO_TIME)
}

#[test]
#[ignore = "needs the MCP conformance suite; run tests/run"]
fn every_auth_scenario_passes_with_no_warning() {
    let listed = suite(&Home::new(), "list").ok().stdout;
    let mut scenarios: Vec<&str> = listed.lines().collect();
    assert_eq!(scenarios.len(), 22);
    scenarios.retain(|scenario| !LEFT_OUT.contains(scenario));

    let mut failures = Vec::new();
    for scenario in scenarios {
        let output = suite(&Home::new(), "scenario").arg(scenario).run();
        if !output.status.success() || !output.stderr.contains(" 0 failed, 0 warnings") {
            failures.push(output);
        }
    }
    assert!(failures.is_empty(), "{failures:#?}");
}
