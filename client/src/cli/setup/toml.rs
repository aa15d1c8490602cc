//! What the edits of TOML files share.

use toml_edit::{DocumentMut, Item, Table, TableLike, TomlError};

use super::tool::Refusal;

pub(super) fn parse(text: &str) -> Result<DocumentMut, Refusal> {
    // The error's own text quotes the line, which may hold a token.
    text.parse().map_err(|cause: TomlError| {
        let before = cause.span().and_then(|span| text.get(..span.start));
        let line = before.unwrap_or_default().matches('\n').count() + 1;

        Refusal::Invalid(format!("line {line}: {}", cause.message()))
    })
}

/// A table that is made if it is missing, and shows no header while it has no keys of its own.
pub(super) fn child<'a>(
    parent: &'a mut dyn TableLike,
    key: &str,
) -> Result<&'a mut dyn TableLike, Refusal> {
    if !parent.contains_key(key) {
        let mut table = Table::new();
        table.set_implicit(true);
        parent.insert(key, Item::Table(table));
    }

    let table = parent.get_mut(key).and_then(Item::as_table_like_mut);
    table.ok_or_else(|| Refusal::Invalid(format!("{key} is not a table")))
}
