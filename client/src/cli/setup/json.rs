//! Changes one member of a JSON object, and leaves every other byte as it was.

use std::collections::BTreeMap;
use std::ops::Range;

use serde_json::Value;
use serde_json::value::RawValue;

use super::tool::{Applied, Refusal, Replaced};

/// The journal's names for an entry's earlier value, and for an earlier table with no entry.
const EARLIER_VALUE: &str = "helper";
const EARLIER_TABLE: &str = "table";

/// The source text of an object, with where each member's value lies.
pub(super) struct Object<'a> {
    text: &'a str,
    /// In the order of the text.
    members: Vec<Member>,
}

/// The white space around the first member of an object that was empty.
#[derive(Clone, Copy, Default)]
struct Padding<'a> {
    before: &'a str,
    after: &'a str,
}

struct Member {
    key: String,
    value: Range<usize>,
}

/// Sets an entry of one of the top object's tables, and notes what that replaces.
pub(super) fn set_entry(
    text: &str,
    table: &str,
    key: &str,
    value: &str,
) -> Result<Applied, Refusal> {
    let root = Object::parse(text)?;
    let entries = root.child(table)?;

    let mut replaced = Replaced::new();
    if let Some(earlier) = entries.get(key) {
        replaced.insert(EARLIER_VALUE.to_owned(), earlier.to_owned());
    }
    if let Some(earlier) = root.get(table).filter(|_| entries.is_empty()) {
        replaced.insert(EARLIER_TABLE.to_owned(), earlier.to_owned());
    }

    // New lines are indented as the file's own are.
    let lead = root.lead().unwrap_or("\n\t");
    let indent = lead.rsplit_once('\n').map_or("", |(_, indent)| indent);
    let entry_padding = Padding {
        before: &format!("{lead}{indent}"),
        after: lead,
    };
    let table_padding = Padding {
        before: lead,
        after: "\n",
    };

    let new_table = entries.set(key, value, entry_padding);
    Ok(Applied {
        text: root.set(table, &new_table, table_padding),
        replaced: Some(replaced),
    })
}

/// Undoes [`set_entry`].
pub(super) fn restore_entry(
    text: &str,
    table: &str,
    key: &str,
    replaced: &Replaced,
) -> Result<String, Refusal> {
    let root = Object::parse(text)?;
    let entries = root.child(table)?;

    let restored = match replaced.get(EARLIER_VALUE) {
        Some(earlier) => entries.set(key, earlier, Padding::default()),
        None => entries.remove(key),
    };
    if restored != "{}" {
        return Ok(root.set(table, &restored, Padding::default()));
    }

    match replaced.get(EARLIER_TABLE) {
        Some(earlier) => Ok(root.set(table, earlier, Padding::default())),
        None => Ok(root.remove(table)),
    }
}

impl<'a> Object<'a> {
    /// Reads an object. A blank text is an empty one.
    pub(super) fn parse(text: &'a str) -> Result<Self, Refusal> {
        let text = if text.trim().is_empty() { "{}\n" } else { text };

        let values: BTreeMap<String, &RawValue> = serde_json::from_str(text).map_err(|cause| {
            // serde's own message can quote a value, and this file holds passwords.
            Refusal::Invalid(format!(
                "line {} is not part of a valid JSON object",
                cause.line()
            ))
        })?;

        let mut members = Vec::new();
        for (key, value) in values {
            let start = value.get().as_ptr().addr() - text.as_ptr().addr();
            let value = start..start + value.get().len();
            members.push(Member { key, value });
        }
        members.sort_by_key(|member| member.value.start);

        Ok(Self { text, members })
    }

    /// A member that is an object itself. A missing or null one is empty.
    pub(super) fn child(&self, key: &str) -> Result<Self, Refusal> {
        let text = self.get(key).filter(|text| *text != "null");

        Self::parse(text.unwrap_or("{}"))
            .map_err(|_| Refusal::Invalid(format!("{key} is not an object")))
    }

    /// A member's value, as written.
    pub(super) fn get(&self, key: &str) -> Option<&'a str> {
        let member = &self.members[self.position(key)?];
        Some(&self.text[member.value.clone()])
    }

    pub(super) fn keys(&self) -> impl Iterator<Item = &str> {
        self.members.iter().map(|member| member.key.as_str())
    }

    fn is_empty(&self) -> bool {
        self.members.is_empty()
    }

    /// The line break and indentation before the first member, if there is a member.
    fn lead(&self) -> Option<&'a str> {
        let inside = &self.text[self.inside()];
        let lead = &inside[..inside.len() - inside.trim_start().len()];

        (!self.is_empty()).then_some(lead)
    }

    /// The text with a member's value replaced, or with the member added last.
    fn set(&self, key: &str, value: &str, padding: Padding<'_>) -> String {
        if let Some(position) = self.position(key) {
            return self.splice(self.members[position].value.clone(), value);
        }

        let member = format!("{}: {value}", Value::from(key));
        let Some(last) = self.members.last() else {
            return self.splice(
                self.inside(),
                &[padding.before, &member, padding.after].concat(),
            );
        };

        let lead = self.lead().unwrap_or_default();
        self.splice(last.value.end..last.value.end, &format!(",{lead}{member}"))
    }

    /// The text without a member.
    fn remove(&self, key: &str) -> String {
        let Some(position) = self.position(key) else {
            return self.text.to_owned();
        };

        let end = self.members[position].value.end;
        let removed = match position {
            0 if self.members.len() == 1 => self.inside(),
            0 => self.next_key(0)..self.next_key(end),
            _ => self.members[position - 1].value.end..end,
        };
        self.splice(removed, "")
    }

    fn position(&self, key: &str) -> Option<usize> {
        self.keys().position(|name| name == key)
    }

    /// Where the first key after `offset` begins.
    fn next_key(&self, offset: usize) -> usize {
        offset + self.text[offset..].find('"').unwrap_or(0)
    }

    /// What lies between the braces.
    fn inside(&self) -> Range<usize> {
        let opening_brace = self.text.len() - self.text.trim_start().len();
        let closing_brace = self.text.trim_end().len() - 1;

        opening_brace + 1..closing_brace
    }

    fn splice(&self, range: Range<usize>, with: &str) -> String {
        let mut text = self.text.to_owned();
        text.replace_range(range, with);
        text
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
        let refusal = Object::parse("\"hunter2\"").err().unwrap();
        assert!(!format!("{refusal:?}").contains("hunter2"));
    }
}
