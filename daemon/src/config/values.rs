//! Values that people write in more than one way.

use std::fmt;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::de::{self, Deserialize, Deserializer, SeqAccess, Visitor};

/// Ten years, so that no sum of times can overflow.
const MAX_SECONDS: u64 = 10 * 365 * 24 * 3600;

/// A list of words: an array, or one string with spaces or commas between them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Words(Vec<String>);

impl Words {
    pub(crate) fn split<'a>(items: impl IntoIterator<Item = &'a String>) -> Self {
        let words = items
            .into_iter()
            .flat_map(|item| item.split(|c: char| c == ',' || c.is_whitespace()));
        Self(
            words
                .filter(|word| !word.is_empty())
                .map(str::to_owned)
                .collect(),
        )
    }
}

impl Deref for Words {
    type Target = [String];

    fn deref(&self) -> &[String] {
        &self.0
    }
}

impl<'de> Deserialize<'de> for Words {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer
            .deserialize_any(OneOrMany)
            .map(|items| Self::split(&items))
    }
}

/// An array of paths, or a single one.
#[derive(Debug, Default)]
pub(crate) struct Paths(pub Vec<PathBuf>);

impl<'de> Deserialize<'de> for Paths {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let items = deserializer.deserialize_any(OneOrMany)?;
        Ok(Self(
            items
                .into_iter()
                .filter(|item| !item.is_empty())
                .map(PathBuf::from)
                .collect(),
        ))
    }
}

/// A program and its arguments, run without a shell: an array, or one string with shell-style quotes.
#[derive(Clone, Debug)]
pub(crate) struct CommandLine {
    pub program: PathBuf,
    pub arguments: Vec<String>,
}

impl<'de> Deserialize<'de> for CommandLine {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut words = deserializer.deserialize_any(OneOrMany)?;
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

/// A time: a number of seconds, or a string such as `"90"`, `"5m"` or `"1h 30m"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Seconds(pub Duration);

impl Seconds {
    pub(crate) const fn of(seconds: u64) -> Self {
        Self(Duration::from_secs(seconds))
    }
}

impl<'de> Deserialize<'de> for Seconds {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Time)
    }
}

/// Expands a leading `~`, and takes a relative path as relative to `base`.
pub(super) fn expand(path: &Path, base: &Path) -> Result<PathBuf, &'static str> {
    match path.strip_prefix("~") {
        Ok(rest) => authd_proto::platform::user_home()
            .map(|home| home.join(rest))
            .ok_or("`~` has no meaning without a home directory; write the whole path"),
        Err(_) => Ok(base.join(path)),
    }
}

struct OneOrMany;

impl<'de> Visitor<'de> for OneOrMany {
    type Value = Vec<String>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string or an array of strings")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Self::Value, E> {
        Ok(vec![text.to_owned()])
    }

    fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Self::Value, A::Error> {
        Vec::deserialize(de::value::SeqAccessDeserializer::new(items))
    }
}

struct Time;

impl Visitor<'_> for Time {
    type Value = Seconds;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a time of up to ten years, as whole seconds or a string such as \"5m\"")
    }

    fn visit_i64<E: de::Error>(self, seconds: i64) -> Result<Seconds, E> {
        let valid = u64::try_from(seconds)
            .ok()
            .filter(|seconds| *seconds <= MAX_SECONDS);
        valid
            .map(Seconds::of)
            .ok_or_else(|| E::invalid_value(de::Unexpected::Signed(seconds), &self))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Seconds, E> {
        let time = text
            .parse()
            .map(Duration::from_secs)
            .or_else(|_| humantime::parse_duration(text));
        let valid = time.ok().filter(|time| time.as_secs() <= MAX_SECONDS);
        valid
            .map(Seconds)
            .ok_or_else(|| E::invalid_value(de::Unexpected::Str(text), &self))
    }
}
