//! Typing that the terminal does not show.

use std::io::{self, stdin};

use rustix::termios::{
    LocalModes, OptionalActions, SpecialCodeIndex, Termios, tcgetattr, tcsetattr,
};

/// A guard under which standard input is not echoed and arrives key by key. Ctrl-C still works.
///
/// The terminal's own line editing is off because it cuts a line at as little as 1,024 bytes,
/// which is shorter than many tokens.
pub(crate) struct HiddenInput(Termios);

impl HiddenInput {
    pub(crate) fn begin() -> io::Result<Self> {
        let original = tcgetattr(stdin())?;

        let mut hidden = original.clone();
        hidden
            .local_modes
            .remove(LocalModes::ECHO | LocalModes::ICANON);
        hidden.special_codes[SpecialCodeIndex::VMIN] = 1;
        hidden.special_codes[SpecialCodeIndex::VTIME] = 0;
        // After Ctrl-Z and `fg`, the shell would leave echo on.
        hidden.special_codes[SpecialCodeIndex::VSUSP] = libc::_POSIX_VDISABLE;

        tcsetattr(stdin(), OptionalActions::Now, &hidden)?;
        Ok(Self(original))
    }
}

impl Drop for HiddenInput {
    /// Restores the terminal, and discards unread input, which may be the rest of a secret.
    fn drop(&mut self) {
        let _ = tcsetattr(stdin(), OptionalActions::Flush, &self.0);
    }
}
