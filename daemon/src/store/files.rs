//! The files in `logins/`: records where there is no keyring, and notes of what the keyring holds.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::{fs, io};

use authd_proto::{Error, Reason, Result};

use super::Bytes;

/// Several secrets of the largest size, with room for escapes and for base64.
const MAX_RECORD_BYTES: usize = 11 * authd_proto::MAX_TOKEN_BYTES;

/// Stands before a small letter that is a capital in the entry's name, since some file systems
/// ignore case.
const CAPITAL_MARK: char = '^';

/// The files that an entry can have.
#[derive(Clone, Copy)]
pub(super) enum Kind {
    /// The record, encrypted. While this exists, it is the authority.
    Encrypted,
    /// The record in the clear. It comes next, before the keyring.
    Record,
    /// Empty: the keyring holds the record, so an unreachable keyring does not mean "signed out".
    InKeyring,
    /// Empty: the keyring's entry is void, and is to be deleted when that can be done.
    Deleted,
    /// A record that could not be read.
    Corrupt,
    /// An encrypted record that could not be read with the right key.
    CorruptEncrypted,
}

#[derive(Clone)]
pub(super) struct Files {
    dir: PathBuf,
}

impl Kind {
    fn extension(self) -> &'static str {
        match self {
            Self::Encrypted => "encrypted",
            Self::CorruptEncrypted => "encrypted-corrupt",
            Self::Record => "json",
            Self::InKeyring => "in-keyring",
            Self::Deleted => "deleted",
            Self::Corrupt => "corrupt",
        }
    }
}

impl Files {
    pub(super) fn new(dir: PathBuf) -> Self {
        Self { dir }
    }

    pub(super) fn path(&self, name: &str, kind: Kind) -> PathBuf {
        let file_name = format!("{}.{}", escape(name), kind.extension());
        self.dir.join(file_name)
    }

    /// Whether the file exists. One that cannot be looked at does, so that reading it gives the cause.
    pub(super) fn has(&self, name: &str, kind: Kind) -> bool {
        self.path(name, kind).try_exists().unwrap_or(true)
    }

    /// The entries that have a file of any of these kinds.
    pub(super) fn names(&self, kinds: &[Kind]) -> BTreeSet<String> {
        let mut names = BTreeSet::new();
        for file_name in self.file_names() {
            if let Some((stem, extension)) = file_name.rsplit_once('.')
                && kinds.iter().any(|kind| kind.extension() == extension)
            {
                names.insert(unescape(stem));
            }
        }
        names
    }

    pub(super) async fn read(&self, name: &str, kind: Kind) -> Result<Bytes> {
        in_background("read", self.path(name, kind), |path| {
            authd_files::read_limited(path, MAX_RECORD_BYTES)
        })
        .await
    }

    pub(super) async fn write(&self, name: &str, kind: Kind, contents: &[u8]) -> Result<()> {
        let dir = self.dir.clone();
        let contents = Bytes::new(contents.to_vec());

        in_background("write", self.path(name, kind), move |path| {
            authd_proto::platform::create_private_dir(&dir).map_err(io::Error::other)?;
            authd_files::write_private(path, &contents)
        })
        .await
    }

    pub(super) async fn remove(&self, name: &str, kind: Kind) -> Result<()> {
        if !self.has(name, kind) {
            return Ok(());
        }
        in_background("remove", self.path(name, kind), authd_files::remove_durably).await
    }

    /// Changes a file's kind. It needs no free space, so it works on a full disk.
    pub(super) async fn rename(&self, name: &str, from: Kind, to: Kind) -> Result<()> {
        let to = self.path(name, to);
        in_background("rename", self.path(name, from), |from| fs::rename(from, to)).await
    }

    /// Removes what a crash in the middle of a write left behind, which can hold a secret.
    pub(super) fn remove_unfinished_writes(&self) {
        for file_name in self.file_names() {
            if file_name.starts_with(".tmp-") {
                let _ = fs::remove_file(self.dir.join(file_name));
            }
        }
    }

    fn file_names(&self) -> impl Iterator<Item = String> {
        let files = self.dir.read_dir().into_iter().flatten().flatten();
        files.filter_map(|file| file.file_name().into_string().ok())
    }
}

fn escape(name: &str) -> String {
    let mut stem = String::new();
    for letter in name.chars() {
        if letter.is_ascii_uppercase() {
            stem.push(CAPITAL_MARK);
        }
        stem.push(letter.to_ascii_lowercase());
    }
    stem
}

fn unescape(stem: &str) -> String {
    let mut name = String::new();
    let mut letters = stem.chars();
    while let Some(letter) = letters.next() {
        if letter == CAPITAL_MARK {
            name.extend(letters.next().map(|small| small.to_ascii_uppercase()));
        } else {
            name.push(letter);
        }
    }
    name
}

/// Runs `action` off the requests' thread. Its error reads "cannot `verb` `path`".
async fn in_background<T: Send + 'static>(
    verb: &'static str,
    path: PathBuf,
    action: impl FnOnce(&Path) -> io::Result<T> + Send + 'static,
) -> Result<T> {
    let shown = path.display().to_string();
    let task = tokio::task::spawn_blocking(move || action(&path));
    let result = task.await.unwrap_or_else(|cause| Err(cause.into()));

    result.map_err(|cause| {
        let message = format!("cannot {verb} {shown}: {cause}");
        Error::new(Reason::StoreUnavailable, message)
            .with_remedy("check the disk's free space and the directory's permissions")
    })
}
