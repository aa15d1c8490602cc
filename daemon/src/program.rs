//! Running a program that the config names.

use std::process::Stdio;

use tokio::process::Command;

use crate::config::CommandLine;

/// A command with no shell and no share in the daemon's input or output. Dropping its child ends it.
pub(crate) fn command(line: &CommandLine) -> Command {
    let mut command = Command::new(&line.program);
    command
        .args(&line.arguments)
        // That variable is the daemon's own setting.
        .env_remove("TOKIO_WORKER_THREADS")
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .kill_on_drop(true);
    command
}
