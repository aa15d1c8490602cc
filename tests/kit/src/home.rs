//! A temporary user, for running the real programs.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::fs::{self, File, Permissions, TryLockError};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use rustix::process::Signal;
use tempfile::TempDir;

use crate::process::PANIC_MARK;
use crate::util::{lock, poll, temp_dir, try_signal};
use crate::{
    Browser, Cmd, DEADLINE, Keyring, Output, Page, Process, program, programs_dir, repository,
    wait_until,
};

/// Where a daemon's lock may be, under `HOME`: in `AUTHD_HOME`, or in a platform's default.
const STATE_DIRS: [&str; 3] = [
    "authd",
    ".local/state/authd",
    "Library/Application Support/authd",
];

/// An identity provider at which a test can sign in as `alice`.
pub trait Idp {
    /// Its `[provider.NAME]` table, to which more keys can be appended.
    fn provider_table(&self, name: &str) -> String;

    /// A browser in which an authorization request is approved with no clicks.
    fn browser(&self) -> Browser {
        Browser::new()
    }

    /// Approves an authorization request, and returns the page on which the browser ends.
    fn authorize(&self, url: &str) -> Page {
        self.browser().visit(url)
    }

    /// Approves a device login.
    fn approve(&self, user_code: &str);
}

/// A temporary `HOME`, with `AUTHD_HOME` inside it.
///
/// Its commands see no session bus, proxy or display, and find our programs first on `PATH`.
/// Dropping it ends a daemon that a client started.
pub struct Home {
    root: TempDir,
    env: Mutex<BTreeMap<String, OsString>>,
}

impl Home {
    /// A home with no config.
    pub fn new() -> Self {
        let home = Self {
            root: temp_dir(),
            env: Mutex::default(),
        };
        fs::create_dir(home.dir()).unwrap();
        fs::set_permissions(home.dir(), Permissions::from_mode(0o700)).unwrap();
        let inherited = std::env::var_os("PATH").unwrap_or_default();
        let path = std::iter::once(programs_dir()).chain(std::env::split_paths(&inherited));
        home.set_env("PATH", std::env::join_paths(path).unwrap());
        home.set_env("HOME", home.root());
        home.set_env("AUTHD_HOME", home.dir());
        home.set_env(
            "DBUS_SESSION_BUS_ADDRESS",
            format!("unix:path={}", home.path("no-bus").display()),
        );
        home
    }

    /// A home whose config is `[provider.corp]` for `idp`, followed by `more`: further keys of
    /// that table, then any other tables.
    pub fn with_provider(idp: &dyn Idp, more: &str) -> Self {
        let home = Self::new();
        home.set_config(format!("{}{more}\n", idp.provider_table("corp")));
        home
    }

    /// [`with_provider`](Self::with_provider), then [`login`](Self::login).
    #[track_caller]
    pub fn signed_in(idp: &dyn Idp, more: &str) -> Self {
        let home = Self::with_provider(idp, more);
        home.login(idp, "corp");
        home
    }

    /// `HOME`, which is also the commands' working directory.
    pub fn root(&self) -> &Path {
        self.root.path()
    }

    /// `AUTHD_HOME`.
    pub fn dir(&self) -> PathBuf {
        self.path(STATE_DIRS[0])
    }

    /// A path under `HOME`.
    pub fn path(&self, relative: impl AsRef<Path>) -> PathBuf {
        self.root().join(relative)
    }

    /// The daemon's socket.
    pub fn socket(&self) -> PathBuf {
        self.dir().join("authd.sock")
    }

    /// The path of `config.toml`.
    pub fn config_path(&self) -> PathBuf {
        self.dir().join("config.toml")
    }

    /// The text of `config.toml`.
    pub fn config(&self) -> String {
        fs::read_to_string(self.config_path()).unwrap()
    }

    /// Replaces `config.toml`.
    pub fn set_config(&self, content: impl AsRef<[u8]>) {
        self.write(self.config_path(), content);
    }

    /// Appends to `config.toml`.
    pub fn add_config(&self, text: &str) {
        self.set_config(format!(
            "{}{text}\n",
            fs::read_to_string(self.config_path()).unwrap_or_default()
        ));
    }

    /// Atomically writes a 0600 file under `HOME`, making its directories.
    pub fn write(&self, relative: impl AsRef<Path>, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(relative);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        let draft = tempfile::NamedTempFile::new_in(self.root()).unwrap();
        fs::write(&draft, content).unwrap();
        draft.persist(&path).unwrap();
        path
    }

    /// Writes an executable shell script under `HOME`.
    #[track_caller]
    pub fn script(&self, relative: &str, body: &str) -> PathBuf {
        let path = self.path(relative);
        // Written from here, it could be open in another thread's fork, and so too busy to run.
        let write = r#"mkdir -p "${0%/*}" && cat >"$0" && chmod 755 "$0""#;
        self.sh(write)
            .arg(&path)
            .stdin(format!("#!/bin/sh\n{body}\n"))
            .ok();
        path
    }

    /// Every regular file under `HOME` that holds `text`.
    pub fn files_containing(&self, text: &str) -> Vec<PathBuf> {
        let holds_text = |path: &PathBuf| {
            fs::read(path).is_ok_and(|bytes| String::from_utf8_lossy(&bytes).contains(text))
        };
        files_under(self.root())
            .into_iter()
            .filter(holds_text)
            .collect()
    }

    /// Sets a variable for every later command, and so for a daemon that one starts.
    pub fn set_env(&self, name: &str, value: impl AsRef<OsStr>) {
        lock(&self.env).insert(name.to_owned(), value.as_ref().to_owned());
    }

    /// Unsets a variable for every later command.
    pub fn unset_env(&self, name: &str) {
        lock(&self.env).remove(name);
    }

    /// Puts later commands on the keyring's bus.
    pub fn use_keyring(&self, keyring: &Keyring) {
        self.set_env("DBUS_SESSION_BUS_ADDRESS", keyring.bus_address());
    }

    /// Any program, by path or from `PATH`.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Cmd {
        let command = Cmd::new(program).cwd(self.root());
        lock(&self.env)
            .iter()
            .fold(command, |command, (name, value)| command.env(name, value))
    }

    /// One of our programs, with arguments split at white space.
    #[track_caller]
    pub fn program(&self, name: &str, words: &str) -> Cmd {
        self.command(program(name)).words(words)
    }

    /// `auth-client`, with arguments split at white space.
    #[track_caller]
    pub fn client(&self, words: &str) -> Cmd {
        self.program("auth-client", words)
    }

    /// A shell command line.
    pub fn sh(&self, script: &str) -> Cmd {
        self.command("sh").args(["-c", script])
    }

    /// `python3`, with the packages that `tests/run` installs.
    pub fn python(&self) -> Cmd {
        self.command("python3")
            .env("PYTHONPATH", repository().join("target/test-tools/python"))
    }

    /// What `auth-client token FLAGS` prints. It must succeed.
    #[track_caller]
    pub fn token(&self, flags: &str) -> String {
        self.client("token").words(flags).ok().line()
    }

    /// Runs `auth-client login --no-browser ARGS` through a scripted browser. It must succeed.
    #[track_caller]
    pub fn login(&self, idp: &dyn Idp, args: &str) -> Output {
        self.try_login(idp, args).ok()
    }

    /// [`login`](Self::login), which may fail once it has printed its URL.
    #[track_caller]
    pub fn try_login(&self, idp: &dyn Idp, args: &str) -> Output {
        let mut login = self.client("login --no-browser").words(args).spawn();
        idp.authorize(&login.login_url());
        login.wait()
    }

    /// Runs `auth-client login --device ARGS` and approves it. It must succeed.
    #[track_caller]
    pub fn device_login(&self, idp: &dyn Idp, args: &str) -> Output {
        let mut login = self.client("login --device").words(args).spawn();
        idp.approve(&login.user_code());
        login.wait().ok()
    }

    /// Starts `authd` in the foreground and waits for its socket. Its log is [`Process::stderr`].
    #[must_use = "dropping it kills the daemon"]
    #[track_caller]
    pub fn daemon(&self) -> Process {
        let mut daemon = self.program("authd", "").spawn();
        daemon.wait_until_ready(|| UnixStream::connect(self.socket()).is_ok());
        daemon
    }

    /// The process id of the daemon that holds this home's lock, however it was started.
    pub fn daemon_pid(&self) -> Option<u32> {
        STATE_DIRS
            .iter()
            .find_map(|dir| lock_holder(&self.path(dir).join("authd.lock")))
    }

    /// Signals the running daemon, and waits until it has gone.
    #[track_caller]
    pub fn stop_daemon(&self, signal: Signal) {
        let pid = self.daemon_pid().expect("no daemon is running");
        crate::signal(pid, signal);
        wait_until("the daemon to exit", || self.daemon_pid() != Some(pid));
    }

    /// The log of the daemons that clients started.
    pub fn daemon_log(&self) -> String {
        fs::read_to_string(self.dir().join("authd.log")).unwrap_or_default()
    }
}

impl Default for Home {
    fn default() -> Self {
        Self::new()
    }
}

impl Drop for Home {
    fn drop(&mut self) {
        poll(DEADLINE, || match self.daemon_pid() {
            Some(pid) if try_signal(pid, Signal::KILL) => None,
            _ => Some(()),
        });

        let log = self.daemon_log();
        if !std::thread::panicking() {
            assert!(!log.contains(PANIC_MARK), "the daemon panicked:\n{log}");
        } else if !log.is_empty() {
            eprintln!("--- authd.log\n{log}");
        }
    }
}

/// The id in a lock file counts only while the lock is held: afterwards it may be anyone's.
fn lock_holder(path: &Path) -> Option<u32> {
    let pid = fs::read_to_string(path).ok()?.trim().parse().ok()?;
    let file = File::open(path).ok()?;
    let is_held = matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock));
    // Closing would not release it while another thread's fork shares the descriptor.
    let _ = file.unlock();
    is_held.then_some(pid)
}

fn files_under(dir: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in fs::read_dir(dir).unwrap().flatten() {
        match entry.file_type() {
            Ok(kind) if kind.is_dir() => files.extend(files_under(&entry.path())),
            Ok(kind) if kind.is_file() => files.push(entry.path()),
            _ => {}
        }
    }
    files
}
