//! The cells of one sheet, within bounds.

use super::{MAX_ROWS, MAX_UNPACKED_BYTES};
use crate::Error;

const MAX_COLUMNS: usize = 256;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum Kind {
    #[default]
    Text,
    /// A workbook's own number, written with a decimal point.
    Number,
    /// Its text says why it has no value.
    Unreadable,
}

#[derive(Debug, Clone, PartialEq, Eq, Default)]
pub struct Cell {
    pub text: String,
    pub kind: Kind,
}

impl Cell {
    pub fn text(text: &str) -> Self {
        let is_blank = |c: char| c.is_whitespace() || matches!(c, '\u{FEFF}' | '\u{200B}');
        let text = text.trim_matches(is_blank);
        // Exports write ="007" to keep a spreadsheet from changing text.
        let text = text.strip_prefix("=\"").and_then(|inner| inner.strip_suffix('"')).unwrap_or(text);
        Self { text: text.into(), kind: Kind::Text }
    }

    pub fn number(number: f64) -> Self {
        Self { text: number.to_string(), kind: Kind::Number }
    }

    pub fn date() -> Self {
        Self::unreadable("the spreadsheet has made a date or a time of this cell; format it as text and type it again")
    }

    pub fn unreadable(cause: &str) -> Self {
        Self { text: cause.into(), kind: Kind::Unreadable }
    }

    pub fn has_digit(&self) -> bool {
        self.text.contains(|c: char| c.is_ascii_digit())
    }

    pub fn is_blank(&self) -> bool {
        self.text.is_empty()
    }
}

/// Rows and columns count from 0. A row ends with its last cell that is not blank.
#[derive(Debug, Default)]
pub struct Grid {
    pub rows: Vec<Vec<Cell>>,
    /// For text files, how many cells each row has with the blank ones.
    pub widths: Vec<usize>,
    bytes: usize,
}

impl Grid {
    pub fn set(&mut self, row: usize, column: usize, cell: Cell) -> Result<(), Error> {
        if cell.is_blank() {
            return Ok(());
        }
        if row >= MAX_ROWS || column >= MAX_COLUMNS {
            let place = format!("row {}, column {}", row.saturating_add(1), letters(column));
            return Err(Error::Unreadable(format!(
                "{place}: past the limit of {MAX_ROWS} rows and {MAX_COLUMNS} columns"
            )));
        }
        self.rows.resize_with(self.rows.len().max(row + 1), Vec::new);
        let cells = &mut self.rows[row];
        self.bytes += cell.text.len() + (column + 1).saturating_sub(cells.len()).max(1) * size_of::<Cell>();
        if self.bytes > MAX_UNPACKED_BYTES {
            return Err(Error::Unreadable(format!("the cells take more than the limit of {MAX_UNPACKED_BYTES} bytes")));
        }
        cells.resize_with(cells.len().max(column + 1), Cell::default);
        cells[column] = cell;
        Ok(())
    }

    /// Repeats a merged cell in the rows that it covers.
    pub fn merge_down(&mut self, row: usize, column: usize, last_row: usize) -> Result<(), Error> {
        let cell = self.rows.get(row).and_then(|cells| cells.get(column)).filter(|cell| !cell.is_blank()).cloned();
        let Some(cell) = cell else { return Ok(()) };
        (row + 1..=last_row.min(self.rows.len() - 1)).try_for_each(|below| self.set(below, column, cell.clone()))
    }
}

/// What a spreadsheet calls a column.
pub fn letters(column: usize) -> String {
    const LETTERS: usize = 26;
    let last = char::from(b'A' + (column % LETTERS) as u8);
    if column < LETTERS { last.into() } else { format!("{}{last}", letters(column / LETTERS - 1)) }
}
