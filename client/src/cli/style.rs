//! Colour, for a terminal that wants it. `NO_COLOR`, `CLICOLOR` and `CLICOLOR_FORCE` are obeyed.

use std::io;

use anstream::stream::RawStream;
use anstream::{AutoStream, ColorChoice};
use anstyle::{AnsiColor, Style};

pub(super) const GOOD: Style = AnsiColor::Green.on_default().bold();
pub(super) const DOUBTFUL: Style = AnsiColor::Yellow.on_default().bold();
pub(super) const BAD: Style = AnsiColor::Red.on_default().bold();
pub(super) const ADVICE: Style = AnsiColor::Cyan.on_default().bold();
pub(super) const STRONG: Style = Style::new().bold();

/// Whether the text for one stream is coloured.
#[derive(Clone, Copy)]
pub(super) enum Palette {
    Coloured,
    Plain,
}

impl Palette {
    pub(super) fn of_stdout() -> Self {
        Self::of(io::stdout())
    }

    pub(super) fn of_stderr() -> Self {
        Self::of(io::stderr())
    }

    /// `text`, which must be printable, in a style.
    pub(super) fn paint(self, style: Style, text: &str) -> String {
        match self {
            Self::Coloured => format!("{style}{text}{style:#}"),
            Self::Plain => text.to_owned(),
        }
    }

    /// On Windows this also switches the console's escape sequences on.
    fn of(stream: impl RawStream) -> Self {
        match AutoStream::auto(stream).current_choice() {
            ColorChoice::AlwaysAnsi => Self::Coloured,
            _ => Self::Plain,
        }
    }
}
