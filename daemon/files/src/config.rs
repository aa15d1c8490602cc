//! TOML configuration, with errors that name the file, the line and the cause.

use std::fmt;
use std::io;
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use toml::de::{DeTable, DeValue, Deserializer};

use crate::text::{decode_toml, line_of, read_limited};

/// The largest configuration file that is read.
pub const MAX_CONFIG_BYTES: usize = 1024 * 1024;

/// How alike an unknown name and a known one must be, from 0 to 1, for a suggestion.
const MIN_LIKENESS: f64 = 0.8;

/// What word processors put in the place of straight quotes and spaces.
const TYPOGRAPHIC: [char; 5] = ['“', '”', '‘', '’', '\u{a0}'];

/// A mistake in a configuration file.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub struct ConfigError {
    /// The file.
    pub path: PathBuf,
    /// The line, counted from 1, if the mistake has one.
    pub line: Option<usize>,
    /// What is wrong.
    pub cause: String,
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "{}, line {line}: {}", self.path.display(), self.cause),
            None => write!(f, "{}: {}", self.path.display(), self.cause),
        }
    }
}

/// The decoded text of a configuration file.
#[derive(Clone, PartialEq, Eq)]
pub struct ConfigText {
    path: PathBuf,
    text: String,
}

impl ConfigText {
    /// Text that is, or is about to be, the file at `path`.
    pub fn new(path: &Path, text: String) -> Self {
        Self {
            path: path.to_owned(),
            text,
        }
    }

    /// Reads and decodes a file. `None` means that it does not exist.
    pub fn read(path: &Path) -> Result<Option<Self>, ConfigError> {
        let bytes = match read_limited(path, MAX_CONFIG_BYTES) {
            Ok(bytes) => bytes,
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(None),
            Err(cause) => {
                return Err(ConfigError {
                    path: path.to_owned(),
                    line: None,
                    cause: format!("cannot read the file: {cause}"),
                });
            }
        };

        let mut text = decode_toml(&bytes).map_err(|cause| ConfigError {
            path: path.to_owned(),
            line: Some(cause.line),
            cause: format!("{cause}; save the file as UTF-8"),
        })?;

        // Some old editors end lines with a carriage return alone.
        if !text.contains('\n') {
            text = text.replace('\r', "\n");
        }
        Ok(Some(Self::new(path, text)))
    }

    /// The file.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The text.
    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// Deserialises the file, with the white space around each string value removed.
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T, ConfigError> {
        self.parse_with(|_| ())
    }

    /// Like [`Self::parse`], but `complete` may first add defaults to the tree.
    pub fn parse_with<'a, T: DeserializeOwned>(
        &'a self,
        complete: impl FnOnce(&mut DeTable<'a>),
    ) -> Result<T, ConfigError> {
        let mut root = DeTable::parse(&self.text).map_err(|cause| self.explain(&cause))?;

        trim_table(root.get_mut());
        complete(root.get_mut());

        T::deserialize(Deserializer::from(root)).map_err(|cause| self.explain(&cause))
    }

    /// An error at the line of the key that `keys` leads to, or of the nearest table above it.
    pub fn error_at(&self, keys: &[&str], cause: impl fmt::Display) -> ConfigError {
        let root = DeTable::parse(&self.text).ok();
        let mut table: Option<&DeTable<'_>> = root.as_ref().map(toml::Spanned::get_ref);
        let mut offset: Option<usize> = None;

        for name in keys {
            let Some((key, value)) = table.and_then(|table| table.get_key_value(*name)) else {
                break;
            };
            offset = Some(key.span().start);
            table = value.get_ref().as_table();
        }

        self.error(offset, cause.to_string())
    }

    fn error(&self, offset: Option<usize>, cause: String) -> ConfigError {
        let line = offset.map(|offset| line_of(self.text.as_bytes(), offset));
        ConfigError {
            path: self.path.clone(),
            line,
            cause,
        }
    }

    /// Words a parser's error. Its excerpt of the file is left out, as it could show a secret.
    fn explain(&self, cause: &toml::de::Error) -> ConfigError {
        let offset = cause.span().map(|span| span.start);
        let mut error = self.error(offset, with_suggestion(cause.message()));

        let line = error.line.and_then(|line| self.text.lines().nth(line - 1));
        if let Some(hint) = line.and_then(typing_hint) {
            error.cause = format!("{}; {hint}", error.cause);
        }
        error
    }
}

/// The cure for a line that looks right and is not.
fn typing_hint(line: &str) -> Option<&'static str> {
    if line.contains(TYPOGRAPHIC) {
        Some("retype the line with straight quotes and plain spaces")
    } else if line.contains('\\') {
        Some("put a path with backslashes in 'single quotes'")
    } else {
        None
    }
}

fn trim_table(table: &mut DeTable<'_>) {
    for (_, value) in table.iter_mut() {
        trim(value.get_mut());
    }
}

fn trim(value: &mut DeValue<'_>) {
    match value {
        DeValue::String(text) if text.trim().len() != text.len() => {
            *text = text.trim().to_owned().into();
        }
        DeValue::Array(items) => items.iter_mut().for_each(|item| trim(item.get_mut())),
        DeValue::Table(table) => trim_table(table),
        _ => {}
    }
}

/// Rewrites serde's "unknown field `a`, expected one of `b`, `c`" around the nearest known name.
///
/// serde gives the names only as text. Any other message is kept as it is.
fn with_suggestion(message: &str) -> String {
    let kind = match message.split('`').next() {
        Some("unknown field ") => "key",
        Some("unknown variant ") => "value",
        _ => return message.to_owned(),
    };

    let mut names = message.split('`').skip(1).step_by(2);
    let given = names.next().unwrap_or_default();
    let known: Vec<&str> = names.collect();

    match nearest(&given.to_lowercase(), &known) {
        Some(name) => format!("unknown {kind} `{given}`; did you mean `{name}`?"),
        None => format!("unknown {kind} `{given}`; use one of: {}", known.join(", ")),
    }
}

fn nearest<'a>(given: &str, known: &[&'a str]) -> Option<&'a str> {
    let (name, likeness) = known
        .iter()
        .map(|name| (*name, strsim::jaro_winkler(given, name)))
        .max_by(|(_, a), (_, b)| a.total_cmp(b))?;

    (likeness > MIN_LIKENESS).then_some(name)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, serde::Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Sample {
        client_id: String,
    }

    fn text(text: &str) -> ConfigText {
        ConfigText::new(Path::new("c.toml"), text.to_owned())
    }

    #[test]
    fn values_are_trimmed() {
        assert_eq!(
            text("client_id = ' a '")
                .parse::<Sample>()
                .unwrap()
                .client_id,
            "a"
        );
    }

    #[test]
    fn an_unknown_key_gets_its_line_and_a_suggestion_but_not_its_value() {
        let error = text("\nclientid = 'hunter2'")
            .parse::<Sample>()
            .unwrap_err();
        assert_eq!(
            error.to_string(),
            "c.toml, line 2: unknown key `clientid`; did you mean `client_id`?"
        );
    }

    #[test]
    fn a_missing_key_points_at_its_table() {
        let config = text("\n[a.b]\nc = 1\n");
        assert_eq!(config.error_at(&["a", "b", "c"], "").line, Some(3));
        assert_eq!(config.error_at(&["a", "b", "d"], "").line, Some(2));
    }
}
