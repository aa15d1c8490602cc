//! gnome-keyring on a private bus.

use std::os::unix::net::UnixStream;

use rustix::process::Signal;
use tempfile::TempDir;

use crate::util::temp_dir;
use crate::{Cmd, Process, Screen, wait_until};

/// A session bus with a Secret Service on it. See [`Home::use_keyring`](crate::Home::use_keyring).
pub struct Keyring {
    prompter: Option<Process>,
    service: Option<Process>,
    bus: Option<Process>,
    dir: TempDir,
}

impl Keyring {
    /// What unlocks it.
    pub const PASSWORD: &str = "keyring-password";

    /// A bus with an empty, unlocked keyring.
    pub fn start() -> Self {
        let mut keyring = Self::bus_only();
        keyring.start_service();
        keyring
    }

    /// A bus with an empty keyring that has no password, as after an automatic login.
    pub fn without_password() -> Self {
        let mut keyring = Self::bus_only();
        keyring.rig("create-without-password").ok();
        keyring.start_service();
        keyring
    }

    /// A bus with no keyring on it yet.
    pub fn bus_only() -> Self {
        let mut keyring = Self {
            prompter: None,
            service: None,
            bus: None,
            dir: temp_dir(),
        };
        let mut bus = keyring.rig("bus").spawn();
        bus.wait_until_ready(|| UnixStream::connect(keyring.dir.path().join("bus")).is_ok());
        keyring.bus = Some(bus);
        keyring
    }

    /// The value for `DBUS_SESSION_BUS_ADDRESS`.
    pub fn bus_address(&self) -> String {
        format!("unix:path={}/bus", self.dir.path().display())
    }

    /// Starts the keyring, unlocked, with whatever it held before.
    pub fn start_service(&mut self) {
        assert!(self.service.is_none(), "the keyring is running already");
        let mut service = self.rig("serve").spawn();
        service.wait_until_ready(|| self.is_unlocked());
        self.service = Some(service);
    }

    /// Kills the keyring. The bus stays.
    pub fn stop_service(&mut self) {
        self.service = None;
        wait_until("the keyring to leave the bus", || {
            !self.rig("is-on-bus").run().status.success()
        });
    }

    /// Stops the keyring and starts it again.
    pub fn restart_service(&mut self) {
        self.stop_service();
        self.start_service();
    }

    /// Starts GNOME's prompter, which asks for the password on `screen`.
    pub fn start_prompter(&mut self, screen: &Screen) {
        let mut prompter = self.rig("prompter").arg(screen.display()).spawn();
        prompter.wait_until_ready(|| self.rig("has-prompter").run().status.success());
        self.prompter = Some(prompter);
    }

    /// Whether it is running and unlocked.
    pub fn is_unlocked(&self) -> bool {
        self.rig("is-unlocked").run().status.success()
    }

    /// Locks it. Unless a prompter has been started, a request to unlock it fails.
    pub fn lock(&self) {
        self.rig("lock").ok();
    }

    /// Unlocks it.
    pub fn unlock(&self) {
        self.rig("unlock").ok();
        self.rig("is-unlocked").ok();
    }

    /// Freezes it with SIGSTOP, so that calls hang.
    pub fn hang(&mut self) {
        self.service
            .as_mut()
            .expect("the keyring is stopped")
            .signal(Signal::STOP);
    }

    /// Ends a [`hang`](Self::hang).
    pub fn resume(&mut self) {
        self.service
            .as_mut()
            .expect("the keyring is stopped")
            .signal(Signal::CONT);
    }

    /// The secret of each item of the service `authd`. The keyring must be unlocked.
    pub fn items(&self) -> Vec<String> {
        let listing = self.rig("items").ok().stdout;
        listing
            .lines()
            .filter_map(|line| line.strip_prefix("secret = "))
            .map(str::to_owned)
            .collect()
    }

    /// Whether any item holds `text`.
    pub fn holds(&self, text: &str) -> bool {
        self.items().iter().any(|item| item.contains(text))
    }

    /// Gives the one item of the service `authd` another secret.
    pub fn replace_only_item(&self, secret: &str) {
        self.rig("replace").stdin(secret).ok();
    }

    /// A shell command line, in the session of the keyring's user.
    pub fn sh(&self, script: &str) -> Cmd {
        self.rig("run").args(["sh", "-c", script])
    }

    fn rig(&self, verb: &str) -> Cmd {
        Cmd::new(super::script("keyring.sh"))
            .arg(verb)
            .arg(self.dir.path())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[ignore = "needs gnome-keyring; run tests/run"]
    fn an_item_outlives_a_lock_and_a_restart() {
        let mut keyring = Keyring::start();
        let store = Cmd::new("secret-tool")
            .words("store --label test service authd")
            .stdin("hunter2");
        store
            .env("DBUS_SESSION_BUS_ADDRESS", keyring.bus_address())
            .ok();
        keyring.lock();
        assert!(!keyring.holds("hunter2"));
        keyring.unlock();
        assert_eq!(keyring.items(), ["hunter2"]);
        keyring.restart_service();
        assert_eq!(keyring.items(), ["hunter2"]);
    }
}
