//! Changes one member of a JSON object, and leaves every other byte as it was.

use std::collections::BTreeMap;
use std::ops::Range;

use serde_json::value::RawValue;

/// The source text of an object, with where each member's value lies.
pub(super) struct Object<'a> {
    text: &'a str,
    /// In the order of the text.
    members: Vec<(String, Range<usize>)>,
}

impl<'a> Object<'a> {
    pub(super) fn parse(text: &'a str) -> Result<Self, String> {
        let members: BTreeMap<String, &RawValue> = serde_json::from_str(text).map_err(|cause| {
            // serde's own message can quote a value, and this file holds passwords.
            format!("line {} is not part of a valid JSON object", cause.line())
        })?;
        let range = |value: &RawValue| {
            let start = value.get().as_ptr().addr() - text.as_ptr().addr();
            start..start + value.get().len()
        };
        let mut members: Vec<_> = members
            .into_iter()
            .map(|(key, value)| (key, range(value)))
            .collect();
        members.sort_by_key(|(_, range)| range.start);
        Ok(Self { text, members })
    }

    /// A member's value, as written.
    pub(super) fn get(&self, key: &str) -> Option<&'a str> {
        self.index(key)
            .map(|index| &self.text[self.members[index].1.clone()])
    }

    /// The line break and indentation before the first member, if there is a member.
    pub(super) fn lead(&self) -> Option<&'a str> {
        let inside = &self.text[self.inside()];
        (!self.members.is_empty()).then(|| &inside[..inside.len() - inside.trim_start().len()])
    }

    /// Replaces a member's value, or adds it last. An empty object gets `lead` before it and `tail` after.
    pub(super) fn set(&self, key: &str, value: &str, (lead, tail): (&str, &str)) -> String {
        let member = format!("{}: {value}", serde_json::Value::from(key));
        match (self.index(key), self.members.last()) {
            (Some(index), _) => self.splice(self.members[index].1.clone(), value),
            (None, Some((_, last))) => self.splice(
                last.end..last.end,
                &format!(",{}{member}", self.lead().unwrap_or_default()),
            ),
            (None, None) => self.splice(self.inside(), &format!("{lead}{member}{tail}")),
        }
    }

    pub(super) fn remove(&self, key: &str) -> String {
        let Some(index) = self.index(key) else {
            return self.text.to_owned();
        };
        let end = self.members[index].1.end;
        let key_after = |at: usize| at + self.text[at..].find('"').unwrap_or(0);
        match index {
            0 if self.members.len() == 1 => self.splice(self.inside(), ""),
            0 => self.splice(key_after(0)..key_after(end), ""),
            _ => self.splice(self.members[index - 1].1.end..end, ""),
        }
    }

    fn index(&self, key: &str) -> Option<usize> {
        self.members.iter().position(|(name, _)| name == key)
    }

    /// Between the braces.
    fn inside(&self) -> Range<usize> {
        self.text.len() - self.text.trim_start().len() + 1..self.text.trim_end().len() - 1
    }

    fn splice(&self, range: Range<usize>, with: &str) -> String {
        [&self.text[..range.start], with, &self.text[range.end..]].concat()
    }
}

#[cfg(test)]
mod tests {
    use super::Object;

    #[test]
    fn any_member_can_be_removed() {
        let object = Object::parse(" { \"b\": [1,  2], \"a\": \"}\", \"c\": 1e400 }\n").unwrap();
        assert_eq!(object.remove("b"), " { \"a\": \"}\", \"c\": 1e400 }\n");
        assert_eq!(object.remove("a"), " { \"b\": [1,  2], \"c\": 1e400 }\n");
        assert_eq!(object.remove("c"), " { \"b\": [1,  2], \"a\": \"}\" }\n");
    }

    #[test]
    fn an_error_quotes_nothing() {
        assert!(
            !Object::parse("\"hunter2\"")
                .err()
                .unwrap()
                .contains("hunter2")
        );
    }
}
