//! Standard input. It is read on a thread of its own, so that Ctrl-C and the daemon are still
//! heard.

use std::fs::File;
use std::io::{self, BufRead, IsTerminal, Read};
use std::path::Path;

use authd_proto::{Error, MAX_TOKEN_BYTES, Reason, Result};
use secrecy::zeroize::Zeroizing;
use secrecy::{ExposeSecret, SecretSlice};
use tokio::sync::oneshot;

use super::errors::{failed, usage};
use super::output::{ask, say};
use crate::platform::HiddenInput;

/// Room for the longest secret in UTF-16, with what wraps it. The daemon applies the limit itself.
const MAX_INPUT_BYTES: usize = 2 * MAX_TOKEN_BYTES + 1024;

const CTRL_D: u8 = 0x04;
const BACKSPACE: u8 = 0x08;
const CTRL_U: u8 = 0x15;
const DELETE: u8 = 0x7f;

/// A secret as it was read: masked when formatted, wiped on drop. The daemon decodes it.
pub(super) type Secret = SecretSlice<u8>;

/// Whether a person can be asked.
pub(super) fn is_interactive() -> bool {
    io::stdin().is_terminal() && io::stderr().is_terminal()
}

/// Reads a secret from standard input, behind a hidden prompt if that is a terminal.
pub(super) async fn secret(label: &str) -> Result<Secret> {
    let read = if io::stdin().is_terminal() {
        let _prompt = Prompt::show(label).map_err(failed("cannot hide your typing"))?;
        off_thread(|| read_typed(io::stdin().lock())).await
    } else {
        off_thread(|| read_all(io::stdin().lock())).await
    };

    let secret = read.map_err(failed("cannot read standard input"))?;
    checked(secret, label)
}

/// Like [`secret`], but with no terminal it reads standard input only if `flag` was given.
pub(super) async fn secret_if_allowed(label: &str, flag: &str, has_flag: bool) -> Result<Secret> {
    if !has_flag && !is_interactive() {
        let message = format!("there is no terminal to ask for the {label}");
        let remedy = format!("send it on standard input, with {flag}");
        return Err(usage(message, remedy));
    }

    secret(label).await
}

/// Reads a secret from a file, which may be a pipe.
pub(super) async fn secret_from_file(path: &Path) -> Result<Secret> {
    let owned_path = path.to_owned();
    let read = off_thread(move || read_all(File::open(owned_path)?)).await;

    let secret = read.map_err(|cause| {
        let message = format!("cannot read {}: {cause}", path.display());
        Error::new(Reason::Usage, message)
    })?;
    checked(secret, "secret")
}

/// The copy of a secret that a request carries, made as the request is sent. None is empty.
pub(super) fn to_wire(secret: Option<&Secret>) -> Vec<u8> {
    secret.map_or_else(Vec::new, |secret| secret.expose_secret().to_vec())
}

/// The lines of standard input. One is read only when it is asked for, so that an editor or a
/// hidden prompt can have the terminal in between.
#[derive(Default)]
pub(super) struct Lines {
    reading: Option<oneshot::Receiver<Option<String>>>,
}

impl Lines {
    /// The next line, trimmed, or `None` at the end. It is cancel-safe.
    pub(super) async fn next(&mut self) -> Option<String> {
        let line = self.reading.get_or_insert_with(spawn_line_reader).await;
        self.reading = None;
        line.ok().flatten()
    }

    /// Asks a question. An empty answer is `None`, as is the end of the input.
    pub(super) async fn answer(&mut self, question: &str) -> Option<String> {
        ask(question);
        let answer = self.next().await;

        if answer.is_none() {
            say("");
        }
        answer.filter(|answer| !answer.is_empty())
    }
}

/// A prompt for a secret. Typing is hidden until it is dropped.
struct Prompt {
    _hidden: HiddenInput,
}

impl Prompt {
    /// Shows the prompt. Typing is hidden first, so that no quick answer is echoed.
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

fn spawn_line_reader() -> oneshot::Receiver<Option<String>> {
    let (sender, receiver) = oneshot::channel();
    std::thread::spawn(move || drop(sender.send(read_line())));
    receiver
}

/// The next line of standard input, trimmed, or `None` at its end.
fn read_line() -> Option<String> {
    let mut input = io::stdin().lock().take(MAX_INPUT_BYTES as u64);
    let mut line = Vec::new();
    let length = input.read_until(b'\n', &mut line).ok()?;

    (length > 0).then(|| String::from_utf8_lossy(&line).trim().to_owned())
}

/// Runs `read` on a new thread. With `spawn_blocking`, a read that never ends would keep the
/// process from exiting.
async fn off_thread(
    read: impl FnOnce() -> io::Result<Secret> + Send + 'static,
) -> io::Result<Secret> {
    let (sender, receiver) = oneshot::channel();
    std::thread::Builder::new().spawn(move || drop(sender.send(read())))?;

    receiver.await.map_err(io::Error::other)?
}

/// Refuses a secret that is too long or empty.
fn checked(secret: Secret, label: &str) -> Result<Secret> {
    let bytes = secret.expose_secret();

    if bytes.len() > MAX_INPUT_BYTES {
        let message = format!("the {label} is longer than the limit of {MAX_TOKEN_BYTES} bytes");
        return Err(Error::new(Reason::LimitExceeded, message)
            .with_remedy("check that it is the right input"));
    }
    if bytes.trim_ascii().is_empty() {
        let remedy = "check the command or file that it comes from";
        return Err(usage(format!("the {label} is empty"), remedy));
    }

    Ok(secret)
}

/// A buffer that never has to grow, which would leave an unwiped copy behind.
fn secret_buffer() -> Zeroizing<Vec<u8>> {
    Zeroizing::new(Vec::with_capacity(MAX_INPUT_BYTES + 2))
}

/// Reads to the end, or to one byte past the limit.
fn read_all(source: impl Read) -> io::Result<Secret> {
    let mut bytes = secret_buffer();
    source
        .take(MAX_INPUT_BYTES as u64 + 1)
        .read_to_end(&mut bytes)?;

    Ok(bytes.to_vec().into())
}

/// Reads keys up to Enter, or to the end of a pasted PEM block, with Backspace and Ctrl-U.
fn read_typed(keys: impl BufRead) -> io::Result<Secret> {
    let mut typed = secret_buffer();

    for key in keys.bytes() {
        match key? {
            b'\n' | b'\r' if is_inside_pem(&typed) => typed.push(b'\n'),
            b'\n' | b'\r' | CTRL_D => break,
            BACKSPACE | DELETE => erase_last_character(&mut typed),
            CTRL_U => typed.clear(),
            byte => typed.push(byte),
        }

        if typed.len() > MAX_INPUT_BYTES {
            break;
        }
    }

    Ok(typed.to_vec().into())
}

/// Takes off the last character's UTF-8 bytes, of which all but the first are `10xxxxxx`.
fn erase_last_character(typed: &mut Vec<u8>) {
    let start = typed.iter().rposition(|byte| byte & 0xc0 != 0x80);
    typed.truncate(start.unwrap_or(0));
}

fn is_inside_pem(typed: &[u8]) -> bool {
    let last_line = typed.rsplit(|byte| *byte == b'\n').next();

    typed.starts_with(b"-----BEGIN ") && !last_line.unwrap_or_default().starts_with(b"-----END ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn typing_can_be_corrected() {
        assert_eq!(
            read_typed("wrong\x15pé\x7fass\nnext".as_bytes())
                .unwrap()
                .expose_secret(),
            b"pass"
        );
    }

    #[test]
    fn a_pasted_key_is_read_whole() {
        let key = "-----BEGIN PRIVATE KEY-----\nAAAA\n-----END PRIVATE KEY-----";
        assert_eq!(
            read_typed(format!("{key}\nls\n").as_bytes())
                .unwrap()
                .expose_secret(),
            key.as_bytes()
        );
    }

    #[test]
    fn endless_and_empty_input_are_refused() {
        let endless = checked(read_all(io::repeat(b'x')).unwrap(), "key");
        assert_eq!(endless.unwrap_err().reason(), Reason::LimitExceeded);
        assert_eq!(
            checked(b"\r\n".to_vec().into(), "key")
                .unwrap_err()
                .reason(),
            Reason::Usage
        );
    }
}
