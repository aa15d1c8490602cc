//! Finding our other programs.

use std::env;
use std::path::PathBuf;

/// A program in the directory of the running one, if it is there.
pub(crate) fn beside_us(name: &str) -> Option<PathBuf> {
    let path = env::current_exe().ok()?.with_file_name(file_name(name));
    path.is_file().then_some(path)
}

/// The first program of this name on `PATH`. Relative directories are passed over.
pub(crate) fn on_path(name: &str) -> Option<PathBuf> {
    let dirs = env::var_os("PATH")?;

    env::split_paths(&dirs)
        .map(|dir| dir.join(file_name(name)))
        .find(|path| path.is_absolute() && path.is_file())
}

fn file_name(program: &str) -> String {
    format!("{program}{}", env::consts::EXE_SUFFIX)
}
