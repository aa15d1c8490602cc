//! Reading an audit log that is as long as it can be.
#![cfg(target_os = "linux")]

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use authd_testkit::{Home, Sandbox, resident_megabytes};
use serde_json::json;

#[test]
fn a_long_log_is_streamed_and_a_damaged_one_is_not_held_in_memory() {
    const LINES: usize = 30_000;

    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    let line =
        json!({"time": "2020-01-01T00:00:00.000Z", "event": "token", "org": "o".repeat(400)});
    let log = format!("{line}\n").repeat(LINES);
    home.write("authd/audit.log.1", &log);
    home.write("authd/audit.log.2", "damage".repeat(5_000_000));
    let daemon = home.daemon_pid().unwrap();
    let before = resident_megabytes(daemon);

    // Once a line has come, everything that a program does before it prints has been done.
    let mut command = home.client("audit").into_std();
    let mut reader = command.stdout(Stdio::piped()).spawn().unwrap();
    let mut output = BufReader::new(reader.stdout.take().unwrap()).lines();
    assert!(output.next().unwrap().unwrap().starts_with("TIME"));

    assert!(resident_megabytes(reader.id()) < 25.0);
    assert!(resident_megabytes(daemon) < before + 15.0);
    assert_eq!(output.count(), LINES + 1, "these, and the login");
    assert!(reader.wait().unwrap().success());
}
