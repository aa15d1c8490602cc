//! Paths and commands, which people write in more than one way. Times and lists are read as in
//! every file of ours, by `authd_verify::values`.

use std::path::{Path, PathBuf};

use authd_verify::values::one_or_many;
pub(crate) use authd_verify::values::{Seconds, Words};
use serde::de::{self, Deserialize, Deserializer};

/// An array of paths, or a single one.
#[derive(Debug, Default)]
pub(super) struct Paths(pub Vec<PathBuf>);

impl<'de> Deserialize<'de> for Paths {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let items = one_or_many(deserializer)?.into_iter();
        Ok(Self(
            items
                .filter(|item| !item.is_empty())
                .map(PathBuf::from)
                .collect(),
        ))
    }
}

/// A program and its arguments, run without a shell: an array, or one string with shell quotes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct CommandLine {
    pub program: PathBuf,
    pub arguments: Vec<String>,
}

impl<'de> Deserialize<'de> for CommandLine {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut words = one_or_many(deserializer)?;

        // A lone path keeps its spaces, and on Windows its backslashes.
        if let [line] = words.as_slice()
            && line.contains(' ')
            && !Path::new(line).is_file()
        {
            words = shlex::split(line)
                .ok_or_else(|| de::Error::custom("the command has an open quote"))?;
        }

        match words.split_first() {
            Some((program, arguments)) if !program.is_empty() => Ok(Self {
                program: program.into(),
                arguments: arguments.to_vec(),
            }),
            _ => Err(de::Error::custom(
                "the command is empty; write it as [\"program\", \"argument\"]",
            )),
        }
    }
}

/// Expands a leading `~`, and takes a relative path to be under `base`.
pub(super) fn expand(path: &Path, base: &Path) -> Result<PathBuf, &'static str> {
    let Ok(under_home) = path.strip_prefix("~") else {
        return Ok(base.join(path));
    };

    match authd_proto::platform::user_home() {
        Some(home) => Ok(home.join(under_home)),
        None => Err("`~` has no meaning without a home directory; write the whole path"),
    }
}
