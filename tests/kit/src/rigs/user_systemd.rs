//! A real `systemd --user`, for a user of its own.

use std::path::{Path, PathBuf};

use crate::util::temp_dir;
use crate::{Cmd, Process, is_root, programs_dir};

/// A user who can log in and out. It needs root or `sudo`.
pub struct UserSystemd {
    dir: PathBuf,
    machine: Process,
    manager: Option<Process>,
}

impl UserSystemd {
    /// A user who has just logged in.
    pub fn start() -> Self {
        // The script removes it, since it will hold another user's files.
        let dir = temp_dir().keep();
        let mut machine = rig("machine", &dir).arg(programs_dir()).spawn();
        machine.stdout_line("ready");

        let mut user = Self {
            dir,
            machine,
            manager: None,
        };
        user.log_in();
        user
    }

    /// Starts the user's manager, and waits until it has started its units.
    pub fn log_in(&mut self) {
        let mut manager = rig("manager", &self.dir).spawn();
        manager.wait_until_ready(|| {
            let state = self.session("systemctl --user is-system-running").run();
            matches!(state.stdout.trim(), "running" | "degraded")
        });
        self.manager = Some(manager);
    }

    /// Stops the user's manager, and so their units.
    pub fn log_out(&mut self) {
        let mut manager = self.manager.take().expect("the user is logged out");
        self.session("systemctl --user exit").run();
        manager.wait_for_exit();
    }

    /// A shell command line, as from the user's desktop.
    pub fn session(&self, script: &str) -> Cmd {
        rig("session", &self.dir).args(["sh", "-c", script])
    }

    /// A shell command line with a bare environment.
    pub fn cron(&self, script: &str) -> Cmd {
        rig("cron", &self.dir).args(["sh", "-c", script])
    }
}

impl Drop for UserSystemd {
    fn drop(&mut self) {
        self.machine.close_stdin();
        self.machine.wait_for_exit();
    }
}

fn rig(verb: &str, dir: &Path) -> Cmd {
    let sudo = if is_root() {
        ""
    } else {
        "sudo --non-interactive"
    };

    Cmd::new("env")
        .words(sudo)
        .arg(super::script("user-systemd.sh"))
        .arg(verb)
        .arg(dir)
}
