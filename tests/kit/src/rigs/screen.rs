//! An X display with a keyboard, for programs that ask the person.

use crate::{Cmd, Process, wait_until};

/// A private Xvfb.
pub struct Screen {
    server: Process,
    display: String,
}

impl Screen {
    /// Starts one on a free display number.
    pub fn start() -> Self {
        let mut server = Cmd::new("Xvfb")
            .words("-displayfd 1 -nolisten tcp -noreset -screen 0 800x600x24")
            .spawn();
        let display = format!(":{}", server.stdout_line("").trim());
        Self { server, display }
    }

    /// The value for `DISPLAY`.
    pub fn display(&self) -> &str {
        &self.display
    }

    /// Waits for a window with a title, and gives it the keyboard, as a window manager would.
    #[track_caller]
    pub fn focus_dialog(&self) {
        wait_until("a dialog", || self.try_focus());
    }

    /// Presses keys in a dialog, if one is showing.
    pub fn press_in_dialog(&self, keys: &str) {
        let has_focus = self.try_focus();
        if has_focus {
            self.press(keys);
        }
    }

    /// Presses keys, such as `Tab Return`.
    #[track_caller]
    pub fn press(&self, keys: &str) {
        self.xdotool("key --delay 50").words(keys).ok();
    }

    /// Types a line.
    #[track_caller]
    pub fn enter(&self, text: &str) {
        self.xdotool("type").arg(format!("{text}\r")).ok();
    }

    fn try_focus(&self) -> bool {
        let focus = self.xdotool("search --onlyvisible --name . windowfocus %@");
        focus.run().status.success()
    }

    fn xdotool(&self, words: &str) -> Cmd {
        Cmd::new("xdotool")
            .words(words)
            .env("DISPLAY", &self.display)
    }
}

impl Drop for Screen {
    /// Asked nicely, the server removes its socket from `/tmp`.
    fn drop(&mut self) {
        if self.server.is_running() {
            self.server.terminate();
        }
    }
}
