//! Text in aligned columns, for people.

/// One long cell does not push the columns of every other row further than this.
const MAX_COLUMN_WIDTH: usize = 60;

const GAP: &str = "  ";
const EMPTY_CELL: &str = "-";

/// The lines of a table under its headings.
pub fn table<const N: usize>(
    headings: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    let mut lines = vec![headings.map(str::to_owned)];
    lines.extend(rows);

    let mut columns = Columns::default();
    for cells in &lines {
        columns.widen(cells);
    }

    lines.iter().map(|cells| columns.line(cells)).collect()
}

/// Columns that widen as rows arrive.
#[derive(Default)]
pub struct Columns {
    widths: Vec<usize>,
}

impl Columns {
    /// Makes room for a row.
    pub fn widen(&mut self, row: &[impl AsRef<str>]) {
        self.widths.resize(self.widths.len().max(row.len()), 0);

        for (width, cell) in self.widths.iter_mut().zip(row) {
            let needed = cell.as_ref().chars().count();
            *width = needed.clamp(*width, MAX_COLUMN_WIDTH);
        }
    }

    /// Lays out one row, with `-` for an empty cell. No cell can add a line.
    pub fn line(&mut self, row: &[impl AsRef<str>]) -> String {
        self.widen(row);

        let cells: Vec<String> = row
            .iter()
            .zip(&self.widths)
            .map(|(cell, width)| format!("{:width$}", shown(cell.as_ref())))
            .collect();

        format!("{}\n", cells.join(GAP).trim_end())
    }
}

fn shown(cell: &str) -> String {
    if cell.is_empty() {
        return EMPTY_CELL.to_owned();
    }

    cell.replace(char::is_control, "\u{fffd}")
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
