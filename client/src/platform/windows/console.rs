//! Ctrl-C, and typing that the console does not show.

use std::io::{self, stdin};
use std::os::windows::io::AsRawHandle;

use authd_proto::platform::check;
use tokio::signal::windows::{CtrlBreak, CtrlC, CtrlClose, ctrl_break, ctrl_c, ctrl_close};
use windows_sys::Win32::System::Console::{
    CONSOLE_MODE, ENABLE_ECHO_INPUT, ENABLE_LINE_INPUT, ENABLE_PROCESSED_INPUT,
    FlushConsoleInputBuffer, GetConsoleMode, SetConsoleMode,
};

/// The exit codes that Unix has for SIGINT and SIGHUP.
const EXIT_INTERRUPTED: u8 = 130;
const EXIT_HUNG_UP: u8 = 129;

/// Catches Ctrl-C, Ctrl-Break and the closing of the console for as long as it lives.
pub(crate) struct Interrupts {
    interrupt: CtrlC,
    break_key: CtrlBreak,
    close: CtrlClose,
}

impl Interrupts {
    pub(crate) fn listen() -> io::Result<Self> {
        Ok(Self {
            interrupt: ctrl_c()?,
            break_key: ctrl_break()?,
            close: ctrl_close()?,
        })
    }

    /// Waits for one, and gives the exit code for it.
    pub(crate) async fn next(&mut self) -> u8 {
        tokio::select! {
            _ = self.interrupt.recv() => EXIT_INTERRUPTED,
            _ = self.break_key.recv() => EXIT_INTERRUPTED,
            _ = self.close.recv() => EXIT_HUNG_UP,
        }
    }
}

/// A guard under which standard input is not echoed and arrives key by key. Ctrl-C still works.
pub(crate) struct HiddenInput(CONSOLE_MODE);

impl HiddenInput {
    pub(crate) fn begin() -> io::Result<Self> {
        let console = stdin().as_raw_handle();

        let mut original = 0;
        // SAFETY: a handle that is no console only fails, and the mode goes to a local.
        check(unsafe { GetConsoleMode(console, &raw mut original) })?;

        let hidden = (original & !(ENABLE_ECHO_INPUT | ENABLE_LINE_INPUT)) | ENABLE_PROCESSED_INPUT;
        // SAFETY: the call takes no pointer.
        check(unsafe { SetConsoleMode(console, hidden) })?;

        Ok(Self(original))
    }
}

impl Drop for HiddenInput {
    /// Restores the console, and discards unread input, which may be the rest of a secret.
    fn drop(&mut self) {
        let console = stdin().as_raw_handle();
        // SAFETY: neither call takes a pointer.
        unsafe {
            FlushConsoleInputBuffer(console);
            SetConsoleMode(console, self.0);
        }
    }
}
