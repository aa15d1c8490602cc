//! Running the person's command so that its Ctrl-C and its end are its own.

use std::ffi::{OsStr, OsString};
use std::io;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode, ExitStatus};

use tokio::signal::windows::{ctrl_break, ctrl_c};

/// What can be started without a file association. Many tools, such as `npm` and `az`, are batch files.
const EXTENSIONS: [&str; 4] = [".com", ".exe", ".bat", ".cmd"];

/// Finds `program` on `PATH` as a shell would, though never in the working directory.
pub fn command(program: &OsStr) -> Command {
    let is_bare = Path::new(program).file_name() == Some(program);
    let on_path = || std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default()).collect();
    let dirs: Vec<PathBuf> = if is_bare {
        on_path()
    } else {
        vec![PathBuf::new()]
    };
    let found = dirs
        .iter()
        .filter(|dir| !is_bare || dir.is_absolute())
        .find_map(|dir| {
            let with = |extension| dir.join(OsString::from_iter([program, OsStr::new(extension)]));
            EXTENSIONS.into_iter().map(with).find(|path| path.is_file())
        });
    Command::new(found.as_deref().map_or(program, Path::as_os_str))
}

/// A Windows process cannot become another, so the caller must always [`supervise`] the command.
pub fn replace_process(_command: &mut Command) -> io::Result<()> {
    Ok(())
}

/// Runs the command to its end. The console sends Ctrl-C to both of us, and we only outlast it.
pub async fn supervise(command: Command) -> io::Result<ExitStatus> {
    let _caught = (ctrl_c()?, ctrl_break()?);
    tokio::process::Command::from(command).spawn()?.wait().await
}

/// Ends with the command's exit code, which may need all 32 bits.
pub fn exit_like(status: ExitStatus) -> ExitCode {
    let code = status.code().unwrap_or(1);
    u8::try_from(code).map_or_else(|_| std::process::exit(code), ExitCode::from)
}
