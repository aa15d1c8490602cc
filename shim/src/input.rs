//! Reading and checking what a tool sends.

use std::io::{self, BufRead, Read};

use authd_client::{Error, Reason, Result};
use secrecy::SecretSlice;
use secrecy::zeroize::Zeroizing;

/// The most that a helper reads for one request.
pub const MAX_INPUT_BYTES: usize = 256 * 1024;

/// Where a request ends, if the input does not end first.
#[derive(Clone, Copy)]
pub(crate) enum Until {
    EndOfLine,
    BlankLine,
    EndOfInput,
}

/// Reads one request from standard input. It may hold a password or a token.
pub(crate) fn read_request(until: Until) -> Result<SecretSlice<u8>> {
    let mut input = io::stdin().lock().take(MAX_INPUT_BYTES as u64 + 1);
    let mut request = Zeroizing::new(Vec::new());

    loop {
        let line_start = request.len();
        let length = input
            .read_until(b'\n', &mut request)
            .map_err(|cause| bad_input(&format!("cannot be read: {cause}")))?;

        if length == 0 || until.is_reached_by(&request[line_start..]) {
            break;
        }
    }

    if request.len() > MAX_INPUT_BYTES {
        let message = format!("the request is longer than the limit of {MAX_INPUT_BYTES} bytes");
        return Err(Error::new(Reason::LimitExceeded, message));
    }
    Ok(request.to_vec().into())
}

/// `scheme://authority`, if that is a web host and port alone, with nothing that would make a URL
/// parser see another host.
pub(crate) fn web_origin(scheme: &str, authority: &str) -> Option<String> {
    let scheme = scheme.to_ascii_lowercase();
    let is_web = scheme == "https" || scheme == "http";
    let is_plain = !authority.is_empty() && authority.chars().all(is_authority_character);

    (is_web && is_plain).then(|| format!("{scheme}://{authority}"))
}

/// The error for a request that cannot be used. `fault` follows "the request".
pub(crate) fn bad_input(fault: &str) -> Error {
    Error::new(Reason::Usage, format!("the request {fault}"))
}

impl Until {
    fn is_reached_by(self, line: &[u8]) -> bool {
        match self {
            Self::EndOfLine => true,
            Self::BlankLine => matches!(line, b"\n" | b"\r\n"),
            Self::EndOfInput => false,
        }
    }
}

fn is_authority_character(character: char) -> bool {
    character.is_alphanumeric() || "-._:[]".contains(character)
}
