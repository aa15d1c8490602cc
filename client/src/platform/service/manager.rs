//! What systemd and launchd share: a control program, and files that describe the service.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Output, Stdio};
use std::time::Duration;

use authd_proto::{Error, Reason, Result};
use tokio::process::Command;
use tokio::time::timeout;

/// The limit for a call. It leaves a client that is starting the daemon time to spawn one itself.
pub(super) const CALL_TIMEOUT: Duration = Duration::from_secs(15);

/// The limit for stopping, longer than the manager waits for a daemon to finish its refresh.
#[cfg(feature = "cli")]
pub(super) const STOP_TIMEOUT: Duration = Duration::from_secs(180);

/// What every file that we write says.
const MARK: &str = "Part of authd.";

/// Runs a control program, and gives its output.
pub(super) async fn control(program: &Path, arguments: &[&str], limit: Duration) -> Result<String> {
    let mut command = Command::new(program);
    command
        .args(arguments)
        .stdin(Stdio::null())
        .kill_on_drop(true);

    let cause = match timeout(limit, command.output()).await {
        Ok(Ok(output)) if output.status.success() => {
            return Ok(String::from_utf8_lossy(&output.stdout).into());
        }
        Ok(Ok(output)) => complaint(&output),
        Ok(Err(cause)) => cause.to_string(),
        Err(_) => format!("it did not end within {} s", limit.as_secs()),
    };

    let line = format!("{} {}", program.display(), arguments.join(" "));
    Err(Error::new(
        Reason::Other,
        format!("`{line}` failed: {cause}"),
    ))
}

pub(super) fn user_home() -> Result<PathBuf> {
    authd_proto::platform::user_home().ok_or_else(|| {
        Error::new(Reason::Config, "cannot tell where your home directory is")
            .with_remedy("set HOME")
    })
}

/// Whether we wrote the file. A link, as from a dotfile manager or `systemctl mask`, is not ours.
pub(super) fn is_ours(path: &Path) -> bool {
    !path.is_symlink() && fs::read_to_string(path).is_ok_and(|text| text.contains(MARK))
}

/// The path as text that holds no control character and none of `forbidden`.
#[cfg(any(feature = "cli", target_os = "macos"))]
pub(super) fn plain_text<'a>(path: &'a Path, forbidden: &[char]) -> Result<&'a str> {
    if let Some(text) = path.to_str()
        && !text.contains(char::is_control)
        && !text.contains(forbidden)
    {
        return Ok(text);
    }

    let message = format!("the service manager cannot use the path {}", path.display());
    Err(Error::new(Reason::Config, message)
        .with_remedy("use a path without quotes, backslashes or control characters"))
}

/// The first thing that a failed program said, else its exit status.
fn complaint(output: &Output) -> String {
    let said = String::from_utf8_lossy(&output.stderr);

    match said.lines().find(|line| !line.trim().is_empty()) {
        Some(line) => line.to_owned(),
        None => output.status.to_string(),
    }
}
