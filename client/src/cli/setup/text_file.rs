//! Another tool's config file, edited so that it stays the way its owner keeps it.

use std::fs::{self, Metadata};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use authd_proto::{Error, Reason, Result};

use super::tool::Refusal;
use crate::cli::errors::failed;
use crate::cli::files;

const MAX_FILE_BYTES: usize = 16 * 1024 * 1024;
const BOM: char = '\u{feff}';

/// A file as it was read. Its text has no byte-order mark, and its lines end in `\n`; saving puts
/// the file's habits back.
pub(super) struct TextFile {
    /// After following links, so that a file kept among someone's dotfiles stays linked.
    path: PathBuf,
    metadata: Option<Metadata>,
    text: String,
    habits: Habits,
}

/// What came of saving a file.
#[derive(PartialEq, Eq)]
pub(super) enum Saved {
    Written,
    /// Its mode, its directory or its disk forbids that, so it is as it was.
    ReadOnly,
}

/// How a file's text is laid down in bytes.
#[derive(Clone, Copy, Default)]
struct Habits {
    has_bom: bool,
    uses_crlf: bool,
    lacks_last_newline: bool,
    /// Not UTF-8. Each byte stands for the character of its number, which keeps any code page.
    is_legacy: bool,
}

impl TextFile {
    /// Reads a file. A missing one reads as empty.
    pub(super) fn open(path: &Path) -> Result<Self> {
        Self::read(path).map_err(|cause| refused(path, Refusal::Invalid(cause.to_string())))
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

        let path = resolved.as_deref().unwrap_or(&self.path);
        path.to_string_lossy().into_owned()
    }

    pub(super) fn exists(&self) -> bool {
        self.metadata.is_some()
    }

    pub(super) fn text(&self) -> &str {
        &self.text
    }

    /// The error for a file whose contents cannot be edited.
    pub(super) fn refused(&self, refusal: Refusal) -> Error {
        refused(&self.path, refusal)
    }

    /// Replaces the file with `text`, and reads that back.
    pub(super) fn save(&self, text: &str) -> Result<Saved> {
        // Replacing the file would get round its mode, which is its owner's wish.
        let permissions = self.metadata.as_ref().map(Metadata::permissions);
        if permissions.is_some_and(|permissions| permissions.readonly()) {
            return Ok(Saved::ReadOnly);
        }

        match self.write(text) {
            Ok(()) => Ok(Saved::Written),
            Err(cause) if is_forbidden(&cause) => Ok(Saved::ReadOnly),
            Err(cause) => Err(failed(format!("cannot write {}", self.path.display()))(
                cause,
            )),
        }
    }

    pub(super) fn remove(&self) -> Result<()> {
        fs::remove_file(&self.path)
            .map_err(failed(format!("cannot remove {}", self.path.display())))
    }

    fn read(path: &Path) -> io::Result<Self> {
        let mut file = Self {
            path: authd_files::follow_links(path)?,
            metadata: None,
            text: String::new(),
            habits: Habits::default(),
        };

        let metadata = match fs::metadata(&file.path) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok(file),
            found => found?,
        };
        if !metadata.is_file() {
            return Err(io::Error::other("it is not a regular file"));
        }

        let bytes = authd_files::read_limited(&file.path, MAX_FILE_BYTES)?;
        (file.text, file.habits) = decode(&bytes)?;
        file.metadata = Some(metadata);
        Ok(file)
    }

    fn write(&self, text: &str) -> io::Result<()> {
        if let Some(dir) = self.path.parent() {
            fs::create_dir_all(dir)?;
        }

        let bytes = encode(text, self.habits)?;
        files::replace(&self.path, &bytes, self.metadata.as_ref())?;

        if fs::read(&self.path)? != bytes {
            return Err(io::Error::other("another program changed it meanwhile"));
        }
        Ok(())
    }
}

fn refused(path: &Path, refusal: Refusal) -> Error {
    let (cause, remedy) = match refusal {
        Refusal::Invalid(cause) => (cause, "correct the file, and run this again".to_owned()),
        Refusal::Unsafe { cause, remedy } => (cause, remedy),
    };

    Error::new(
        Reason::Config,
        format!("cannot edit {}: {cause}", path.display()),
    )
    .with_remedy(format!("nothing was changed; {remedy}"))
}

/// Whether a write failed for want of the right to it. A file that is mounted by itself is busy.
fn is_forbidden(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem | ErrorKind::ResourceBusy
    )
}

fn decode(bytes: &[u8]) -> io::Result<(String, Habits)> {
    if bytes.contains(&0) {
        return Err(io::Error::other(
            "it is UTF-16 or binary, and must be saved as UTF-8",
        ));
    }

    let utf8 = std::str::from_utf8(bytes);
    let raw: String = match utf8 {
        Ok(text) => text.to_owned(),
        Err(_) => bytes.iter().copied().map(char::from).collect(),
    };
    let mut text = raw.strip_prefix(BOM).unwrap_or(&raw).to_owned();

    let line_ends = text.matches('\n').count();
    let habits = Habits {
        has_bom: raw.starts_with(BOM),
        uses_crlf: line_ends > 0 && line_ends == text.matches("\r\n").count(),
        lacks_last_newline: !text.is_empty() && !text.ends_with('\n'),
        is_legacy: utf8.is_err(),
    };

    if habits.uses_crlf {
        text = text.replace("\r\n", "\n");
    }
    if habits.lacks_last_newline {
        text.push('\n');
    }
    Ok((text, habits))
}

fn encode(text: &str, habits: Habits) -> io::Result<Vec<u8>> {
    let mut text = text.to_owned();
    if habits.lacks_last_newline && text.ends_with('\n') {
        text.pop();
    }
    if habits.uses_crlf {
        text = text.replace('\n', "\r\n");
    }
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
            let (text, habits) = decode(before).unwrap();
            assert_eq!(encode(&text, habits).unwrap(), before);
            assert_eq!(encode(&(text + "z\n"), habits).unwrap(), after);
        }
    }
}
