//! A command to run, and what came of it.

use std::ffi::OsStr;
use std::fmt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, ExitStatus};
use std::time::Duration;

use serde_json::Value;

use crate::{DEADLINE, Process};

/// A command with a deadline. [`Home`](crate::Home) makes them with its environment.
#[must_use = "nothing runs until `ok`, `fails`, `run` or `spawn`"]
pub struct Cmd {
    command: Command,
    stdin: Option<Vec<u8>>,
    deadline: Duration,
}

/// How a command ended, and what it printed.
pub struct Output {
    /// The exit status.
    pub status: ExitStatus,
    /// All of stdout.
    pub stdout: String,
    /// All of stderr.
    pub stderr: String,
    pub(crate) command: String,
}

impl Cmd {
    /// A command whose environment holds only `PATH`.
    pub fn new(program: impl AsRef<OsStr>) -> Self {
        let mut command = Command::new(program);
        command
            .env_clear()
            .env("PATH", std::env::var_os("PATH").unwrap_or_default());
        Self {
            command,
            stdin: None,
            deadline: DEADLINE,
        }
    }

    /// Adds one argument.
    pub fn arg(mut self, arg: impl AsRef<OsStr>) -> Self {
        self.command.arg(arg);
        self
    }

    /// Adds arguments.
    pub fn args(mut self, args: impl IntoIterator<Item: AsRef<OsStr>>) -> Self {
        self.command.args(args);
        self
    }

    /// Adds arguments, split at white space.
    pub fn words(self, words: &str) -> Self {
        self.args(words.split_whitespace())
    }

    /// Sets a variable.
    pub fn env(mut self, name: impl AsRef<OsStr>, value: impl AsRef<OsStr>) -> Self {
        self.command.env(name, value);
        self
    }

    /// Unsets a variable.
    pub fn env_remove(mut self, name: &str) -> Self {
        self.command.env_remove(name);
        self
    }

    /// Sets the working directory.
    pub fn cwd(mut self, dir: impl AsRef<Path>) -> Self {
        self.command.current_dir(dir);
        self
    }

    /// Runs it as another user and group, which needs root.
    pub fn uid(mut self, uid: u32) -> Self {
        self.command.uid(uid).gid(uid);
        self
    }

    /// Gives it this input, and then the end of input.
    pub fn stdin(self, input: impl AsRef<[u8]>) -> Self {
        Self {
            stdin: Some(input.as_ref().to_vec()),
            ..self
        }
    }

    /// Replaces [`DEADLINE`] for each wait on this command.
    pub fn deadline(self, deadline: Duration) -> Self {
        Self { deadline, ..self }
    }

    /// Starts it. Its stdin stays open, unless [`stdin`](Self::stdin) was given.
    #[track_caller]
    pub fn spawn(self) -> Process {
        Process::start(self.command, self.stdin, self.deadline)
    }

    /// Runs it to its end.
    #[track_caller]
    pub fn run(self) -> Output {
        let mut process = self.spawn();
        process.close_stdin();
        process.wait()
    }

    /// Runs it, and asserts [`Output::ok`].
    #[track_caller]
    pub fn ok(self) -> Output {
        self.run().ok()
    }

    /// Runs it, and asserts [`Output::fails`].
    #[track_caller]
    pub fn fails(self, code: i32, text: &str) -> Output {
        self.run().fails(code, text)
    }

    /// The plain command, for a benchmark or a terminal.
    pub fn into_std(self) -> Command {
        self.command
    }
}

impl Output {
    /// Asserts exit code 0.
    #[track_caller]
    pub fn ok(self) -> Self {
        assert!(self.status.success(), "expected success from {self:?}");
        self
    }

    /// Asserts this exit code, and `text` on stderr.
    #[track_caller]
    pub fn fails(self, code: i32, text: &str) -> Self {
        assert!(
            self.code() == Some(code),
            "expected exit code {code} from {self:?}"
        );
        self.says(text)
    }

    /// Asserts `text` on stderr.
    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(
            self.stderr.contains(text),
            "expected {text:?} on stderr from {self:?}"
        );
        self
    }

    /// Asserts `text` on stdout.
    #[track_caller]
    pub fn prints(self, text: &str) -> Self {
        assert!(
            self.stdout.contains(text),
            "expected {text:?} on stdout from {self:?}"
        );
        self
    }

    /// Asserts that `text` is on neither stream, and that this is not because a signal ended it.
    #[track_caller]
    pub fn lacks(self, text: &str) -> Self {
        assert!(self.code().is_some(), "a signal ended {self:?}");
        assert!(
            !self.stdout.contains(text) && !self.stderr.contains(text),
            "found {text:?} in {self:?}"
        );
        self
    }

    /// The exit code, or `None` if a signal ended it.
    pub fn code(&self) -> Option<i32> {
        self.status.code()
    }

    /// Asserts that stdout is one line, and returns it without its ending.
    #[track_caller]
    pub fn line(&self) -> String {
        assert!(
            self.stdout.lines().count() == 1,
            "expected one line on stdout from {self:?}"
        );
        self.stdout.trim_end_matches('\n').to_owned()
    }

    /// Parses stdout.
    #[track_caller]
    pub fn json(&self) -> Value {
        match serde_json::from_str(&self.stdout) {
            Ok(value) => value,
            Err(error) => panic!("expected JSON ({error}) from {self:?}"),
        }
    }
}

impl fmt::Debug for Output {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            command,
            status,
            stdout,
            stderr,
        } = self;
        write!(
            f,
            "`{command}` ({status})\n--- stdout\n{stdout}--- stderr\n{stderr}"
        )
    }
}
