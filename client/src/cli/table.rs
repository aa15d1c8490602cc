//! Aligned text for people. Every cell is made printable.

use authd_proto::printable;

/// One long cell does not push the columns of every other row further than this.
const MAX_COLUMN_WIDTH: usize = 60;

/// Columns that widen as rows arrive.
#[derive(Default)]
pub(super) struct Columns(Vec<usize>);

impl Columns {
    pub(super) fn widen(&mut self, row: &[impl AsRef<str>]) {
        self.0.resize(self.0.len().max(row.len()), 0);
        for (width, cell) in self.0.iter_mut().zip(row) {
            *width = cell
                .as_ref()
                .chars()
                .count()
                .clamp(*width, MAX_COLUMN_WIDTH);
        }
    }

    /// Lays out one row, with `-` for an empty cell.
    pub(super) fn line(&mut self, row: &[impl AsRef<str>]) -> String {
        self.widen(row);
        let cells = row.iter().map(|cell| {
            if cell.as_ref().is_empty() {
                "-"
            } else {
                cell.as_ref()
            }
        });
        let line: String = cells
            .zip(&self.0)
            .map(|(cell, width)| format!("{cell:width$}  "))
            .collect();
        printable(line.trim_end()) + "\n"
    }
}

/// A table under its headings.
pub(super) fn table<const N: usize>(
    headings: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    let rows: Vec<_> = std::iter::once(headings.map(str::to_owned))
        .chain(rows)
        .collect();
    let mut columns = Columns::default();
    rows.iter().for_each(|row| columns.widen(row));
    rows.iter().map(|row| columns.line(row)).collect()
}

/// Indented labels with their values. An empty value is left out.
pub(super) fn fields(fields: &[(&str, &str)]) -> String {
    let mut columns = Columns::default();
    fields.iter().for_each(|(label, _)| columns.widen(&[label]));
    let given = fields.iter().filter(|(_, value)| !value.is_empty());
    given
        .map(|(label, value)| format!("  {}", columns.line(&[label, value])))
        .collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn columns_line_up_and_cells_cannot_add_lines() {
        let rows = [
            ["é".into(), String::new()],
            ["long\none".into(), "x".into()],
        ];
        assert_eq!(
            super::table(["A", "B"], rows),
            "A         B\né         -\nlong\u{fffd}one  x\n"
        );
    }
}
