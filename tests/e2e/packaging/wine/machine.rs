//! A Wine prefix of the test's own, with the Windows programs in it.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex, Weak};

use authd_testkit::{Cmd, DEADLINE, Home, Idp, Output, Process, Sandbox, wait_for};
use serde_json::Value;

/// Where the programs are. The space is meant.
pub(crate) const PROGRAMS: &str = r"C:\Program Files\authd";

/// Wine's only user.
pub(crate) const SID: &str = "S-1-5-21-0-0-0-1000";

/// Making a prefix takes a while, so the tests that run at one time share one.
pub(crate) struct Machine {
    home: Home,
    ids: AtomicU32,
}

impl Machine {
    fn shared() -> Arc<Self> {
        static SHARED: Mutex<Weak<Machine>> = Mutex::new(Weak::new());
        let mut shared = SHARED.lock().unwrap();
        shared.upgrade().unwrap_or_else(|| {
            let machine = Arc::new(Self::boot());
            *shared = Arc::downgrade(&machine);
            machine
        })
    }

    fn boot() -> Self {
        let built = std::env::var_os("AUTHD_TEST_WINDOWS_PROGRAMS")
            .expect("run packaging/cross-check windows");
        let machine = Self {
            home: Home::new(),
            ids: AtomicU32::new(0),
        };
        let home = &machine.home;
        home.unset_env("AUTHD_HOME");
        home.set_env("WINEPREFIX", home.path("wine"));
        home.set_env("TMPDIR", home.root());
        home.set_env("LC_ALL", "C.UTF-8");
        home.set_env("WINEDEBUG", "-all");
        // No Mono or Gecko is fetched, no desktop menu is written, and no debugger holds up a crash.
        home.set_env(
            "WINEDLLOVERRIDES",
            "mscoree,mshtml,winemenubuilder.exe,winedbg.exe=",
        );
        home.sh(
            "mkdir wine && { wineserver --persistent && wine wineboot --init; } >boot.log 2>&1",
        )
        .deadline(5 * DEADLINE)
        .ok();
        std::os::unix::fs::symlink(built, machine.unix_path(PROGRAMS)).unwrap();

        // This Wine lacks the library, and a Go program looks for it nowhere else.
        fs::copy(
            machine.unix_path(PROGRAMS).join("bcryptprimitives.dll"),
            machine.unix_path(r"C:\windows\system32\bcryptprimitives.dll"),
        )
        .unwrap();
        machine
    }

    fn unix_path(&self, path: &str) -> PathBuf {
        self.home
            .path("wine/drive_c")
            .join(path.strip_prefix(r"C:\").unwrap().replace('\\', "/"))
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        self.home.sh("wineserver --kill; wineserver --wait").run();
    }
}

/// One `AUTHD_HOME` on the machine, and so one daemon and its credentials.
pub(crate) struct User {
    machine: Arc<Machine>,
    /// `AUTHD_HOME`, unless it is the default directory.
    pub dir: String,
    is_default: bool,
}

impl User {
    /// With the provider `name` in its config. No two tests may use one name.
    pub(crate) fn new(sandbox: &Sandbox, name: &str, more: &str) -> Self {
        Self::on(Machine::shared(), sandbox, name, more)
    }

    /// Signed in on a machine of its own, since Wine cannot list credentials while others change them.
    pub(crate) fn alone(sandbox: &Sandbox) -> Self {
        let user = Self::on(Arc::new(Machine::boot()), sandbox, "corp", "");
        user.login(sandbox, "").ok();
        user
    }

    fn on(machine: Arc<Machine>, sandbox: &Sandbox, name: &str, more: &str) -> Self {
        let user = Self {
            machine,
            dir: format!(r"C:\Homes\Zoë {name}"),
            is_default: false,
        };
        user.write(
            "config.toml",
            &format!("{}{more}\n", sandbox.provider_table(name)),
        );
        user
    }

    pub(crate) fn signed_in(sandbox: &Sandbox, name: &str, more: &str) -> Self {
        let user = Self::new(sandbox, name, more);
        user.login(sandbox, name).ok();
        user
    }

    /// With no `AUTHD_HOME`. Only one test may use it.
    pub(crate) fn by_default() -> Self {
        let mut user = Self {
            machine: Machine::shared(),
            dir: String::new(),
            is_default: true,
        };
        user.dir = user.run("cmd").words("/c echo %LOCALAPPDATA%").ok().line() + r"\authd";
        user
    }

    /// A file in its directory, as Linux names it.
    pub(crate) fn path(&self, relative: &str) -> PathBuf {
        self.machine.unix_path(&self.dir).join(relative)
    }

    pub(crate) fn write(&self, relative: &str, text: &str) {
        self.machine.home.write(self.path(relative), text);
    }

    pub(crate) fn files_containing(&self, text: &str) -> String {
        Cmd::new("grep")
            .args(["-rlF", "-e", text])
            .arg(self.path(""))
            .run()
            .stdout
    }

    /// A program on Windows's `PATH`.
    pub(crate) fn run(&self, program: &str) -> WineCmd {
        let id = self.machine.ids.fetch_add(1, Ordering::Relaxed);
        let stderr = self.machine.home.write(format!("stderr/{id}"), "");
        // Wine gives every descendant the Unix stderr, whatever Windows says, so a pipe there would stay open.
        let command = self
            .machine
            .home
            .sh(r#"exec wine "$@" 2>>"$0""#)
            .arg(&stderr)
            .arg(program);
        let command = command.env("WINEPATH", PROGRAMS);
        WineCmd {
            command: if self.is_default {
                command
            } else {
                command.env("AUTHD_HOME", &self.dir)
            },
            stderr,
        }
    }

    pub(crate) fn client(&self, words: &str) -> WineCmd {
        self.run("auth-client.exe").words(words)
    }

    pub(crate) fn probe(&self, words: &str) -> WineCmd {
        self.run("probe.exe").words(words)
    }

    pub(crate) fn token(&self, flags: &str) -> String {
        self.client("token").words(flags).ok().line()
    }

    pub(crate) fn login(&self, sandbox: &Sandbox, args: &str) -> Output {
        let login = self.client("login --no-browser").words(args);
        let stderr = login.stderr.clone();
        let mut process = login.spawn();
        let url = wait_for("a login URL", || {
            let (is_running, text) = (process.is_running(), fs::read_to_string(&stderr).unwrap());
            let url = text
                .split_inclusive('\n')
                .find(|line| line.trim().starts_with("http") && line.ends_with('\n'));
            assert!(is_running || url.is_some(), "{text}");
            url.map(|url| url.trim().to_owned())
        });
        // The daemon may be killed before it answers.
        let _ = authd_testkit::http()
            .get(sandbox.browser().callback_url(&url))
            .send();
        finish(process.wait(), &stderr)
    }

    /// The running daemon's `pid` or `address`.
    pub(crate) fn daemon(&self, field: &str) -> String {
        match &self.client("daemon status --json").ok().json()[field] {
            Value::String(text) => text.clone(),
            other => other.to_string(),
        }
    }

    pub(crate) fn kill_daemon(&self) {
        self.probe("kill").arg(&self.daemon("pid")).ok();
    }

    /// The name, size and persistence of each credential.
    pub(crate) fn credentials(&self) -> Vec<(String, usize, u32)> {
        let listing = self.probe("credentials").ok().stdout;
        let fields = listing
            .lines()
            .map(|line| line.split(' ').collect::<Vec<_>>());
        fields
            .map(|it| {
                (
                    it[0].to_owned(),
                    it[1].parse().unwrap(),
                    it[2].parse().unwrap(),
                )
            })
            .collect()
    }
}

impl Drop for User {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!(
                "--- authd.log\n{}",
                fs::read_to_string(self.path("authd.log")).unwrap_or_default()
            );
        }
    }
}

#[must_use]
pub(crate) struct WineCmd {
    command: Cmd,
    stderr: PathBuf,
}

impl WineCmd {
    pub(crate) fn arg(self, arg: &str) -> Self {
        Self {
            command: self.command.arg(arg),
            ..self
        }
    }

    pub(crate) fn words(self, words: &str) -> Self {
        Self {
            command: self.command.words(words),
            ..self
        }
    }

    pub(crate) fn env(self, name: &str, value: &str) -> Self {
        Self {
            command: self.command.env(name, value),
            ..self
        }
    }

    pub(crate) fn stdin(self, input: &str) -> Self {
        Self {
            command: self.command.stdin(input),
            ..self
        }
    }

    pub(crate) fn spawn(self) -> Process {
        self.command.spawn()
    }

    #[track_caller]
    pub(crate) fn run(self) -> Output {
        finish(self.command.run(), &self.stderr)
    }

    #[track_caller]
    pub(crate) fn ok(self) -> Output {
        self.run().ok()
    }
}

fn finish(mut output: Output, stderr: &Path) -> Output {
    output.stdout = output.stdout.replace('\r', "");
    output.stderr = String::from_utf8_lossy(&fs::read(stderr).unwrap()).into_owned();
    output
}
