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

    let Some(old) = table.get_mut(key).and_then(Item::as_value_mut) else {
        table.insert(key, Item::Value(value));
        return Ok(());
    };

    // An equal string keeps its quotes, and any value keeps the comments around it.
    let is_same_text = old.is_str() && old.as_str() == value.as_str();
    if !is_same_text {
        *value.decor_mut() = old.decor().clone();
        *old = value;
    }
    Ok(())
}

/// Sets an array of strings, unless it is empty.
pub(crate) fn set_list(document: &mut DocumentMut, path: &[&str], items: &[String]) -> Result<()> {
    if items.is_empty() {
        return Ok(());
    }
    set(document, path, items.iter().collect::<Array>())
}

/// Removes the key or table that `path` leads to, and says whether there was one.
pub(crate) fn unset(document: &mut DocumentMut, path: &[&str]) -> bool {
    let Some((key, tables)) = path.split_last() else {
        return false;
    };

    let root: &mut dyn TableLike = document.as_table_mut();
    let table = tables
        .iter()
        .try_fold(root, |table, name| table.get_mut(name)?.as_table_like_mut());
    table.and_then(|table| table.remove(key)).is_some()
}

/// Makes `[kind.name]` exist, even with no keys.
pub(crate) fn ensure_table(document: &mut DocumentMut, kind: &str, name: &str) -> Result<()> {
    let parent = table(document, &[kind])?;
    if !parent.contains_key(name) {
        parent.insert(name, Item::Table(Table::new()));
    }
    Ok(())
}

/// Removes `[kind.name]` or a key. Comments that a blank line sets apart from it stay.
pub(crate) fn remove(document: &mut DocumentMut, kind: &str, name: &str) {
    let parent = document.get_mut(kind).and_then(Item::as_table_like_mut);
    let removed = parent.and_then(|parent| parent.remove(name));
    let Some(Item::Table(removed)) = removed else {
        return;
    };

    let above = text_above(&removed);
    let Some((set_apart, _own)) = above.rsplit_once("\n\n") else {
        return;
    };
    if set_apart.contains('#') {
        insert_comment(document, removed.position(), &format!("{set_apart}\n"));
    }
}

/// Reads a value typed on the command line.
///
/// What is not plainly a boolean or an array is a string, which every time and list accepts too.
pub(crate) fn typed(text: &str) -> Value {
    match text.trim().parse::<Value>() {
        Ok(value) if value.is_bool() || value.is_array() => value,
        _ => text.into(),
    }
}

/// Runs `change`. If the file held only comments, they stay at its top.
pub(super) fn keep_opening_comment(
    document: &mut DocumentMut,
    change: impl FnOnce(&mut DocumentMut) -> Result<()>,
) -> Result<()> {
    let comment = text_at_end(document).trim_end().to_owned();
    let held_only_comments = document.is_empty() && !comment.is_empty();

    change(document)?;

    if held_only_comments && !document.is_empty() {
        document.set_trailing("");
        document.decor_mut().set_prefix(format!("{comment}\n\n"));
    }
    Ok(())
}

/// The table that `path` leads to. It is made if need be.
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

fn text_above(table: &Table) -> String {
    let prefix = table.decor().prefix().and_then(|prefix| prefix.as_str());
    prefix.unwrap_or_default().to_owned()
}

fn text_at_end(document: &DocumentMut) -> &str {
    document.trailing().as_str().unwrap_or_default()
}

/// Puts `comment` above the first table after `position`, or else at the end.
fn insert_comment(document: &mut DocumentMut, position: Option<isize>, comment: &str) {
    let mut positions: Vec<isize> = Vec::new();
    each_table(document, &mut |table| positions.extend(table.position()));

    let next = positions
        .into_iter()
        .filter(|other| Some(*other) > position)
        .min();
    if next.is_none() {
        let trailing = format!("{comment}{}", text_at_end(document));
        return document.set_trailing(trailing);
    }

    each_table(document, &mut |table| {
        if table.position() == next {
            let above = format!("{comment}{}", text_above(table));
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
