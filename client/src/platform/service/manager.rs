//! What systemd and launchd share: a control program, and files that describe the service.

use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Duration;
use std::{fs, io};

use authd_proto::{Error, Reason, Result};
use tokio::process::Command;

/// Leaves a client that is starting the daemon the time to spawn one itself.
pub(super) const CALL_TIMEOUT: Duration = Duration::from_secs(15);

/// Longer than the manager waits for a daemon to finish its refresh.
pub(super) const STOP_TIMEOUT: Duration = Duration::from_secs(180);

/// Every file that we write says this.
const MARK: &str = "Part of authd.";

/// Runs a control program, and gives its output.
pub(super) async fn control(program: &Path, arguments: &[&str], limit: Duration) -> Result<String> {
    let mut command = Command::new(program);
    let output = command
        .args(arguments)
        .stdin(Stdio::null())
        .kill_on_drop(true)
        .output();
    let cause = match tokio::time::timeout(limit, output).await {
        Ok(Ok(output)) if output.status.success() => {
            return Ok(String::from_utf8_lossy(&output.stdout).into());
        }
        Ok(Ok(output)) => {
            let said = String::from_utf8_lossy(&output.stderr);
            said.lines()
                .find(|line| !line.trim().is_empty())
                .map_or(output.status.to_string(), str::to_owned)
        }
        Ok(Err(cause)) => cause.to_string(),
        Err(_) => format!("it did not end within {} s", limit.as_secs()),
    };
    Err(Error::new(
        Reason::Other,
        format!(
            "`{} {}` failed: {cause}",
            program.display(),
            arguments.join(" ")
        ),
    ))
}

pub(super) fn user_home() -> Result<PathBuf> {
    authd_proto::platform::user_home().ok_or_else(|| {
        Error::new(Reason::Config, "cannot tell where your home directory is")
            .with_remedy("set HOME")
    })
}

/// Whether we wrote the file. A link, as from a dotfile manager or `systemctl mask`, is the person's.
pub(super) fn is_ours(path: &Path) -> bool {
    !path.is_symlink() && fs::read_to_string(path).is_ok_and(|text| text.contains(MARK))
}

pub(super) fn check_replaceable(path: &Path) -> Result<()> {
    if path.symlink_metadata().is_ok() && !is_ours(path) {
        return Err(Error::new(
            Reason::Config,
            format!("{} was not written by authd", path.display()),
        )
        .with_remedy("keep using it, or move it away and try again"));
    }
    Ok(())
}

pub(super) fn write(path: &Path, text: &str) -> Result<()> {
    let write = || -> io::Result<()> {
        let dir = path.parent().ok_or(io::ErrorKind::InvalidInput)?;
        fs::create_dir_all(dir)?;
        let draft = tempfile::Builder::new()
            .prefix(".authd-")
            .tempfile_in(dir)?;
        fs::write(&draft, text)?;
        // systemd complains of a unit that others cannot read, and launchd of one that they can write.
        draft
            .as_file()
            .set_permissions(std::os::unix::fs::PermissionsExt::from_mode(0o644))?;
        draft.as_file().sync_all()?;
        draft
            .persist(path)
            .map(drop)
            .map_err(|failure| failure.error)
    };
    write().map_err(|cause| cannot("write", path, &cause))
}

/// A missing file is no error.
pub(super) fn remove(path: &Path) -> Result<()> {
    match fs::remove_file(path) {
        Err(cause) if cause.kind() != io::ErrorKind::NotFound => {
            Err(cannot("remove", path, &cause))
        }
        _ => Ok(()),
    }
}

/// The path as text that holds no control character and none of `forbidden`.
pub(super) fn plain_text<'a>(path: &'a Path, forbidden: &[char]) -> Result<&'a str> {
    path.to_str()
        .filter(|text| !text.contains(char::is_control) && !text.contains(forbidden))
        .ok_or_else(|| {
            Error::new(
                Reason::Config,
                format!("the service manager cannot use the path {}", path.display()),
            )
            .with_remedy("use a path without quotes, backslashes or control characters")
        })
}

fn cannot(verb: &str, path: &Path, cause: &io::Error) -> Error {
    Error::new(
        Reason::Other,
        format!("cannot {verb} {}: {cause}", path.display()),
    )
    .with_remedy("check the directory's permissions")
}
