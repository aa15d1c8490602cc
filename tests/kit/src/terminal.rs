//! A real pseudo-terminal, for what a person sees and types.

use std::io::{Read, Write};
use std::process::{Child, ExitStatus};
use std::sync::{Arc, Mutex};

use pty_process::blocking::{Command, Pty};
use rustix::process::{Pid, Signal, kill_process_group};
use rustix::termios::{LocalModes, tcgetattr};

use crate::{Cmd, wait_for, wait_until};

/// A command with a pseudo-terminal as its controlling terminal. It is killed when dropped,
/// and its children with it.
pub struct Terminal {
    pty: Arc<Pty>,
    child: Child,
    screen: Arc<Mutex<Vec<u8>>>,
    /// How much of the screen [`expect`](Self::expect) has passed.
    seen: usize,
}

impl Terminal {
    /// Starts it in a window of 100 columns.
    pub fn run(command: Cmd) -> Self {
        Self::with_width(command, 100)
    }

    /// Starts it in a window of this many columns.
    pub fn with_width(command: Cmd, columns: u16) -> Self {
        let (pty, pts) = pty_process::blocking::open().unwrap();
        pty.resize(pty_process::Size::new(24, columns)).unwrap();
        let plain = command.env("TERM", "xterm").into_std();
        // A suite that runs as a background job ignores SIGINT, and a shell cannot trap a signal
        // that was ignored when it started.
        let child = Command::new("env")
            .arg("--default-signal=INT,QUIT")
            .arg(plain.get_program())
            .args(plain.get_args())
            .env_clear()
            .envs(
                plain
                    .get_envs()
                    .filter_map(|(name, value)| Some((name, value?))),
            )
            .current_dir(plain.get_current_dir().unwrap())
            .spawn(pts)
            .unwrap();
        let terminal = Self {
            pty: Arc::new(pty),
            child,
            screen: Arc::default(),
            seen: 0,
        };
        let (pty, screen) = (Arc::clone(&terminal.pty), Arc::clone(&terminal.screen));
        std::thread::spawn(move || {
            let mut buffer = [0; 4096];
            while let Ok(length @ 1..) = (&*pty).read(&mut buffer) {
                screen.lock().unwrap().extend_from_slice(&buffer[..length]);
            }
        });
        terminal
    }

    /// All that it has shown, with its escape sequences.
    pub fn screen(&self) -> String {
        String::from_utf8_lossy(&self.screen.lock().unwrap()).into_owned()
    }

    /// Waits for `text`, and gives what came between the last match and it.
    #[track_caller]
    pub fn expect(&mut self, text: &str) -> String {
        let skipped = wait_for(text, || {
            Some(self.screen()[self.seen..].split_once(text)?.0.to_owned())
        });
        self.seen += skipped.len() + text.len();
        skipped
    }

    /// Waits for `start`, and gives the rest of its line.
    #[track_caller]
    pub fn rest_of_line(&mut self, start: &str) -> String {
        self.expect(start);
        self.expect("\r\n")
    }

    /// Types keys.
    pub fn send(&self, keys: &str) {
        (&*self.pty).write_all(keys.as_bytes()).unwrap();
    }

    /// Whether typing is echoed, and read by the line.
    pub fn is_normal(&self) -> bool {
        tcgetattr(&*self.pty)
            .unwrap()
            .local_modes
            .contains(LocalModes::ECHO | LocalModes::ICANON)
    }

    /// Waits for the exit and all output, and asserts that the terminal is as it was found.
    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        let status = wait_for("the command to exit", || self.child.try_wait().unwrap());
        wait_until("the terminal to be let go", || {
            Arc::strong_count(&self.screen) == 1
        });
        assert!(self.is_normal());
        status
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        // The command leads a process group of its own, which may hold its children too.
        if matches!(self.child.try_wait(), Ok(None)) {
            let _ = kill_process_group(Pid::from_child(&self.child), Signal::KILL);
        }
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("--- terminal\n{}", self.screen().replace('\x1b', "^["));
        }
    }
}
