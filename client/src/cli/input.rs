//! Standard input. It is read on a thread of its own, so that Ctrl-C and the daemon are still heard.

use std::fs::File;
use std::io::{self, BufRead, IsTerminal, Read};
use std::path::Path;

use authd_proto::{Error, MAX_TOKEN_BYTES, Reason, Result};
use tokio::sync::{mpsc, oneshot};

use super::output::{ask, say};
use super::{failed, usage};
use crate::platform::HiddenInput;

/// Room for the longest secret in UTF-16, with what wraps it. The daemon applies the limit itself.
const MAX_INPUT_BYTES: usize = 2 * MAX_TOKEN_BYTES + 1024;

const CTRL_D: u8 = 0x04;
const BACKSPACE: u8 = 0x08;
const CTRL_U: u8 = 0x15;
const DELETE: u8 = 0x7f;

/// Whether a person can be asked.
pub(super) fn is_interactive() -> bool {
    io::stdin().is_terminal() && io::stderr().is_terminal()
}

/// Reads a secret from standard input, behind a hidden prompt if that is a terminal.
pub(super) async fn secret(label: &str) -> Result<Vec<u8>> {
    let bytes = if io::stdin().is_terminal() {
        let _prompt = Prompt::show(label).map_err(failed("cannot hide your typing"))?;
        off_thread(|| read_typed(io::stdin().lock())).await
    } else {
        off_thread(|| read_all(io::stdin().lock())).await
    };
    checked(bytes.map_err(failed("cannot read standard input"))?, label)
}

/// Like [`secret`], but with no terminal it reads standard input only if `flag` was given.
pub(super) async fn secret_if_allowed(label: &str, flag: &str, has_flag: bool) -> Result<Vec<u8>> {
    if !has_flag && !is_interactive() {
        let message = format!("there is no terminal to ask for the {label}");
        return Err(usage(
            message,
            format!("send it on standard input, with {flag}"),
        ));
    }
    secret(label).await
}

pub(super) async fn secret_from_file(path: &Path) -> Result<Vec<u8>> {
    let owned = path.to_owned();
    let bytes = off_thread(move || read_all(File::open(owned)?)).await;
    let unreadable = |cause| {
        Error::new(
            Reason::Usage,
            format!("cannot read {}: {cause}", path.display()),
        )
    };
    checked(bytes.map_err(unreadable)?, "secret")
}

/// The lines of standard input. Nothing is read before the first one is asked for.
#[derive(Default)]
pub(super) struct Lines(Option<mpsc::Receiver<String>>);

impl Lines {
    /// The next line, trimmed, or `None` at the end. It is cancel-safe.
    pub(super) async fn next(&mut self) -> Option<String> {
        self.0.get_or_insert_with(spawn_line_reader).recv().await
    }
}

struct Prompt {
    _hidden: HiddenInput,
}

impl Prompt {
    /// Hides typing first, so that nothing sent on sight of the prompt is echoed.
    fn show(label: &str) -> io::Result<Self> {
        let prompt = Self {
            _hidden: HiddenInput::begin()?,
        };
        ask(&format!("{label} (hidden): "));
        Ok(prompt)
    }
}

impl Drop for Prompt {
    fn drop(&mut self) {
        say("");
    }
}

fn spawn_line_reader() -> mpsc::Receiver<String> {
    let (sender, receiver) = mpsc::channel(1);
    std::thread::spawn(move || {
        loop {
            let mut line = Vec::new();
            let read = io::stdin()
                .lock()
                .take(MAX_INPUT_BYTES as u64)
                .read_until(b'\n', &mut line);
            let line = String::from_utf8_lossy(&line).trim().to_owned();
            if read.unwrap_or(0) == 0 || sender.blocking_send(line).is_err() {
                return;
            }
        }
    });
    receiver
}

/// Not `spawn_blocking`: the runtime would wait for a read that never ends before it let the process exit.
async fn off_thread(
    read: impl FnOnce() -> io::Result<Vec<u8>> + Send + 'static,
) -> io::Result<Vec<u8>> {
    let (sender, receiver) = oneshot::channel();
    std::thread::Builder::new().spawn(move || drop(sender.send(read())))?;
    receiver.await.map_err(io::Error::other)?
}

fn checked(bytes: Vec<u8>, label: &str) -> Result<Vec<u8>> {
    if bytes.len() > MAX_INPUT_BYTES {
        let message = format!("the {label} is longer than the limit of {MAX_TOKEN_BYTES} bytes");
        return Err(Error::new(Reason::LimitExceeded, message)
            .with_remedy("check that it is the right input"));
    }
    if bytes.trim_ascii().is_empty() {
        return Err(usage(
            format!("the {label} is empty"),
            "check the command or file that it comes from",
        ));
    }
    Ok(bytes)
}

fn read_all(source: impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    source
        .take(MAX_INPUT_BYTES as u64 + 1)
        .read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Reads keys up to Enter, or to the end of a pasted PEM block, with Backspace and Ctrl-U.
fn read_typed(keys: impl BufRead) -> io::Result<Vec<u8>> {
    let mut typed = Vec::new();
    for key in keys.bytes() {
        match key? {
            b'\n' | b'\r' if is_inside_pem(&typed) => typed.push(b'\n'),
            b'\n' | b'\r' | CTRL_D => break,
            BACKSPACE | DELETE => while typed.pop().is_some_and(|byte| byte & 0xc0 == 0x80) {},
            CTRL_U => typed.clear(),
            byte => typed.push(byte),
        }
        if typed.len() > MAX_INPUT_BYTES {
            break;
        }
    }
    Ok(typed)
}

fn is_inside_pem(typed: &[u8]) -> bool {
    let last_line = typed
        .rsplit(|byte| *byte == b'\n')
        .next()
        .unwrap_or_default();
    typed.starts_with(b"-----BEGIN ") && !last_line.starts_with(b"-----END ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn typing_can_be_corrected() {
        assert_eq!(
            read_typed("wrong\x15pé\x7fass\nnext".as_bytes()).unwrap(),
            b"pass"
        );
    }

    #[test]
    fn a_pasted_key_is_read_whole() {
        let key = "-----BEGIN PRIVATE KEY-----\nAAAA\n-----END PRIVATE KEY-----";
        assert_eq!(
            read_typed(format!("{key}\nls\n").as_bytes()).unwrap(),
            key.as_bytes()
        );
    }

    #[test]
    fn endless_and_empty_input_are_refused() {
        let endless = checked(read_all(io::repeat(b'x')).unwrap(), "key");
        assert_eq!(endless.unwrap_err().reason(), Reason::LimitExceeded);
        assert_eq!(
            checked(b"\r\n".to_vec(), "key").unwrap_err().reason(),
            Reason::Usage
        );
    }
}
