//! Installing and removing the units.

use std::fs;
use std::path::{Path, PathBuf};

use authd_proto::{Error, Home, Reason, Result};

use super::{ENABLING_LINK, SERVICE, SOCKET, Service, config_home, systemctl, unit_dir};
use crate::platform::service::files;
use crate::platform::service::manager::{self, CALL_TIMEOUT, STOP_TIMEOUT};

// These are links to the files in packaging/, so that a packaged crate has them too.
const SOCKET_TEXT: &str = include_str!("../../../../service/authd.socket");
const SERVICE_TEXT: &str = include_str!("../../../../service/authd.service");

/// The line of [`SERVICE_TEXT`] that is replaced.
const PACKAGED_START: &str = "ExecStart=/usr/bin/authd\n";

/// Where a package puts the units.
const PACKAGED_UNITS: &str = "/usr/lib/systemd/user";

impl Service {
    pub(crate) async fn install(&self, program: &Path, _home: &Home) -> Result<String> {
        let managers_config = self.managers_config_home().await?;
        // Otherwise the daemon would read another config.toml than the one it has read so far.
        let pinned = Some(self.config_home.as_path()).filter(|dir| *dir != managers_config);

        let service_text = service_text(program, pinned)?;
        let units = [(SOCKET, SOCKET_TEXT), (SERVICE, service_text.as_str())];
        let source = place_units(&units, unit_dir(&managers_config))?;

        systemctl(&["daemon-reload"], CALL_TIMEOUT).await?;
        // With --force, a link to the units' earlier place is replaced.
        systemctl(&["enable", "--force", SOCKET], CALL_TIMEOUT).await?;

        Ok(format!(
            "enabled {SOCKET} and {SERVICE}, from {}",
            source.display()
        ))
    }

    pub(crate) async fn uninstall(&self) -> Result<Vec<String>> {
        let mut dirs = self.unit_dirs();
        match self.managers_config_home().await {
            Ok(managers_config) => dirs.push(unit_dir(&managers_config)),
            Err(no_manager) => {
                remove_units(&dirs)?;
                return Ok(vec![no_manager.to_string()]);
            }
        }

        let disabled = systemctl(&["disable", "--now", SOCKET, SERVICE], STOP_TIMEOUT).await;
        remove_units(&dirs)?;
        let reloaded = systemctl(&["daemon-reload"], CALL_TIMEOUT).await;

        let problems = [disabled, reloaded].into_iter().filter_map(Result::err);
        Ok(problems.map(|problem| problem.to_string()).collect())
    }

    /// The manager's config directory. Fails if there is no manager, or its home is not ours.
    async fn managers_config_home(&self) -> Result<PathBuf> {
        let shown = systemctl(&["show-environment"], CALL_TIMEOUT).await;
        let environment = shown.map_err(|error| {
            let remedy =
                "try from a login session; without a manager, any command still starts the daemon";
            error
                .context("cannot reach systemd's user manager")
                .with_remedy(remedy)
        })?;

        if let Some(home) = variable(&environment, "HOME")
            && !is_same_directory(&home, &self.user_home)
        {
            let ours = self.user_home.display();
            let message = format!("HOME is {ours}, but systemd's is {}", home.display());
            return Err(Error::new(Reason::Config, message)
                .with_remedy("try from a login session of that user"));
        }

        let chosen = variable(&environment, "XDG_CONFIG_HOME");
        Ok(config_home(chosen, &self.user_home))
    }
}

/// Writes the units, each a name and a text, unless a package has the same ones. Gives the
/// directory that systemd will read them from.
fn place_units(units: &[(&str, &str)], dir: PathBuf) -> Result<PathBuf> {
    for (name, _) in units {
        files::check_replaceable(&dir.join(name))?;
    }

    // A copy would hide the package's later versions.
    if units.iter().all(|(name, text)| is_packaged(name, text)) {
        for (name, _) in units {
            files::remove(&dir.join(name))?;
        }
        return Ok(PACKAGED_UNITS.into());
    }

    for (name, text) in units {
        files::write(&dir.join(name), text)?;
    }
    Ok(dir)
}

fn is_packaged(name: &str, text: &str) -> bool {
    fs::read_to_string(Path::new(PACKAGED_UNITS).join(name)).is_ok_and(|packaged| packaged == text)
}

/// Removes the units that we wrote, and the link that enables them.
fn remove_units(dirs: &[PathBuf]) -> Result<()> {
    for dir in dirs {
        files::remove(&dir.join(ENABLING_LINK))?;

        for unit in [dir.join(SOCKET), dir.join(SERVICE)] {
            if manager::is_ours(&unit) {
                files::remove(&unit)?;
            }
        }
    }

    Ok(())
}

fn is_same_directory(one: &Path, other: &Path) -> bool {
    match (one.canonicalize(), other.canonicalize()) {
        (Ok(one), Ok(other)) => one == other,
        _ => one == other,
    }
}

/// A path in the output of `show-environment`, which writes an unusual value as `$'...'`.
fn variable(environment: &str, name: &str) -> Option<PathBuf> {
    let value = environment
        .lines()
        .find_map(|line| line.strip_prefix(name)?.strip_prefix('='))?;

    match value
        .strip_prefix("$'")
        .and_then(|it| it.strip_suffix('\''))
    {
        Some(quoted) => Some(quoted.replace("\\'", "'").into()),
        None => Some(value.into()),
    }
}

/// The service unit for this program, with `XDG_CONFIG_HOME` if one is given.
fn service_text(program: &Path, config_home: Option<&Path>) -> Result<String> {
    let mut lines = vec![format!("ExecStart={}\n", word("", program)?)];
    if let Some(dir) = config_home {
        lines.push(format!("Environment={}\n", word("XDG_CONFIG_HOME=", dir)?));
    }

    Ok(SERVICE_TEXT.replacen(PACKAGED_START, &lines.concat(), 1))
}

/// One word of a unit file. systemd refuses a program whose path holds a quote or a backslash.
fn word(prefix: &str, path: &Path) -> Result<String> {
    let path = manager::plain_text(path, &['"', '\'', '\\'])?.replace('%', "%%");

    if path.contains(' ') {
        return Ok(format!("\"{prefix}{path}\""));
    }
    Ok(format!("{prefix}{path}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_packaged_program_gets_the_packaged_unit() {
        assert_eq!(
            service_text(Path::new("/usr/bin/authd"), None).unwrap(),
            SERVICE_TEXT
        );
    }

    #[test]
    fn a_path_can_never_become_another_line_or_word() {
        let text = service_text(Path::new("/a b/100%/authd"), Some(Path::new("/c d"))).unwrap();
        assert!(
            text.contains(
                "\nExecStart=\"/a b/100%%/authd\"\nEnvironment=\"XDG_CONFIG_HOME=/c d\"\n"
            )
        );
        for bad in ["/a\nExecStartPre=/b", "/a\"b", "/a'b", "/a\\"] {
            assert!(service_text(Path::new(bad), None).is_err(), "{bad}");
        }
    }

    #[test]
    fn the_managers_variables_are_unquoted() {
        let environment = "HOMEBREW=/x\nHOME=$'/home/o\\'neil jr'\nXDG_CONFIG_HOME=/c\n";
        assert_eq!(
            variable(environment, "HOME"),
            Some("/home/o'neil jr".into())
        );
        assert_eq!(variable(environment, "XDG_CONFIG_HOME"), Some("/c".into()));
        assert_eq!(variable(environment, "PATH"), None);
    }
}
