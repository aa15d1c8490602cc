//! Changes to the TOML document that leave the rest of it, comments included, as it was.

use authd_proto::{Error, Reason, Result};
use toml_edit::{Array, DocumentMut, Item, Table, TableLike, Value};

/// Sets the key that `path` leads to, making tables on the way.
pub(crate) fn set(
    document: &mut DocumentMut,
    path: &[&str],
    value: impl Into<Value>,
) -> Result<()> {
    let Some((key, tables)) = path.split_last() else {
        return Ok(());
    };
    let table = table(document, tables)?;
    let mut value: Value = value.into();
    match table.get_mut(key).and_then(Item::as_value_mut) {
        Some(old) if old.as_str().is_some() && old.as_str() == value.as_str() => {}
        Some(old) => {
            *value.decor_mut() = old.decor().clone();
            *old = value;
        }
        None => drop(table.insert(key, Item::Value(value))),
    }
    Ok(())
}

/// Sets a string, unless it is empty.
pub(crate) fn set_text(document: &mut DocumentMut, path: &[&str], text: &str) -> Result<()> {
    if text.is_empty() {
        Ok(())
    } else {
        set(document, path, text)
    }
}

/// Sets an array of strings, unless it is empty.
pub(crate) fn set_list(document: &mut DocumentMut, path: &[&str], items: &[String]) -> Result<()> {
    if items.is_empty() {
        Ok(())
    } else {
        set(document, path, items.iter().collect::<Array>())
    }
}

/// Removes a key from the table that `path` leads to.
pub(crate) fn unset(document: &mut DocumentMut, path: &[&str], key: &str) -> Result<()> {
    table(document, path).map(|table| drop(table.remove(key)))
}

/// Makes `[kind.name]` exist, even with no keys.
pub(crate) fn ensure_table(document: &mut DocumentMut, kind: &str, name: &str) -> Result<()> {
    let parent = table(document, &[kind])?;
    if !parent.contains_key(name) {
        parent.insert(name, Item::Table(Table::new()));
    }
    Ok(())
}

/// Removes `[kind.name]` or a key. Comments that a blank line sets apart from it are not its own, and stay.
pub(crate) fn remove(document: &mut DocumentMut, kind: &str, name: &str) {
    let removed = document
        .get_mut(kind)
        .and_then(Item::as_table_like_mut)
        .and_then(|t| t.remove(name));
    let Some(Item::Table(removed)) = removed else {
        return;
    };
    let above = prefix(&removed);
    let Some(end) = above
        .rfind("\n\n")
        .filter(|end| above[..*end].contains('#'))
    else {
        return;
    };
    insert_comment(document, removed.position(), &above[..=end]);
}

/// Runs `change`, and keeps the text of a file that holds only comments at its top.
pub(super) fn keep_opening_comment(
    document: &mut DocumentMut,
    change: impl FnOnce(&mut DocumentMut) -> Result<()>,
) -> Result<()> {
    let comment = document
        .trailing()
        .as_str()
        .unwrap_or_default()
        .trim_end()
        .to_owned();
    let holds_only_comments = document.is_empty() && !comment.is_empty();
    change(document)?;
    if holds_only_comments && !document.is_empty() {
        document.set_trailing("");
        document.decor_mut().set_prefix(format!("{comment}\n\n"));
    }
    Ok(())
}

/// Reads a value typed on the command line. What is not plainly a boolean or an array is a string, which
/// every time and list key accepts too.
pub(crate) fn typed(text: &str) -> Value {
    let parsed = text.trim().parse::<Value>().ok();
    parsed
        .filter(|value| value.is_bool() || value.is_array())
        .unwrap_or_else(|| text.into())
}

fn table<'a>(document: &'a mut DocumentMut, path: &[&str]) -> Result<&'a mut dyn TableLike> {
    let mut table: &mut dyn TableLike = document.as_table_mut();
    for name in path {
        if !table.contains_key(name) {
            let mut implicit = Table::new();
            implicit.set_implicit(true);
            table.insert(name, Item::Table(implicit));
        }
        table = table
            .get_mut(name)
            .and_then(Item::as_table_like_mut)
            .ok_or_else(|| {
                Error::new(Reason::Usage, format!("`{name}` is not a table"))
                    .with_remedy("check the key's name")
            })?;
    }
    Ok(table)
}

fn prefix(table: &Table) -> String {
    table
        .decor()
        .prefix()
        .and_then(|prefix| prefix.as_str())
        .unwrap_or_default()
        .to_owned()
}

/// Puts `comment` above the first table after `position`, or else at the end.
fn insert_comment(document: &mut DocumentMut, position: Option<isize>, comment: &str) {
    let mut next: Option<isize> = None;
    each_table(document, &mut |table| {
        if table.position() > position && next.is_none_or(|next| table.position() < Some(next)) {
            next = table.position();
        }
    });
    if next.is_none() {
        let trailing = format!(
            "{comment}{}",
            document.trailing().as_str().unwrap_or_default()
        );
        return document.set_trailing(trailing);
    }
    each_table(document, &mut |table| {
        if table.position() == next {
            let above = format!("{comment}{}", prefix(table));
            table.decor_mut().set_prefix(above);
        }
    });
}

fn each_table(parent: &mut Table, visit: &mut dyn FnMut(&mut Table)) {
    for table in parent
        .iter_mut()
        .filter_map(|(_, item)| item.as_table_mut())
    {
        visit(table);
        each_table(table, visit);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn edited(text: &str, change: impl FnOnce(&mut DocumentMut) -> Result<()>) -> String {
        let mut document = text.parse().unwrap();
        keep_opening_comment(&mut document, change).unwrap();
        document.to_string()
    }

    #[test]
    fn a_changed_value_keeps_its_comments() {
        let text = edited("[default]\n# why\nprofile = 'a' # here\n", |d| {
            set(d, &["default", "profile"], "b")
        });
        assert_eq!(text, "[default]\n# why\nprofile = \"b\" # here\n");
    }

    #[test]
    fn a_removed_table_takes_only_its_own_comment() {
        let before = "# my file\n\n# about a\n[profile.a]\n\n# about b\n[profile.b]\n";
        let text = edited(before, |document| {
            remove(document, "profile", "a");
            Ok(())
        });
        assert_eq!(text, "# my file\n\n# about b\n[profile.b]\n");
    }

    #[test]
    fn an_opening_comment_stays_on_top() {
        let text = edited("# my file\n", |document| {
            set(document, &["profile", "a", "org"], "x")
        });
        assert_eq!(text, "# my file\n\n[profile.a]\norg = \"x\"\n");
    }
}
