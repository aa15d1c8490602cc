//! `setup.json`: what is set up and what that replaced, so that `--undo` can put it back.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use authd_proto::{Error, Home, Reason, Result};
use serde::{Deserialize, Serialize};

use super::options::Writes;
use super::rules::{Keys, Plan};
use super::text_file::TextFile;
use super::tool::{Name, Replaced};
use crate::cli::errors::failed;
use crate::cli::files;
use crate::platform;

const VERSION: u32 = 1;

/// What stands between a set-up's name and its file, in its key.
const KEY_SEPARATOR: &str = " in ";

/// How long to wait for another `setup` to finish.
const LOCK_TIMEOUT: Duration = Duration::from_secs(30);
const LOCK_PAUSE: Duration = Duration::from_millis(10);

/// The journal, as it was read and then changed.
pub(super) struct Journal {
    path: PathBuf,
    stored: Stored,
    /// What keeps other `setup` commands waiting. A dry run has none, and saves nothing.
    lock: Option<File>,
}

/// One set-up in the journal.
pub(super) struct Record {
    pub(super) name: Name,
    pub(super) path: PathBuf,
    /// The URL of its host rule, if it has one.
    pub(super) rule: Option<String>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Stored {
    version: u32,
    /// By name and file, since two files can hold the same name, as kubeconfigs do `default`.
    tools: BTreeMap<String, Entry>,
    /// Each rule as it was before, or `None` if there was none. Tools can share a rule.
    rules: BTreeMap<String, Option<Keys>>,
    created_files: BTreeSet<String>,
    /// The providers that `setup` added, each with a profile of the same name, by their rule.
    added_providers: BTreeMap<String, String>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Entry {
    replaced: Replaced,
    rule: Option<String>,
}

impl Journal {
    pub(super) async fn open(writes: Writes) -> Result<Self> {
        let home = Home::from_env()?;
        let lock = match writes {
            Writes::ForReal => Some(lock(&home).await?),
            Writes::DryRun => None,
        };

        let path = home.dir().join("setup.json");
        let stored = read(&path).map_err(|cause| {
            let message = format!("cannot read {}: {cause}", path.display());
            let remedy = "move it away; `--undo` then cannot restore what earlier set-ups replaced";
            Error::new(Reason::Config, message).with_remedy(remedy)
        })?;

        Ok(Self { path, stored, lock })
    }

    /// Every set-up of a tool that this release knows.
    pub(super) fn records(&self) -> Vec<Record> {
        let entries = self.stored.tools.iter();
        entries
            .filter_map(|(key, entry)| to_record(key, entry))
            .collect()
    }

    /// Notes a set-up. Repeating one keeps what the first found.
    pub(super) fn record(
        &mut self,
        name: &Name,
        file: &TextFile,
        replaced: Option<Replaced>,
        plan: Option<&Plan>,
    ) {
        let entry = self.stored.tools.entry(key(name, file)).or_default();
        if let Some(replaced) = replaced {
            entry.replaced = replaced;
        }

        if let Some(plan) = plan {
            entry.rule = Some(plan.url().to_owned());
            let earliest = self.stored.rules.entry(plan.url().to_owned());
            earliest.or_insert_with(|| plan.earlier.clone());
        }

        if !file.exists() {
            self.stored.created_files.insert(file.identity());
        }
    }

    pub(super) fn has(&self, name: &Name, file: &TextFile) -> bool {
        self.stored.tools.contains_key(&key(name, file))
    }

    /// What a set-up replaced.
    pub(super) fn replaced(&self, name: &Name, file: &TextFile) -> Replaced {
        let entry = self.stored.tools.get(&key(name, file));
        entry
            .map(|entry| entry.replaced.clone())
            .unwrap_or_default()
    }

    pub(super) fn forget(&mut self, name: &Name, file: &TextFile) {
        self.stored.tools.remove(&key(name, file));
    }

    /// Whether `setup` made the file.
    pub(super) fn has_created(&self, file: &TextFile) -> bool {
        self.stored.created_files.contains(&file.identity())
    }

    pub(super) fn forget_file(&mut self, file: &TextFile) {
        self.stored.created_files.remove(&file.identity());
    }

    /// The rules that no set-up uses any more, each as it was before.
    pub(super) fn unused_rules(&self) -> BTreeMap<String, Option<Keys>> {
        let mut rules = self.stored.rules.clone();
        for url in self.stored.tools.values().flat_map(|entry| &entry.rule) {
            rules.remove(url);
        }
        rules
    }

    pub(super) fn forget_rule(&mut self, url: &str) {
        self.stored.rules.remove(url);
    }

    pub(super) fn record_provider(&mut self, rule_url: &str, name: &str) {
        self.stored
            .added_providers
            .insert(rule_url.to_owned(), name.to_owned());
    }

    /// The provider that `setup` added for a rule.
    pub(super) fn added_provider(&self, rule_url: &str) -> Option<&str> {
        self.stored
            .added_providers
            .get(rule_url)
            .map(String::as_str)
    }

    /// Drops the added providers whose rules have gone, and gives their names.
    pub(super) fn take_unused_providers(&mut self) -> Vec<String> {
        let added = std::mem::take(&mut self.stored.added_providers).into_iter();
        let (used, unused) = added.partition(|(url, _)| self.stored.rules.contains_key(url));

        self.stored.added_providers = used;
        unused.into_values().collect()
    }

    /// Writes the journal, unless this is a dry run.
    pub(super) fn save(&self) -> Result<()> {
        if self.lock.is_none() {
            return Ok(());
        }

        serde_json::to_vec_pretty(&self.stored)
            .map_err(io::Error::from)
            .and_then(|json| files::replace(&self.path, &json, None))
            .map_err(failed(format!("cannot write {}", self.path.display())))
    }
}

fn key(name: &Name, file: &TextFile) -> String {
    format!("{name}{KEY_SEPARATOR}{}", file.identity())
}

/// Reads a [`key`]. The name ends where an absolute path begins.
fn to_record(key: &str, entry: &Entry) -> Option<Record> {
    let (name, path) = key
        .match_indices(KEY_SEPARATOR)
        .map(|(at, _)| (&key[..at], Path::new(&key[at + KEY_SEPARATOR.len()..])))
        .find(|(_, path)| path.has_root())?;

    Some(Record {
        name: Name::parse(name)?,
        path: path.to_owned(),
        rule: entry.rule.clone(),
    })
}

/// Reads the journal. A missing one is empty.
fn read(path: &Path) -> io::Result<Stored> {
    match fs::read(path) {
        Ok(bytes) => parse(&bytes),
        Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(Stored {
            version: VERSION,
            ..Stored::default()
        }),
        Err(cause) => Err(cause),
    }
}

fn parse(bytes: &[u8]) -> io::Result<Stored> {
    let stored: Stored = serde_json::from_slice(bytes)?;

    if stored.version != VERSION {
        let cause = format!(
            "it has format {}, and this release reads {VERSION}",
            stored.version
        );
        return Err(io::Error::other(cause));
    }
    Ok(stored)
}

/// Waits for any other `setup` to end, and takes the lock.
async fn lock(home: &Home) -> Result<File> {
    home.create()?;
    let path = home.dir().join("setup.lock");
    let file = platform::open_private_append(&path)
        .map_err(failed(format!("cannot open {}", path.display())))?;

    let start = Instant::now();
    while start.elapsed() < LOCK_TIMEOUT {
        match file.try_lock() {
            Err(TryLockError::WouldBlock) => tokio::time::sleep(LOCK_PAUSE).await,
            // A file system without locks is no reason to refuse.
            Ok(()) | Err(TryLockError::Error(_)) => return Ok(file),
        }
    }

    Err(
        Error::new(Reason::Other, "another `auth-client setup` is running")
            .with_remedy("try again when it ends"),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Later releases must read this.
    const FORMAT_1: &str = r#"{
        "version": 1,
        "tools": {
            "docker a.test in /a/docker": { "replaced": { "helper": "\"pass\"" }, "rule": "https://a.test" },
            "git https://a.test in /a/git": { "replaced": {}, "rule": "https://a.test" }
        },
        "rules": { "https://a.test": { "profile": "old", "username": "" } },
        "created_files": ["/a/git"]
    }"#;

    #[test]
    #[cfg(unix)]
    fn a_shared_rule_is_given_back_with_its_last_user() {
        let mut journal = Journal {
            path: PathBuf::new(),
            stored: parse(FORMAT_1.as_bytes()).unwrap(),
            lock: None,
        };
        let [docker, git] = &journal.records()[..] else {
            panic!("expected two records");
        };
        let docker_file = TextFile::open(&docker.path).unwrap();
        let git_file = TextFile::open(&git.path).unwrap();

        assert_eq!(
            journal.replaced(&docker.name, &docker_file)["helper"],
            "\"pass\""
        );
        journal.forget(&docker.name, &docker_file);
        assert!(journal.unused_rules().is_empty());

        journal.forget(&git.name, &git_file);
        assert!(journal.unused_rules()["https://a.test"].is_some());
        assert!(journal.has_created(&git_file));
    }

    #[test]
    fn a_name_may_hold_the_separator() {
        let record = to_record("kubectl all in one in /a in /b", &Entry::default()).unwrap();
        assert_eq!(record.name.target, "all in one");
        assert_eq!(record.path, Path::new("/a in /b"));
    }

    #[test]
    fn another_format_is_refused() {
        assert!(parse(br#"{"version": 2}"#).is_err());
    }
}
