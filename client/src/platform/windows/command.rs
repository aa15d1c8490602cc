//! Running the person's command so that its Ctrl-C and its end are its own.

use std::ffi::{OsStr, OsString};
use std::io;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode, ExitStatus};

use tokio::signal::windows::{ctrl_break, ctrl_c};

/// What can be started without a file association. Tools such as `npm` and `az` are batch files.
const EXTENSIONS: [&str; 4] = [".com", ".exe", ".bat", ".cmd"];

/// A command for `program`, found on `PATH` as a shell would, though never in the working directory.
pub(crate) fn command(program: &OsStr) -> Command {
    match find(program) {
        Some(path) => Command::new(path),
        None => Command::new(program),
    }
}

/// Runs the command to its end, since a Windows process cannot become another. The console sends
/// Ctrl-C to both of us, and we only outlast it.
pub(crate) async fn supervise(command: Command) -> io::Result<ExitStatus> {
    let _ctrl_c = ctrl_c()?;
    let _ctrl_break = ctrl_break()?;

    tokio::process::Command::from(command).spawn()?.wait().await
}

/// Ends with the command's exit code, which may need all 32 bits.
pub(crate) fn exit_like(status: ExitStatus) -> ExitCode {
    let code = status.code().unwrap_or(1);
    u8::try_from(code).map_or_else(|_| std::process::exit(code), ExitCode::from)
}

fn find(program: &OsStr) -> Option<PathBuf> {
    let has_directory = Path::new(program).file_name() != Some(program);
    if has_directory {
        return with_extension(Path::new(program));
    }

    let dirs = std::env::var_os("PATH")?;
    std::env::split_paths(&dirs)
        .filter(|dir| dir.is_absolute())
        .find_map(|dir| with_extension(&dir.join(program)))
}

/// The first file that is `stem` with one of [`EXTENSIONS`] after it.
fn with_extension(stem: &Path) -> Option<PathBuf> {
    EXTENSIONS
        .into_iter()
        .map(|extension| OsString::from_iter([stem.as_os_str(), OsStr::new(extension)]))
        .map(PathBuf::from)
        .find(|path| path.is_file())
}
