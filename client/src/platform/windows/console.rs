//! Ctrl-C, and typing that the console does not show.

use std::io::{self, stdin};
use std::os::windows::io::AsRawHandle;

use authd_proto::platform::check;
use tokio::signal::windows::{CtrlBreak, CtrlC, CtrlClose, ctrl_break, ctrl_c, ctrl_close};
use windows_sys::Win32::System::Console::{
    CONSOLE_MODE, ENABLE_ECHO_INPUT, ENABLE_LINE_INPUT, ENABLE_PROCESSED_INPUT,
    FlushConsoleInputBuffer, GetConsoleMode, SetConsoleMode,
};

/// As on Unix, for SIGINT and SIGHUP.
const EXIT_INTERRUPTED: u8 = 130;
const EXIT_HUNG_UP: u8 = 129;

/// Catches Ctrl-C, Ctrl-Break and the closing of the console for as long as it lives.
pub struct Interrupts(CtrlC, CtrlBreak, CtrlClose);

impl Interrupts {
    pub fn listen() -> io::Result<Self> {
        Ok(Self(ctrl_c()?, ctrl_break()?, ctrl_close()?))
    }

    /// Waits for one, and gives the exit code for it.
    pub async fn next(&mut self) -> u8 {
        tokio::select! {
            _ = self.0.recv() => EXIT_INTERRUPTED,
            _ = self.1.recv() => EXIT_INTERRUPTED,
            _ = self.2.recv() => EXIT_HUNG_UP,
        }
    }
}

/// While this lives, standard input is not echoed and arrives key by key. Ctrl-C still interrupts.
pub struct HiddenInput(CONSOLE_MODE);

impl HiddenInput {
    pub fn begin() -> io::Result<Self> {
        let (console, mut original) = (stdin().as_raw_handle(), 0);
        // SAFETY: a handle that is no console only fails, and the mode goes to a local.
        unsafe {
            check(GetConsoleMode(console, &raw mut original))?;
            let hidden =
                (original & !(ENABLE_ECHO_INPUT | ENABLE_LINE_INPUT)) | ENABLE_PROCESSED_INPUT;
            check(SetConsoleMode(console, hidden))?;
        }
        Ok(Self(original))
    }
}

impl Drop for HiddenInput {
    /// Also discards what was not read, so that the rest of a pasted secret does not reach the shell.
    fn drop(&mut self) {
        let console = stdin().as_raw_handle();
        // SAFETY: neither call takes a pointer.
        unsafe {
            FlushConsoleInputBuffer(console);
            SetConsoleMode(console, self.0);
        }
    }
}
