//! From bytes to text, whichever editor or shell wrote them.

use std::io::{self, Read};
use std::path::Path;

use secrecy::SecretString;
use zeroize::Zeroizing;

/// The bytes are in no encoding that can be told from them.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("the text is neither UTF-8 nor UTF-16, and its code page cannot be told")]
pub struct DecodeError {
    /// The first line that does not decode, counted from 1.
    pub line: usize,
}

/// Reads a file of at most `limit` bytes.
pub fn read_limited(path: &Path, limit: usize) -> io::Result<Zeroizing<Vec<u8>>> {
    let file = std::fs::File::open(path)?;

    // Sized once, so that growing leaves no unwiped copy behind.
    let expected = usize::try_from(file.metadata()?.len())
        .unwrap_or(limit)
        .min(limit);
    let mut bytes = Zeroizing::new(Vec::with_capacity(expected + 1));
    file.take(limit as u64 + 1).read_to_end(&mut bytes)?;

    if bytes.len() > limit {
        return Err(io::Error::other(format!(
            "it is larger than the limit of {limit} bytes"
        )));
    }
    Ok(bytes)
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark.
pub fn decode(bytes: &[u8]) -> Result<String, DecodeError> {
    match bytes {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes),
        _ => match std::str::from_utf8(bytes) {
            Ok(text) => Ok(text.trim_start_matches('\u{feff}').to_owned()),
            Err(cause) => Err(DecodeError {
                line: line_of(bytes, cause.valid_up_to()),
            }),
        },
    }
}

/// Decodes a pasted or saved secret, without the white space around it or a `Bearer ` prefix.
pub fn decode_secret(bytes: &[u8]) -> Result<SecretString, DecodeError> {
    let text = Zeroizing::new(decode(bytes)?);

    let header_value = without_prefix(text.trim(), "authorization:");
    Ok(without_prefix(header_value, "bearer ").into())
}

/// Like [`decode`], but a legacy code page passes in TOML comments, where no guess is needed.
pub(crate) fn decode_toml(bytes: &[u8]) -> Result<String, DecodeError> {
    let decoded = decode(bytes);
    let may_be_utf16 = bytes.contains(&0);
    if decoded.is_ok() || may_be_utf16 {
        return decoded;
    }

    let text = String::from_utf8_lossy(bytes).into_owned();
    match text.lines().position(is_damaged_before_its_comment) {
        Some(index) => Err(DecodeError { line: index + 1 }),
        None => Ok(text),
    }
}

/// The line, counted from 1, that holds the byte at `offset`.
pub(crate) fn line_of(bytes: &[u8], offset: usize) -> usize {
    let before = &bytes[..offset.min(bytes.len())];
    before.split(|byte| *byte == b'\n').count()
}

fn without_prefix<'a>(text: &'a str, prefix: &str) -> &'a str {
    match text.split_at_checked(prefix.len()) {
        Some((head, rest)) if head.eq_ignore_ascii_case(prefix) => rest.trim_start(),
        _ => text,
    }
}

fn is_damaged_before_its_comment(line: &str) -> bool {
    let Some((sound, _)) = line.split_once(char::REPLACEMENT_CHARACTER) else {
        return false;
    };

    // A `#` starts a comment if what stands before it is whole TOML.
    !sound
        .match_indices('#')
        .any(|(at, _)| toml::de::DeTable::parse(&sound[..at]).is_ok())
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, DecodeError> {
    let (pairs, odd_byte) = bytes.as_chunks::<2>();
    let mut text = String::with_capacity(bytes.len() * 2);

    for character in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(character.map_err(|_| error_after(&text))?);
    }

    if !odd_byte.is_empty() {
        return Err(error_after(&text));
    }
    Ok(text)
}

fn error_after(decoded: &str) -> DecodeError {
    DecodeError {
        line: line_of(decoded.as_bytes(), decoded.len()),
    }
}

#[cfg(test)]
mod tests {
    use secrecy::ExposeSecret;

    use super::*;

    #[test]
    fn every_marked_encoding_gives_the_same_text() {
        let text = "a = \"é\"\r\n";
        let le = |text: &str| {
            text.encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect::<Vec<_>>()
        };
        let be = |text: &str| {
            text.encode_utf16()
                .flat_map(u16::to_be_bytes)
                .collect::<Vec<_>>()
        };
        let marked = format!("\u{feff}{text}");
        for bytes in [
            text.into(),
            marked.clone().into(),
            le(text),
            le(&marked),
            be(text),
            be(&marked),
        ] {
            assert_eq!(decode(&bytes).unwrap(), text);
        }
    }

    #[test]
    fn a_code_page_passes_only_in_comments() {
        assert!(decode_toml(b"# caf\xe9\na = \"x\" # \xe9\n").is_ok());
        assert_eq!(
            decode_toml(b"# caf\xe9\na = \"#caf\xe9\"\n"),
            Err(DecodeError { line: 2 })
        );
    }

    #[test]
    fn secrets_lose_their_wrapping() {
        for pasted in [
            "abc\n",
            " abc\r\n",
            "Bearer abc",
            "authorization: bearer  abc\n",
            "\u{feff}abc",
        ] {
            assert_eq!(
                decode_secret(pasted.as_bytes()).unwrap().expose_secret(),
                "abc"
            );
        }
    }
}
