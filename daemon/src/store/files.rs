//! The files in `logins/`: records where there is no keyring, and notes of what the keyring holds.

use std::collections::BTreeSet;
use std::io;
use std::path::{Path, PathBuf};

use authd_proto::{Error, Reason, Result};

use super::keyring::Bytes;

/// Several secrets of the largest size, with room for escapes.
const MAX_RECORD_BYTES: usize = 8 * authd_proto::MAX_TOKEN_BYTES;

/// The files that an entry can have.
#[derive(Clone, Copy)]
pub(super) enum Kind {
    /// The record itself. While this exists, it is the authority.
    Record,
    /// Empty: the keyring holds the record, so an unreachable keyring does not mean "signed out".
    InKeyring,
    /// Empty: the keyring's entry is void, and is to be deleted when that can be done.
    Deleted,
    /// A record that could not be read.
    Corrupt,
}

impl Kind {
    fn extension(self) -> &'static str {
        match self {
            Self::Record => "json",
            Self::InKeyring => "in-keyring",
            Self::Deleted => "deleted",
            Self::Corrupt => "corrupt",
        }
    }
}

pub(super) struct Files {
    dir: PathBuf,
}

impl Files {
    pub(super) fn new(dir: PathBuf) -> Self {
        Self { dir }
    }

    /// A capital becomes `^` and its small letter, since some file systems ignore case.
    pub(super) fn path(&self, name: &str, kind: Kind) -> PathBuf {
        let escape = |c: char| {
            c.is_ascii_uppercase()
                .then_some('^')
                .into_iter()
                .chain([c.to_ascii_lowercase()])
        };
        self.dir.join(format!(
            "{}.{}",
            name.chars().flat_map(escape).collect::<String>(),
            kind.extension()
        ))
    }

    /// A file that cannot be looked at counts as there, so that reading it reports the cause.
    pub(super) fn has(&self, name: &str, kind: Kind) -> bool {
        self.path(name, kind).try_exists().unwrap_or(true)
    }

    /// The entries that have a file of any of these kinds.
    pub(super) fn names(&self, kinds: &[Kind]) -> BTreeSet<String> {
        let files = self.dir.read_dir().into_iter().flatten().flatten();
        files
            .filter_map(|file| {
                let file_name = file.file_name().into_string().ok()?;
                let (stem, extension) = file_name.rsplit_once('.')?;
                kinds
                    .iter()
                    .any(|kind| kind.extension() == extension)
                    .then(|| unescape(stem))
            })
            .collect()
    }

    pub(super) async fn read(&self, name: &str) -> Result<Bytes> {
        run("read", self.path(name, Kind::Record), |path| {
            authd_files::read_limited(path, MAX_RECORD_BYTES)
        })
        .await
    }

    pub(super) async fn write(&self, name: &str, kind: Kind, contents: &[u8]) -> Result<()> {
        let (dir, contents) = (self.dir.clone(), Bytes::new(contents.to_vec()));
        run("write", self.path(name, kind), move |path| {
            authd_proto::platform::create_private_dir(&dir).map_err(io::Error::other)?;
            authd_files::write_private(path, &contents)
        })
        .await
    }

    pub(super) async fn remove(&self, name: &str, kind: Kind) -> Result<()> {
        if !self.has(name, kind) {
            return Ok(());
        }
        run("remove", self.path(name, kind), authd_files::remove_durably).await
    }

    /// Needs no free space, so it works on a full disk.
    pub(super) async fn rename(&self, name: &str, from: Kind, to: Kind) -> Result<()> {
        let to = self.path(name, to);
        run("rename", self.path(name, from), move |from| {
            std::fs::rename(from, to)
        })
        .await
    }

    /// Removes what a crash in the middle of a write left behind, which can hold a secret.
    pub(super) fn sweep(&self) {
        for file in self.dir.read_dir().into_iter().flatten().flatten() {
            if file.file_name().to_string_lossy().starts_with(".tmp-") {
                let _ = std::fs::remove_file(file.path());
            }
        }
    }
}

fn unescape(stem: &str) -> String {
    let mut parts = stem.split('^');
    let mut name = parts.next().unwrap_or_default().to_owned();
    for mut rest in parts.map(str::chars) {
        name.extend(rest.next().map(|c| c.to_ascii_uppercase()));
        name.extend(rest);
    }
    name
}

async fn run<T: Send + 'static>(
    verb: &'static str,
    path: PathBuf,
    action: impl FnOnce(&Path) -> io::Result<T> + Send + 'static,
) -> Result<T> {
    let shown = path.display().to_string();
    let result = tokio::task::spawn_blocking(move || action(&path)).await;
    result.map_err(io::Error::other).flatten().map_err(|cause| {
        Error::new(
            Reason::StoreUnavailable,
            format!("cannot {verb} {shown}: {cause}"),
        )
        .with_remedy("check the disk's free space and the directory's permissions")
    })
}
