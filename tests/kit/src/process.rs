//! A running command.

use std::io::{Read, Write};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex, Once};
use std::thread;
use std::time::Duration;

use rustix::process::{Resource, Rlimit, Signal, getrlimit, setrlimit};

use crate::Output;
use crate::util::{lock, poll, signal};

/// Hundreds of children at once, with three pipes each, pass the usual limit of 1,024.
const OPEN_FILES: u64 = 8192;

/// What Rust prints when a thread panics.
pub(crate) const PANIC_MARK: &str = " panicked at ";

/// A child whose output is collected as it comes. It is killed when dropped.
pub struct Process {
    child: Child,
    command: String,
    deadline: Duration,
    stdout: Capture,
    stderr: Capture,
}

impl Process {
    /// Its process id.
    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    /// Sends it a signal.
    #[track_caller]
    pub fn signal(&mut self, which: Signal) {
        assert!(
            self.is_running(),
            "`{}` has ended:\n{}",
            self.command,
            self.stderr()
        );
        signal(self.pid(), which);
    }

    /// Whether it has not yet exited.
    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    /// Its stdout so far.
    pub fn stdout(&self) -> String {
        self.stdout.text()
    }

    /// Its stderr so far. For a daemon, that is the log.
    pub fn stderr(&self) -> String {
        self.stderr.text()
    }

    /// Waits for the next line of stdout that contains `text`; "" matches any line.
    #[track_caller]
    pub fn stdout_line(&mut self, text: &str) -> String {
        let line = self.stdout.find(self.deadline, |line| {
            line.contains(text).then(|| line.to_owned())
        });
        self.expect(line, &format!("print {text:?} on stdout"))
    }

    /// Waits for the next line of stderr that contains `text`; "" matches any line.
    #[track_caller]
    pub fn stderr_line(&mut self, text: &str) -> String {
        let line = self.stderr.find(self.deadline, |line| {
            line.contains(text).then(|| line.to_owned())
        });
        self.expect(line, &format!("print {text:?} on stderr"))
    }

    /// Waits for the URL that `login` prints on a line of its own.
    #[track_caller]
    pub fn login_url(&mut self) -> String {
        let url = self.stderr.find(self.deadline, |line| {
            Some(line.trim().to_owned())
                .filter(|line| line.starts_with("http") && !line.contains(' '))
        });
        self.expect(url, "print a URL")
    }

    /// Waits for the code, such as `BCDF-GHJK`, that a device login prints.
    #[track_caller]
    pub fn user_code(&mut self) -> String {
        let is_half = |half: &str| {
            half.len() == 4 && half.bytes().all(|b| matches!(b, b'A'..=b'Z' | b'0'..=b'9'))
        };
        let code = self.stderr.find(self.deadline, |line| {
            let mut words = line.split(|c: char| !c.is_ascii_alphanumeric() && c != '-');
            let code = words.find(|word| {
                word.split_once('-')
                    .is_some_and(|(a, b)| is_half(a) && is_half(b))
            });
            code.map(str::to_owned)
        });
        self.expect(code, "print a user code")
    }

    /// Writes a line to its stdin.
    #[track_caller]
    pub fn send_line(&mut self, line: &str) {
        let stdin = self.child.stdin.as_mut().expect("stdin is closed");
        stdin.write_all(format!("{line}\n").as_bytes()).unwrap();
    }

    /// Ends its input.
    pub fn close_stdin(&mut self) {
        self.child.stdin = None;
    }

    /// Waits until it has exited and, as `$(...)` does, until its output is closed. A panic in it
    /// fails the test, whatever else the test expects.
    #[track_caller]
    pub fn wait(&mut self) -> Output {
        let status = self.wait_for_exit();
        let closed = poll(self.deadline, || {
            (self.stdout.is_closed() && self.stderr.is_closed()).then_some(())
        });
        self.expect(closed, "close its output, which a child of it must hold");
        assert!(
            thread::panicking() || !self.stderr().contains(PANIC_MARK),
            "`{}` panicked",
            self.command
        );

        Output {
            status,
            stdout: self.stdout(),
            stderr: self.stderr(),
            command: self.command.clone(),
        }
    }

    /// Waits until it has exited, though a child of it may hold its output open.
    #[track_caller]
    pub fn wait_for_exit(&mut self) -> ExitStatus {
        let status = poll(self.deadline, || self.child.try_wait().unwrap());
        self.expect(status, "exit")
    }

    /// Sends SIGTERM, and waits.
    #[track_caller]
    pub fn terminate(&mut self) -> Output {
        self.signal(Signal::TERM);
        self.wait()
    }

    /// Sends SIGKILL, and waits for the exit.
    pub fn kill(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }

    /// Waits until a server is `ready`, and fails at once, with its output, if it exits.
    #[track_caller]
    pub fn wait_until_ready(&mut self, mut ready: impl FnMut() -> bool) {
        let outcome = poll(self.deadline, || {
            if self.is_running() {
                ready().then_some(true)
            } else {
                Some(false)
            }
        });
        self.expect(outcome.filter(|is_ready| *is_ready), "get ready");
    }

    #[track_caller]
    pub(crate) fn start(mut command: Command, input: Option<Vec<u8>>, deadline: Duration) -> Self {
        raise_file_limit();
        let words = std::iter::once(command.get_program()).chain(command.get_args());
        let shown = words
            .map(|word| word.to_string_lossy())
            .collect::<Vec<_>>()
            .join(" ");
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        let mut child = match command.spawn() {
            Ok(child) => child,
            Err(error) => {
                panic!("cannot run `{shown}`: {error}; tests/run installs what the tests need")
            }
        };
        if let Some(input) = input {
            let mut stdin = child.stdin.take().unwrap();
            // The command may rightly exit without reading it all.
            thread::spawn(move || stdin.write_all(&input));
        }
        let stdout = Capture::start(child.stdout.take().unwrap());
        let stderr = Capture::start(child.stderr.take().unwrap());
        Self {
            child,
            command: shown,
            deadline,
            stdout,
            stderr,
        }
    }

    #[track_caller]
    fn expect<T>(&self, found: Option<T>, what: &str) -> T {
        match found {
            Some(value) => value,
            None => panic!(
                "`{}` did not {what}\n--- stdout\n{}",
                self.command,
                self.stdout()
            ),
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
        if thread::panicking() && !self.stderr().is_empty() {
            eprintln!("--- stderr of `{}`\n{}", self.command, self.stderr());
        }
    }
}

/// One output stream, read by a thread of its own.
struct Capture {
    shared: Arc<Mutex<Captured>>,
    /// Where the lines that no search has passed begin.
    unread: usize,
}

#[derive(Default)]
struct Captured {
    bytes: Vec<u8>,
    is_closed: bool,
}

impl Capture {
    fn start(mut stream: impl Read + Send + 'static) -> Self {
        let shared = Arc::new(Mutex::new(Captured::default()));
        let writer = Arc::clone(&shared);
        thread::spawn(move || {
            let mut buffer = [0; 8192];
            while let Ok(length @ 1..) = stream.read(&mut buffer) {
                lock(&writer).bytes.extend_from_slice(&buffer[..length]);
            }
            lock(&writer).is_closed = true;
        });
        Self { shared, unread: 0 }
    }

    fn text(&self) -> String {
        String::from_utf8_lossy(&lock(&self.shared).bytes).into_owned()
    }

    fn is_closed(&self) -> bool {
        lock(&self.shared).is_closed
    }

    fn find(
        &mut self,
        deadline: Duration,
        pick: impl Fn(&str) -> Option<String>,
    ) -> Option<String> {
        poll(deadline, || {
            let captured = lock(&self.shared);
            while let Some(length) = captured.bytes[self.unread..]
                .iter()
                .position(|byte| *byte == b'\n')
            {
                let line = String::from_utf8_lossy(&captured.bytes[self.unread..][..length]);
                self.unread += length + 1;
                if let Some(found) = pick(&line) {
                    return Some(Some(found));
                }
            }
            captured.is_closed.then_some(None)
        })
        .flatten()
    }
}

fn raise_file_limit() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
        if current.is_some_and(|current| current < OPEN_FILES) {
            let current = Some(maximum.map_or(OPEN_FILES, |maximum| maximum.min(OPEN_FILES)));
            setrlimit(Resource::Nofile, Rlimit { current, maximum }).unwrap();
        }
    });
}
