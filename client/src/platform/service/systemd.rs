//! systemd user units, with socket activation.

use std::path::{Path, PathBuf};
use std::time::Duration;

use authd_proto::{Error, Home, Reason, Result};

use super::manager::{self, CALL_TIMEOUT, STOP_TIMEOUT};

const SOCKET: &str = "authd.socket";
const SERVICE: &str = "authd.service";
const SOCKET_TEXT: &str = include_str!("../../../../packaging/systemd/authd.socket");
const SERVICE_TEXT: &str = include_str!("../../../../packaging/systemd/authd.service");

/// The line of [`SERVICE_TEXT`] that is replaced.
const PACKAGED_START: &str = "ExecStart=/usr/bin/authd\n";
const PACKAGED_UNITS: &str = "/usr/lib/systemd/user";

/// What `systemctl enable` makes.
const ENABLING_LINK: &str = "sockets.target.wants/authd.socket";

pub(crate) struct Service {
    user_home: PathBuf,
    /// As this process sees it. The manager has an environment of its own.
    config_home: PathBuf,
}

impl Service {
    pub(crate) fn of_user() -> Result<Self> {
        let user_home = manager::user_home()?;
        let config_home = config_home(
            std::env::var_os("XDG_CONFIG_HOME").map(PathBuf::from),
            &user_home,
        );
        Ok(Self {
            user_home,
            config_home,
        })
    }

    /// Goes by this user's own files, so that a process with another `HOME` leaves the manager alone.
    pub(crate) fn is_installed(&self) -> bool {
        self.unit_dirs(None).any(|dir| has_units(&dir))
    }

    pub(crate) async fn install(&self, program: &Path, _home: &Home) -> Result<String> {
        let managers_config = self.managers_config_home().await?;
        // Otherwise the daemon would read another config.toml than the one it has read so far.
        let pinned = Some(self.config_home.as_path()).filter(|dir| *dir != managers_config);
        let service_text = service_text(program, pinned)?;
        let dir = managers_config.join("systemd/user");
        let units = [(SOCKET, SOCKET_TEXT), (SERVICE, service_text.as_str())];
        units
            .iter()
            .try_for_each(|(name, _)| manager::check_replaceable(&dir.join(name)))?;

        // A copy would hide the package's later versions.
        let is_packaged = units.iter().all(|(name, text)| {
            std::fs::read_to_string(Path::new(PACKAGED_UNITS).join(name))
                .is_ok_and(|packaged| packaged == *text)
        });
        for (name, text) in units {
            if is_packaged {
                manager::remove(&dir.join(name))
            } else {
                manager::write(&dir.join(name), text)
            }?;
        }
        systemctl(&["daemon-reload"], CALL_TIMEOUT).await?;
        // With --force, a link to the units' earlier place is replaced.
        systemctl(&["enable", "--force", SOCKET], CALL_TIMEOUT).await?;
        let source = if is_packaged {
            Path::new(PACKAGED_UNITS)
        } else {
            &dir
        };
        Ok(format!(
            "enabled {SOCKET} and {SERVICE}, from {}",
            source.display()
        ))
    }

    /// For when no daemon runs. The socket is restarted too, since its file may be gone.
    pub(crate) async fn start(&self) -> Result<bool> {
        if !self.is_installed() {
            return Ok(false);
        }
        // After a few quick starts, systemd refuses more. This fails if the units are not loaded.
        let _ = systemctl(&["reset-failed", SOCKET, SERVICE], CALL_TIMEOUT).await;
        let started = systemctl(&["restart", SOCKET, SERVICE], CALL_TIMEOUT).await;
        if started.is_err() {
            // A socket with no daemon behind it would keep every client waiting.
            let _ = systemctl(&["stop", SOCKET], CALL_TIMEOUT).await;
        }
        started
            .map(|_| true)
            .map_err(|error| error.with_remedy("see `journalctl --user -u authd`"))
    }

    pub(crate) async fn uninstall(&self) -> Result<Option<Error>> {
        let managers_config = self.managers_config_home().await;
        let mut problem = managers_config.as_ref().err().cloned();
        if problem.is_none() {
            problem = systemctl(&["disable", "--now", SOCKET, SERVICE], STOP_TIMEOUT)
                .await
                .err();
        }
        for dir in self.unit_dirs(managers_config.as_deref().ok()) {
            manager::remove(&dir.join(ENABLING_LINK))?;
            let units = [SOCKET, SERVICE].map(|name| dir.join(name));
            units
                .iter()
                .filter(|path| manager::is_ours(path))
                .try_for_each(|path| manager::remove(path))?;
        }
        if managers_config.is_ok() {
            problem = problem.or(systemctl(&["daemon-reload"], CALL_TIMEOUT).await.err());
        }
        Ok(problem)
    }

    fn unit_dirs(&self, also: Option<&Path>) -> impl Iterator<Item = PathBuf> {
        let dirs = [self.config_home.clone(), config_home(None, &self.user_home)];
        dirs.into_iter()
            .chain(also.map(Path::to_owned))
            .map(|dir| dir.join("systemd/user"))
    }

    /// Also shows that there is a manager, and that its `%h` is our home.
    async fn managers_config_home(&self) -> Result<PathBuf> {
        let environment = systemctl(&["show-environment"], CALL_TIMEOUT)
            .await
            .map_err(|error| {
                error.context("cannot reach systemd's user manager").with_remedy(
                "try from a login session; without a manager, any command still starts the daemon",
            )
            })?;
        if let Some(home) = variable(&environment, "HOME")
            && home != self.user_home
            && home
                .canonicalize()
                .ok()
                .is_none_or(|home| self.user_home.canonicalize().ok() != Some(home))
        {
            let message = format!(
                "HOME is {}, but systemd's is {}",
                self.user_home.display(),
                home.display()
            );
            return Err(Error::new(Reason::Config, message)
                .with_remedy("try from a login session of that user"));
        }
        Ok(config_home(
            variable(&environment, "XDG_CONFIG_HOME"),
            &self.user_home,
        ))
    }
}

async fn systemctl(arguments: &[&str], limit: Duration) -> Result<String> {
    manager::control(
        Path::new("systemctl"),
        &[&["--user"], arguments].concat(),
        limit,
    )
    .await
}

fn has_units(dir: &Path) -> bool {
    dir.join(ENABLING_LINK).is_symlink()
        || [SOCKET, SERVICE]
            .iter()
            .any(|name| manager::is_ours(&dir.join(name)))
}

fn config_home(chosen: Option<PathBuf>, user_home: &Path) -> PathBuf {
    chosen
        .filter(|dir| dir.is_absolute())
        .unwrap_or_else(|| user_home.join(".config"))
}

/// A path in the output of `show-environment`, which writes an unusual value as `$'...'`.
fn variable(environment: &str, name: &str) -> Option<PathBuf> {
    let value = environment
        .lines()
        .find_map(|line| line.strip_prefix(name)?.strip_prefix('='))?;
    let quoted = value
        .strip_prefix("$'")
        .and_then(|rest| rest.strip_suffix('\''));
    Some(
        quoted
            .map_or_else(|| value.to_owned(), |text| text.replace("\\'", "'"))
            .into(),
    )
}

fn service_text(program: &Path, config_home: Option<&Path>) -> Result<String> {
    let mut lines = format!("ExecStart={}\n", word("", program)?);
    if let Some(dir) = config_home {
        lines += &format!("Environment={}\n", word("XDG_CONFIG_HOME=", dir)?);
    }
    Ok(SERVICE_TEXT.replacen(PACKAGED_START, &lines, 1))
}

/// One word of a unit file. systemd refuses a program whose path holds a quote or a backslash.
fn word(prefix: &str, path: &Path) -> Result<String> {
    let text = format!(
        "{prefix}{}",
        manager::plain_text(path, &['"', '\'', '\\'])?.replace('%', "%%")
    );
    Ok(if text.contains(' ') {
        format!("\"{text}\"")
    } else {
        text
    })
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
