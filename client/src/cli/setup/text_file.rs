//! Another tool's config file, edited so that it stays the way its owner keeps it.

use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};

use authd_proto::{Error, Reason, Result};

use crate::cli::errors::failed;
use crate::cli::files;

const MAX_FILE_BYTES: u64 = 16 * 1024 * 1024;
const BOM: char = '\u{feff}';

/// Its text has no byte-order mark, and its lines end in `\n`. Saving puts the file's habits back.
pub(super) struct TextFile {
    /// After following links, so that a file kept among someone's dotfiles stays linked.
    path: PathBuf,
    metadata: Option<Metadata>,
    text: String,
    habits: Habits,
}

#[derive(Clone, Copy)]
struct Habits {
    has_bom: bool,
    uses_crlf: bool,
    lacks_last_newline: bool,
    /// Not UTF-8, so each byte stands for the character of its number, which keeps any code page intact.
    is_legacy: bool,
}

impl TextFile {
    /// A missing file reads as empty.
    pub(super) fn open(path: &Path) -> Result<Self> {
        let load = || {
            let path = authd_files::follow_links(path)?;
            let (metadata, bytes) = match read(&path) {
                Err(cause) if cause.kind() == ErrorKind::NotFound => (None, Vec::new()),
                read => read.map(|(metadata, bytes)| (Some(metadata), bytes))?,
            };
            let (text, habits) = decode(bytes)?;
            Ok(Self {
                path,
                metadata,
                text,
                habits,
            })
        };
        load().map_err(|cause: io::Error| unusable(path, &cause.to_string()))
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    /// The same text for every path to this file, before and after it is created.
    pub(super) fn identity(&self) -> String {
        let resolved = self.path.ancestors().find_map(|existing| {
            let mut real = existing.canonicalize().ok()?;
            real.extend(self.path.strip_prefix(existing).ok()?);
            Some(real)
        });
        resolved
            .as_deref()
            .unwrap_or(&self.path)
            .to_string_lossy()
            .into_owned()
    }

    pub(super) fn exists(&self) -> bool {
        self.metadata.is_some()
    }

    pub(super) fn text(&self) -> &str {
        &self.text
    }

    /// The error for a file whose contents cannot be edited.
    pub(super) fn unusable(&self, cause: &str) -> Error {
        unusable(&self.path, cause)
    }

    /// Writes `text`, unless the file holds it already.
    pub(super) fn save(&self, text: &str) -> Result<()> {
        if text == self.text {
            return Ok(());
        }
        let write = || {
            self.path.parent().map_or(Ok(()), fs::create_dir_all)?;
            files::replace(
                &self.path,
                &encode(text, self.habits)?,
                self.metadata.as_ref(),
            )
        };
        write().map_err(failed(format!("cannot write {}", self.path.display())))
    }

    pub(super) fn remove(&self) -> Result<()> {
        fs::remove_file(&self.path)
            .map_err(failed(format!("cannot remove {}", self.path.display())))
    }
}

fn unusable(path: &Path, cause: &str) -> Error {
    Error::new(
        Reason::Config,
        format!("cannot edit {}: {cause}", path.display()),
    )
    .with_remedy("nothing was changed; correct the file, and run this again")
}

fn read(path: &Path) -> io::Result<(Metadata, Vec<u8>)> {
    let (metadata, mut bytes) = (fs::metadata(path)?, Vec::new());
    if !metadata.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    if File::open(path)?
        .take(MAX_FILE_BYTES + 1)
        .read_to_end(&mut bytes)? as u64
        > MAX_FILE_BYTES
    {
        return Err(io::Error::other(format!(
            "it is larger than the limit of {MAX_FILE_BYTES} bytes"
        )));
    }
    Ok((metadata, bytes))
}

fn decode(bytes: Vec<u8>) -> io::Result<(String, Habits)> {
    if bytes.contains(&0) {
        return Err(io::Error::other(
            "it is UTF-16 or binary, and must be saved as UTF-8",
        ));
    }
    let (raw, is_legacy) = match String::from_utf8(bytes) {
        Ok(text) => (text, false),
        Err(error) => (
            error.into_bytes().into_iter().map(char::from).collect(),
            true,
        ),
    };
    let body = raw.strip_prefix(BOM).unwrap_or(&raw);
    let habits = Habits {
        has_bom: raw.starts_with(BOM),
        uses_crlf: body.contains('\n')
            && body.matches('\n').count() == body.matches("\r\n").count(),
        lacks_last_newline: !body.is_empty() && !body.ends_with('\n'),
        is_legacy,
    };
    let text = if habits.uses_crlf {
        body.replace("\r\n", "\n")
    } else {
        body.to_owned()
    };
    Ok((
        if habits.lacks_last_newline {
            text + "\n"
        } else {
            text
        },
        habits,
    ))
}

fn encode(text: &str, habits: Habits) -> io::Result<Vec<u8>> {
    let text = text
        .strip_suffix('\n')
        .filter(|_| habits.lacks_last_newline)
        .unwrap_or(text);
    let mut text = if habits.uses_crlf {
        text.replace('\n', "\r\n")
    } else {
        text.to_owned()
    };
    if habits.has_bom {
        text.insert(0, BOM);
    }
    if !habits.is_legacy {
        return Ok(text.into_bytes());
    }
    let bytes: Result<_, _> = text.chars().map(u8::try_from).collect();
    bytes.map_err(|_| io::Error::other("the new text does not fit its code page; save it as UTF-8"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_is_added_in_the_files_own_habits() {
        let cases: [(&[u8], &[u8]); 6] = [
            (b"", b"z\n"),
            (b"a", b"a\nz"),
            (b"a\r\n", b"a\r\nz\r\n"),
            (b"a\r\nb\n", b"a\r\nb\nz\n"),
            (b"\xef\xbb\xbfa\n", b"\xef\xbb\xbfa\nz\n"),
            (b"caf\xe9\n", b"caf\xe9\nz\n"),
        ];
        for (before, after) in cases {
            let (text, habits) = decode(before.to_vec()).unwrap();
            assert_eq!(encode(&text, habits).unwrap(), before);
            assert_eq!(encode(&(text + "z\n"), habits).unwrap(), after);
        }
    }
}
