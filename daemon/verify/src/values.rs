//! Times and lists as people write them in config files. Every table reads them through here.

use std::fmt;
use std::ops::Deref;
use std::time::Duration;

use serde::de::{self, Deserialize, Deserializer, SeqAccess, Visitor};

/// Ten years, so that no sum of times can overflow.
const MAX_SECONDS: u64 = 10 * 365 * 24 * 3600;

/// A time: a number of seconds, or a string such as `"90"`, `"5m"` or `"1h 30m"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Seconds(pub Duration);

impl Seconds {
    /// That many seconds.
    pub const fn of(seconds: u64) -> Self {
        Self(Duration::from_secs(seconds))
    }
}

impl<'de> Deserialize<'de> for Seconds {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(TimeVisitor)
    }
}

/// A list of words: an array, or one string with spaces or commas between them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Words(Vec<String>);

impl Words {
    /// The words in all of `items`.
    pub fn split<'a>(items: impl IntoIterator<Item = &'a String>) -> Self {
        let words = items
            .into_iter()
            .flat_map(|item| item.split(|c: char| c == ',' || c.is_whitespace()))
            .filter(|word| !word.is_empty());
        Self(words.map(str::to_owned).collect())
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
        Ok(Self::split(&one_or_many(deserializer)?))
    }
}

/// A list of names that may hold spaces and commas, such as groups. A lone string is one name.
///
/// An empty entry is an error, because an empty list often means "allow all".
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct List(pub Vec<String>);

impl List {
    /// For `deserialize_with`: reads names that cannot hold a space or a comma, as [`Words`] does.
    pub fn of_words<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut words = Vec::new();
        for item in one_or_many(deserializer)? {
            let Words(found) = Words::split([&item]);
            if found.is_empty() {
                return Err(empty_entry());
            }
            words.extend(found);
        }
        Ok(Self(words))
    }

    /// For `deserialize_with`: reads ids that may hold a space, such as audiences. A lone string is
    /// split at its commas, unless it is a distinguished name such as `CN=api,O=corp`.
    pub fn of_ids<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let ids = match deserializer.deserialize_any(ListVisitor)? {
            Written::One(text) if text.contains('=') => vec![text],
            Written::One(text) => text.split(',').map(|id| id.trim().to_owned()).collect(),
            Written::Many(ids) => ids,
        };
        Self::without_empty_entries(ids)
    }

    fn without_empty_entries<E: de::Error>(names: Vec<String>) -> Result<Self, E> {
        if names.iter().any(String::is_empty) {
            return Err(empty_entry());
        }
        Ok(Self(names))
    }
}

impl Deref for List {
    type Target = [String];

    fn deref(&self) -> &[String] {
        &self.0
    }
}

impl<'de> Deserialize<'de> for List {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::without_empty_entries(one_or_many(deserializer)?)
    }
}

/// A setting that may hold a password, and so is left out of `Debug` output.
#[derive(Clone, PartialEq, Eq, serde::Deserialize)]
#[serde(transparent)]
pub struct Masked(pub String);

impl fmt::Debug for Masked {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("[REDACTED]")
    }
}

/// Reads an array of strings, or one string as an array of one. Nothing is split or dropped.
pub fn one_or_many<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    match deserializer.deserialize_any(ListVisitor)? {
        Written::One(text) => Ok(vec![text]),
        Written::Many(items) => Ok(items),
    }
}

fn empty_entry<E: de::Error>() -> E {
    E::custom("an entry is empty; fill it in or remove it")
}

/// How a list was written.
enum Written {
    One(String),
    Many(Vec<String>),
}

struct ListVisitor;

impl<'de> Visitor<'de> for ListVisitor {
    type Value = Written;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string or an array of strings")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Written, E> {
        Ok(Written::One(text.to_owned()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Written, A::Error> {
        Vec::deserialize(de::value::SeqAccessDeserializer::new(items)).map(Written::Many)
    }
}

struct TimeVisitor;

impl Visitor<'_> for TimeVisitor {
    type Value = Seconds;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a time of up to ten years, as whole seconds or a string such as \"5m\"")
    }

    fn visit_u64<E: de::Error>(self, seconds: u64) -> Result<Seconds, E> {
        if seconds > MAX_SECONDS {
            return Err(E::invalid_value(de::Unexpected::Unsigned(seconds), &self));
        }
        Ok(Seconds::of(seconds))
    }

    fn visit_i64<E: de::Error>(self, seconds: i64) -> Result<Seconds, E> {
        match u64::try_from(seconds) {
            Ok(seconds) => self.visit_u64(seconds),
            Err(_) => Err(E::invalid_value(de::Unexpected::Signed(seconds), &self)),
        }
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Seconds, E> {
        let time = text
            .parse()
            .map(Duration::from_secs)
            .or_else(|_| humantime::parse_duration(text));

        match time {
            Ok(time) if time.as_secs() <= MAX_SECONDS => Ok(Seconds(time)),
            _ => Err(E::invalid_value(de::Unexpected::Str(text), &self)),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_time_is_seconds_or_has_units() {
        for written in [json!(90), json!("90"), json!("1m 30s")] {
            assert_eq!(Seconds::deserialize(written).unwrap(), Seconds::of(90));
        }
        for written in [
            json!(-1),
            json!(1.5),
            json!("soon"),
            json!("11y"),
            json!(u64::MAX),
        ] {
            assert!(Seconds::deserialize(&written).is_err(), "{written}");
        }
    }

    #[test]
    fn words_are_split_and_names_are_not() {
        let written = json!("Domain Users, EU");
        assert_eq!(
            *Words::deserialize(&written).unwrap(),
            ["Domain", "Users", "EU"]
        );
        assert_eq!(
            *List::of_words(&written).unwrap(),
            ["Domain", "Users", "EU"]
        );
        assert_eq!(*List::deserialize(&written).unwrap(), ["Domain Users, EU"]);
    }

    #[test]
    fn ids_are_split_only_at_the_commas_of_a_lone_string() {
        assert_eq!(
            *List::of_ids(json!("My App, api")).unwrap(),
            ["My App", "api"]
        );
        assert_eq!(*List::of_ids(json!(["a, b"])).unwrap(), ["a, b"]);
        assert_eq!(
            *List::of_ids(json!("CN=api,O=corp")).unwrap(),
            ["CN=api,O=corp"]
        );
    }

    #[test]
    fn a_blank_entry_never_becomes_an_empty_list() {
        assert!(List::deserialize(json!("")).is_err());
        for written in [json!(""), json!(" , "), json!(["a", ""])] {
            assert!(List::of_words(&written).is_err(), "{written}");
            assert!(List::of_ids(&written).is_err(), "{written}");
        }
    }
}
