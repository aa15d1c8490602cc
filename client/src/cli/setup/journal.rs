//! `setup.json`: what `setup` replaced, so that `--undo` can put it back.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::time::Duration;

use authd_proto::{Error, Home, Reason, Result};
use serde::{Deserialize, Serialize};

use super::Replaced;
use super::rules::{Earlier, Plan};
use super::text_file::TextFile;
use crate::cli::errors::failed;
use crate::cli::files;
use crate::platform;

const VERSION: u32 = 1;

/// How long to wait for another `setup` to finish.
const LOCK_TIMEOUT: Duration = Duration::from_secs(30);
const LOCK_PAUSE: Duration = Duration::from_millis(10);

pub(super) struct Journal {
    path: PathBuf,
    stored: Stored,
    _lock: Option<File>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Stored {
    version: u32,
    tools: BTreeMap<String, Entry>,
    /// Kept apart from the tools, since git and docker can share one host's rule.
    rules: BTreeMap<String, Option<Earlier>>,
    created_files: BTreeSet<String>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Entry {
    replaced: Replaced,
    rule: Option<String>,
}

impl Journal {
    /// Unless `read_only`, other `setup` commands wait until this is dropped.
    pub(super) async fn open(read_only: bool) -> Result<Self> {
        let home = Home::from_env()?;
        let lock = if read_only {
            None
        } else {
            Some(lock(&home).await?)
        };
        let path = home.dir().join("setup.json");
        let stored = match fs::read(&path) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(Stored {
                version: VERSION,
                ..Stored::default()
            }),
            read => read.and_then(|bytes| parse(&bytes)),
        };
        let stored = stored.map_err(|cause| {
            Error::new(
                Reason::Config,
                format!("cannot read {}: {cause}", path.display()),
            )
            .with_remedy("move it away; `--undo` then cannot restore what earlier set-ups replaced")
        })?;
        Ok(Self {
            path,
            stored,
            _lock: lock,
        })
    }

    /// Notes a set-up. Repeating one keeps what the first found.
    pub(super) fn record(
        &mut self,
        name: String,
        replaced: Option<Replaced>,
        rule: Option<&Plan>,
        file: &TextFile,
    ) {
        let entry = self.stored.tools.entry(name).or_default();
        if let Some(replaced) = replaced {
            entry.replaced = replaced;
        }
        if let Some(rule) = rule {
            entry.rule = Some(rule.url().to_owned());
            self.stored
                .rules
                .entry(rule.url().to_owned())
                .or_insert_with(|| rule.earlier.clone());
        }
        if !file.exists() {
            self.stored.created_files.insert(file.identity());
        }
    }

    /// Drops a set-up, and gives what it replaced.
    pub(super) fn forget(&mut self, name: &str) -> Replaced {
        self.stored.tools.remove(name).unwrap_or_default().replaced
    }

    /// Drops a file, and says whether `setup` created it.
    pub(super) fn forget_file(&mut self, identity: &str) -> bool {
        self.stored.created_files.remove(identity)
    }

    /// Drops the rules that no set-up uses any more, and gives each as it was before.
    pub(super) fn take_unused_rules(&mut self) -> BTreeMap<String, Option<Earlier>> {
        let Stored { tools, rules, .. } = &mut self.stored;
        let is_used = |url: &String| tools.values().any(|entry| entry.rule.as_ref() == Some(url));
        let unused;
        (*rules, unused) = std::mem::take(rules)
            .into_iter()
            .partition(|(url, _)| is_used(url));
        unused
    }

    pub(super) fn save(&self) -> Result<()> {
        let json = serde_json::to_vec_pretty(&self.stored).map_err(io::Error::from);
        json.and_then(|json| files::replace(&self.path, &json, None))
            .map_err(failed(format!("cannot write {}", self.path.display())))
    }
}

fn parse(bytes: &[u8]) -> io::Result<Stored> {
    let stored: Stored = serde_json::from_slice(bytes)?;
    if stored.version != VERSION {
        return Err(io::Error::other(format!(
            "it has format {}, and this release reads {VERSION}",
            stored.version
        )));
    }
    Ok(stored)
}

async fn lock(home: &Home) -> Result<File> {
    home.create()?;
    let path = home.dir().join("setup.lock");
    let file = platform::open_private_append(&path)
        .map_err(failed(format!("cannot open {}", path.display())))?;
    let wait = async {
        while matches!(file.try_lock(), Err(TryLockError::WouldBlock)) {
            tokio::time::sleep(LOCK_PAUSE).await;
        }
    };
    tokio::time::timeout(LOCK_TIMEOUT, wait)
        .await
        .map_err(|_| {
            Error::new(Reason::Other, "another `auth-client setup` is running")
                .with_remedy("try again when it ends")
        })?;
    Ok(file)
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
    fn a_shared_rule_is_given_back_with_its_last_user() {
        let mut journal = Journal {
            path: PathBuf::new(),
            stored: parse(FORMAT_1.as_bytes()).unwrap(),
            _lock: None,
        };
        assert_eq!(
            journal.forget("docker a.test in /a/docker")["helper"],
            "\"pass\""
        );
        assert!(journal.take_unused_rules().is_empty());
        journal.forget("git https://a.test in /a/git");
        assert!(journal.take_unused_rules()["https://a.test"].is_some());
        assert!(journal.forget_file("/a/git"));
    }

    #[test]
    fn another_format_is_refused() {
        assert!(parse(br#"{"version": 2}"#).is_err());
    }
}
