//! The programs that put a yes-or-no question on the screen. Dropping the future ends the program.

use std::io;
use std::process::Stdio;

use authd_proto::{Error, Reason, Result};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::process::Command;

use crate::config::{CommandLine, Confirm};

/// Assuan allows 1,000 bytes in a line.
const MAX_DESCRIPTION_BYTES: usize = 980;
const MAX_PINENTRY_OUTPUT_BYTES: u64 = 64 * 1024;

/// The low 16 bits of pinentry's error when the person says no: cancelled, and not confirmed.
const PINENTRY_REFUSALS: [u32; 2] = [99, 114];

pub(super) async fn ask(settings: &Confirm, question: &str) -> Result<()> {
    let default = CommandLine {
        program: "pinentry".into(),
        arguments: Vec::new(),
    };
    let (line, answer) = match (
        &settings.askpass,
        settings.pinentry.as_ref().unwrap_or(&default),
    ) {
        (Some(line), _) => (line, askpass(line, question).await),
        (None, line) => (line, pinentry(line, question).await),
    };
    match answer {
        Ok(true) => Ok(()),
        Ok(false) => Err(denied("it was declined")),
        Err(cause) => Err(denied(&format!(
            "{} could not ask: {cause}",
            line.program.display()
        ))
        .with_remedy("install a graphical pinentry, or set `askpass` under [confirm]")),
    }
}

pub(super) fn denied(cause: &str) -> Error {
    Error::new(
        Reason::Denied,
        format!("this token needs confirmation, and {cause}"),
    )
    .with_remedy("try again, and answer the prompt")
}

/// A command with no shell and no share in the daemon's input or output.
pub(super) fn command(line: &CommandLine) -> Command {
    let mut command = Command::new(&line.program);
    // That variable is the daemon's own setting.
    command.env_remove("TOKIO_WORKER_THREADS");
    command
        .args(&line.arguments)
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .kill_on_drop(true);
    command
}

/// As OpenSSH does it: the question is the argument, and success is yes.
async fn askpass(line: &CommandLine, question: &str) -> io::Result<bool> {
    Ok(command(line)
        .arg(question)
        .env("SSH_ASKPASS_PROMPT", "confirm")
        .status()
        .await?
        .success())
}

async fn pinentry(line: &CommandLine, question: &str) -> io::Result<bool> {
    let mut description = question.replace('%', "%25").replace('\n', "%0A");
    if description.len() > MAX_DESCRIPTION_BYTES {
        // Cutting it could hide who is asking.
        return Err(io::Error::other("the question is too long to show"));
    }
    description.insert_str(0, "SETDESC ");
    let mut child = command(line)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()?;
    let (mut input, output) = child
        .stdin
        .take()
        .zip(child.stdout.take())
        .ok_or(io::ErrorKind::BrokenPipe)?;
    let mut replies = BufReader::new(output.take(MAX_PINENTRY_OUTPUT_BYTES)).lines();
    // The first reply is the greeting.
    for request in [
        "",
        "SETTITLE authd",
        &description,
        "SETOK Allow",
        "SETCANCEL Deny",
        "CONFIRM",
    ] {
        if !request.is_empty() {
            input.write_all(format!("{request}\n").as_bytes()).await?;
        }
        loop {
            let reply = replies
                .next_line()
                .await?
                .ok_or_else(|| io::Error::other("it ended without an answer"))?;
            let mut words = reply.split(' ');
            match (
                words.next(),
                words.next().and_then(|code| code.parse::<u32>().ok()),
            ) {
                (Some("OK"), _) => break,
                (Some("ERR"), Some(code)) if PINENTRY_REFUSALS.contains(&(code & 0xffff)) => {
                    return Ok(false);
                }
                (Some("ERR"), _) => return Err(io::Error::other(reply)),
                _ => {}
            }
        }
    }
    Ok(true)
}
