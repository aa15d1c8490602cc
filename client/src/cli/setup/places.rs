//! Where the tools' files and our helpers are.

use std::path::{Path, PathBuf};

use authd_proto::{Error, Reason, Result};

use crate::cli::errors::usage;
use crate::programs;

/// What to call a helper by: its name if `PATH` finds it, which outlasts an upgrade, else its full
/// path.
pub(super) fn helper_command(name: &str) -> Result<String> {
    if programs::on_path(name).is_some() {
        return Ok(name.to_owned());
    }

    let beside_us = programs::beside_us(name);
    match beside_us.as_deref().and_then(Path::to_str) {
        Some(path) if !path.contains(char::is_control) => Ok(path.to_owned()),
        _ => Err(Error::new(Reason::Config, format!("cannot find {name}"))
            .with_remedy("install it in a directory on PATH")),
    }
}

/// The path in a variable, unless it is unset or empty.
pub(super) fn path_in(variable: &str) -> Option<PathBuf> {
    let path = std::env::var_os(variable)?;
    (!path.is_empty()).then(|| path.into())
}

/// The path in a tool's own variable, else one under the home directory.
pub(super) fn path_from(variable: &str, under_home: impl AsRef<Path>) -> Result<PathBuf> {
    match path_in(variable) {
        Some(path) => Ok(path),
        None => Ok(user_home()?.join(under_home)),
    }
}

/// Where this system keeps a user's settings.
pub(super) fn user_config_dir() -> Result<PathBuf> {
    if cfg!(windows) {
        return path_from("APPDATA", r"AppData\Roaming");
    }
    if cfg!(target_os = "macos") {
        return Ok(user_home()?.join("Library/Application Support"));
    }

    path_from("XDG_CONFIG_HOME", ".config")
}

pub(super) fn user_home() -> Result<PathBuf> {
    authd_proto::platform::user_home()
        .ok_or_else(|| usage("cannot tell where your home directory is", "set HOME"))
}
