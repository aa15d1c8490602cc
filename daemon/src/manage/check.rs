//! `config check`: whether a file would do as the config.

use std::path::Path;

use authd_files::ConfigError;
use authd_proto::v1::CheckedConfig;
use authd_proto::{Error, Reason, Result};

use crate::config::{ConfigSource, load, read_or_empty};

/// Checks the file at `path`, or the daemon's own if that is empty.
pub(crate) fn check_config(source: &ConfigSource, path: &str) -> Result<CheckedConfig> {
    let path = match path {
        "" => source.path(),
        given => regular_file(Path::new(given))?,
    };

    let mistake = |problem: ConfigError| Error::new(Reason::Config, problem.to_string());
    let text = read_or_empty(path).map_err(mistake)?;
    let config = load(&text).map_err(mistake)?;

    for (name, profile) in &config.profiles {
        profile.check_usable(name)?;
    }

    let count = |number: usize| u32::try_from(number).unwrap_or(u32::MAX);
    Ok(CheckedConfig {
        path: path.display().to_string(),
        providers: count(config.providers.len()),
        profiles: count(config.profiles.len()),
        hosts: count(config.hosts.len()),
    })
}

/// Reading a pipe or a device could hold up the daemon for ever.
fn regular_file(path: &Path) -> Result<&Path> {
    if path.is_absolute() && path.is_file() {
        return Ok(path);
    }

    let message = format!("{} is not a file", path.display());
    Err(Error::new(Reason::Usage, message).with_remedy("give the path of a regular file"))
}
