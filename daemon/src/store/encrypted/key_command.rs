//! Running `key_command`.
//!
//! No error quotes the command's arguments or output, since either may hold the key.

use std::io;
use std::process::{ExitStatus, Stdio};
use std::time::Duration;

use authd_proto::{Error, Reason, Result};
use tokio::io::AsyncReadExt;

use super::Key;
use crate::config::CommandLine;
use crate::store::Bytes;

/// The key is not stretched, so it must be too long to guess.
const MIN_KEY_BYTES: usize = 20;
const MAX_KEY_BYTES: usize = 16 * 1024;

const RUN_REMEDY: &str = "run `key_command` yourself, to see why or to unlock it, then try again";

/// The command's whole output, less the line breaks at its end.
pub(super) async fn run(line: &CommandLine, limit: Duration) -> Result<Key> {
    let failed = |what: String| {
        let message = format!("`key_command` ({}) {what}", line.program.display());
        Error::new(Reason::StoreUnavailable, message).with_remedy(RUN_REMEDY)
    };

    let Ok(ended) = tokio::time::timeout(limit, output_of(line)).await else {
        let limit = humantime::format_duration(limit);
        return Err(failed(format!("gave no key within {limit}")).with_remedy(
            "answer its prompt, or raise `key_timeout` under [storage] with `auth-client config edit`, then try again",
        ));
    };
    let (status, mut key) = ended.map_err(|cause| failed(format!("gave no key: {cause}")))?;
    if !status.success() {
        return Err(failed(format!("ended with {status}")));
    }

    while key.ends_with(b"\n") || key.ends_with(b"\r") {
        key.pop();
    }
    if key.len() < MIN_KEY_BYTES {
        return Err(
            failed(format!("printed fewer than {MIN_KEY_BYTES} bytes")).with_remedy(
                "have it print a random key, such as one from `openssl rand -base64 32`",
            ),
        );
    }
    Ok(Key(key))
}

async fn output_of(line: &CommandLine) -> io::Result<(ExitStatus, Bytes)> {
    let mut child = crate::program::command(line)
        .stdout(Stdio::piped())
        .spawn()?;
    let stdout = child.stdout.take().ok_or(io::ErrorKind::BrokenPipe)?;

    // Growing it would leave unwiped copies.
    let mut output = Bytes::new(Vec::with_capacity(2 * MAX_KEY_BYTES));
    stdout
        .take(MAX_KEY_BYTES as u64 + 1)
        .read_to_end(&mut output)
        .await?;
    if output.len() > MAX_KEY_BYTES {
        return Err(io::Error::other(format!(
            "it printed more than {MAX_KEY_BYTES} bytes"
        )));
    }

    Ok((child.wait().await?, output))
}
