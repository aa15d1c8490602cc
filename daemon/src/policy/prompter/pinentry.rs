//! Asking through a pinentry, in the Assuan protocol.

use std::io;
use std::process::Stdio;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader, Lines, Take};
use tokio::process::{Child, ChildStdin, ChildStdout, Command};

use super::Choice;

/// Assuan allows 1,000 bytes in a line.
const MAX_DESCRIPTION_BYTES: usize = 980;
const MAX_OUTPUT_BYTES: u64 = 64 * 1024;

// The low 16 bits of the errors that stand for the Cancel and Not OK buttons.
const CANCELED: u32 = 99;
const NOT_CONFIRMED: u32 = 114;

/// The flavours that press their OK button at a stray key: Return in curses, and Escape in FLTK.
/// GNOME's does so at Return too, but has no third button to be Allow.
const EAGER_FLAVORS: [&str; 2] = ["curses", "fltk"];

/// Which of pinentry's buttons is labelled Allow. The protocol cannot say which is the default, so
/// Allow is put where a stray key does not reach it.
#[derive(Clone, Copy)]
enum AllowButton {
    Ok,
    NotOk,
}

/// How a request ended.
enum Reply {
    /// Success, with the data that came before it.
    Ok(String),
    Error {
        code: u32,
        line: String,
    },
}

/// A running pinentry.
struct Pinentry {
    _child: Child,
    input: ChildStdin,
    output: Lines<BufReader<Take<ChildStdout>>>,
}

pub(super) async fn ask(command: Command, question: &str) -> io::Result<Choice> {
    let description = question.replace('%', "%25").replace('\n', "%0A");
    if description.len() > MAX_DESCRIPTION_BYTES {
        // Cutting it could hide who is asking.
        return Err(io::Error::other("the question is too long to show"));
    }

    let mut pinentry = Pinentry::start(command).await?;
    let allow_button = match pinentry.request("GETINFO flavor").await? {
        Reply::Ok(flavor) => AllowButton::of_flavor(&flavor),
        Reply::Error { .. } => AllowButton::Ok,
    };

    pinentry.set("SETTITLE authd").await?;
    pinentry.set(&format!("SETDESC {description}")).await?;
    for label in allow_button.labels() {
        pinentry.set(label).await?;
    }

    let reply = pinentry.request("CONFIRM").await?;
    allow_button.choice(reply)
}

impl AllowButton {
    /// A flavour is a name, or `NAME:FALLBACK` where there is no display.
    fn of_flavor(flavor: &str) -> Self {
        let in_use = flavor.rsplit(':').next().unwrap_or_default();

        if EAGER_FLAVORS.contains(&in_use) {
            Self::NotOk
        } else {
            Self::Ok
        }
    }

    fn labels(self) -> &'static [&'static str] {
        match self {
            Self::Ok => &["SETOK Allow", "SETCANCEL Deny"],
            Self::NotOk => &["SETOK Deny", "SETNOTOK Allow", "SETCANCEL Cancel"],
        }
    }

    fn choice(self, reply: Reply) -> io::Result<Choice> {
        let Reply::Error { code, line } = reply else {
            return Ok(match self {
                Self::Ok => Choice::Allow,
                Self::NotOk => Choice::Deny,
            });
        };

        match (self, code) {
            (Self::NotOk, NOT_CONFIRMED) => Ok(Choice::Allow),
            (Self::Ok, NOT_CONFIRMED) | (_, CANCELED) => Ok(Choice::Deny),
            _ => Err(io::Error::other(line)),
        }
    }
}

impl Pinentry {
    async fn start(mut command: Command) -> io::Result<Self> {
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        let input = child.stdin.take().ok_or(io::ErrorKind::BrokenPipe)?;
        let output = child.stdout.take().ok_or(io::ErrorKind::BrokenPipe)?;

        let mut pinentry = Self {
            _child: child,
            input,
            output: BufReader::new(output.take(MAX_OUTPUT_BYTES)).lines(),
        };
        let greeting = pinentry.reply().await?;
        greeting.expect_ok()?;
        Ok(pinentry)
    }

    /// Makes a request that must succeed.
    async fn set(&mut self, request: &str) -> io::Result<()> {
        self.request(request).await?.expect_ok()
    }

    async fn request(&mut self, request: &str) -> io::Result<Reply> {
        self.input
            .write_all(format!("{request}\n").as_bytes())
            .await?;
        self.reply().await
    }

    async fn reply(&mut self) -> io::Result<Reply> {
        let mut data = String::new();

        while let Some(line) = self.output.next_line().await? {
            let (kind, rest) = line.split_once(' ').unwrap_or((&line, ""));
            match kind {
                "D" => data.push_str(rest),
                "OK" => return Ok(Reply::Ok(data)),
                "ERR" => {
                    return Ok(Reply::Error {
                        code: error_code(rest),
                        line,
                    });
                }
                // A status line or a comment.
                _ => {}
            }
        }
        Err(io::Error::other("it ended without an answer"))
    }
}

impl Reply {
    fn expect_ok(self) -> io::Result<()> {
        match self {
            Self::Ok(_) => Ok(()),
            Self::Error { line, .. } => Err(io::Error::other(line)),
        }
    }
}

/// The code in `NUMBER TEXT`, without the high bits that name its source. 0 if there is none.
fn error_code(error: &str) -> u32 {
    let number = error.split(' ').next().unwrap_or_default();
    number.parse::<u32>().unwrap_or(0) & 0xffff
}
