//! A mistake within one table of the config, and the checks that several tables share.

use std::path::{Path, PathBuf};

use authd_files::{ConfigError, ConfigText};

use super::values::expand;

const MAX_NAME_BYTES: usize = 64;

/// What is wrong with a table, or with one of its keys.
#[derive(Debug)]
pub(super) struct Mistake {
    /// A dotted path within the table.
    key: Option<&'static str>,
    cause: String,
}

impl Mistake {
    pub(super) fn at(key: &'static str, cause: impl Into<String>) -> Self {
        Self {
            key: Some(key),
            cause: cause.into(),
        }
    }

    pub(super) fn in_table(cause: impl Into<String>) -> Self {
        Self {
            key: None,
            cause: cause.into(),
        }
    }

    /// The error at the mistake's line, given the path of its table.
    pub(super) fn locate(self, text: &ConfigText, table: &[&str]) -> ConfigError {
        let mut path: Vec<&str> = table.to_vec();
        path.extend(self.key.into_iter().flat_map(|key| key.split('.')));
        text.error_at(&path, self.cause)
    }
}

impl From<(&'static str, String)> for Mistake {
    fn from((key, cause): (&'static str, String)) -> Self {
        Self::at(key, cause)
    }
}

/// Checks a table's name, which ends up in file names, keyring entries and suggested commands.
pub(crate) fn check_name(name: &str) -> Result<(), String> {
    let is_valid = name.len() <= MAX_NAME_BYTES
        && name.starts_with(|c: char| c.is_ascii_alphanumeric())
        && name
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || matches!(c, '-' | '_' | '.'));
    if is_valid {
        return Ok(());
    }

    Err(format!(
        "`{name}` cannot be a name; use up to {MAX_NAME_BYTES} letters, digits, `-`, `_` and `.`, \
         starting with a letter or digit"
    ))
}

/// Checks that `key` names one of the `known` tables of a `kind`. The names must be sorted.
pub(super) fn check_known(
    key: &'static str,
    kind: &str,
    name: &str,
    known: &[String],
) -> Result<(), Mistake> {
    if known.binary_search_by_key(&name, String::as_str).is_ok() {
        return Ok(());
    }

    let remedy = if known.is_empty() {
        "add it first".to_owned()
    } else {
        format!("use one of {}", known.join(", "))
    };
    Err(Mistake::at(
        key,
        format!("there is no {kind} `{name}`; {remedy}"),
    ))
}

/// Expands a leading `~`, and takes a relative path to be under `dir`.
pub(super) fn make_absolute(
    key: &'static str,
    path: &mut PathBuf,
    dir: &Path,
) -> Result<(), Mistake> {
    *path = expand(path, dir).map_err(|cause| Mistake::at(key, cause))?;
    Ok(())
}
