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
    let bare = ["authorization:", "bearer "]
        .iter()
        .fold(text.trim(), |rest, prefix| {
            match rest.split_at_checked(prefix.len()) {
                Some((head, tail)) if head.eq_ignore_ascii_case(prefix) => tail.trim_start(),
                _ => rest,
            }
        });
    Ok(bare.into())
}

/// Like [`decode`], but a legacy code page is let through in TOML comments, where no guess is needed.
pub(crate) fn decode_toml(bytes: &[u8]) -> Result<String, DecodeError> {
    decode(bytes).or_else(|error| {
        if bytes.contains(&0) {
            return Err(error);
        }
        let text = String::from_utf8_lossy(bytes).into_owned();
        // A `#` starts a comment if what stands before it is whole TOML.
        let is_harmless = |line: &str| {
            !line.contains(char::REPLACEMENT_CHARACTER)
                || line.match_indices('#').any(|(at, _)| {
                    !line[..at].contains(char::REPLACEMENT_CHARACTER)
                        && toml::de::DeTable::parse(&line[..at]).is_ok()
                })
        };
        match text.lines().position(|line| !is_harmless(line)) {
            Some(index) => Err(DecodeError { line: index + 1 }),
            None => Ok(text),
        }
    })
}

pub(crate) fn line_of(bytes: &[u8], offset: usize) -> usize {
    1 + bytes
        .iter()
        .take(offset)
        .filter(|byte| **byte == b'\n')
        .count()
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, DecodeError> {
    let (pairs, odd_byte) = bytes.as_chunks::<2>();
    let mut text = String::with_capacity(bytes.len() * 2);
    let is_whole = char::decode_utf16(pairs.iter().copied().map(unit))
        .all(|c| c.map(|c| text.push(c)).is_ok());
    if is_whole && odd_byte.is_empty() {
        Ok(text)
    } else {
        Err(DecodeError {
            line: line_of(text.as_bytes(), text.len()),
        })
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
