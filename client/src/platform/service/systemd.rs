//! systemd user units, with socket activation.

#[cfg(feature = "cli")]
mod install;

use std::path::{Path, PathBuf};
use std::time::Duration;

use authd_proto::Result;

use super::manager::{self, CALL_TIMEOUT};
use super::started::Started;

const SOCKET: &str = "authd.socket";
const SERVICE: &str = "authd.service";

/// What `systemctl enable` makes.
const ENABLING_LINK: &str = "sockets.target.wants/authd.socket";

/// This user's units.
pub(crate) struct Service {
    user_home: PathBuf,
    /// `XDG_CONFIG_HOME` as this process sees it. The manager has an environment of its own.
    config_home: PathBuf,
}

impl Service {
    pub(crate) fn of_user() -> Result<Self> {
        let user_home = manager::user_home()?;
        let chosen = std::env::var_os("XDG_CONFIG_HOME").map(PathBuf::from);

        Ok(Self {
            config_home: config_home(chosen, &user_home),
            user_home,
        })
    }

    /// Whether this user's own files have the units. A process with another `HOME` thus leaves the
    /// manager alone.
    pub(crate) fn is_installed(&self) -> bool {
        self.unit_dirs().iter().any(|dir| has_units(dir))
    }

    /// Starts the daemon, when none runs. The socket is restarted too, since its file may be gone.
    pub(crate) async fn start(&self) -> Result<Started> {
        if !self.is_installed() {
            return Ok(Started::NoManager);
        }

        // After a few quick starts, systemd refuses more. This fails if the units are not loaded.
        let _ = systemctl(&["reset-failed", SOCKET, SERVICE], CALL_TIMEOUT).await;

        let restarted = systemctl(&["restart", SOCKET, SERVICE], CALL_TIMEOUT).await;
        if let Err(error) = restarted {
            // A socket with no daemon behind it would keep every client waiting.
            let _ = systemctl(&["stop", SOCKET], CALL_TIMEOUT).await;
            return Err(error.with_remedy("see `journalctl --user -u authd`"));
        }
        Ok(Started::ByManager)
    }

    /// Where the units may be: under this process's config directory, and under the usual one.
    fn unit_dirs(&self) -> Vec<PathBuf> {
        let usual = config_home(None, &self.user_home);
        vec![unit_dir(&self.config_home), unit_dir(&usual)]
    }
}

async fn systemctl(arguments: &[&str], limit: Duration) -> Result<String> {
    let arguments = [&["--user"], arguments].concat();
    manager::control(Path::new("systemctl"), &arguments, limit).await
}

fn has_units(dir: &Path) -> bool {
    dir.join(ENABLING_LINK).is_symlink()
        || manager::is_ours(&dir.join(SOCKET))
        || manager::is_ours(&dir.join(SERVICE))
}

fn unit_dir(config_home: &Path) -> PathBuf {
    config_home.join("systemd/user")
}

/// The config directory, given the value of `XDG_CONFIG_HOME`.
fn config_home(chosen: Option<PathBuf>, user_home: &Path) -> PathBuf {
    chosen
        .filter(|dir| dir.is_absolute())
        .unwrap_or_else(|| user_home.join(".config"))
}
