//! CSV and TSV.

use super::grid::{Cell, Grid};
use super::header;
use crate::Error;
use crate::number::Notation;

const DELIMITERS: [u8; 4] = *b"|\t;,";
/// A last line that no file has. If it ends up in a cell, a quote has swallowed the rows before it.
const END: &str = "\0";

/// The cells, and the notation that goes with their delimiter. The lines of `text` end in LF.
pub fn read(mut text: String) -> Result<(Grid, Notation), Error> {
    text.push('\n');
    text.push_str(END);
    let known_columns = |&delimiter: &u8| {
        let mut grid = Grid::default();
        // The wrong delimiter may well fail.
        let _ = split(&text, delimiter, header::SEARCHED_ROWS, &mut grid);
        header::best_row(&grid).map(|row| header::known_columns(&grid.rows[row]))
    };
    let delimiter = DELIMITERS.into_iter().max_by_key(known_columns).unwrap_or(b',');
    let mut grid = Grid::default();
    split(&text, delimiter, usize::MAX, &mut grid)?;
    // Semicolons are the sign of a country where 1.234 may be a whole number.
    Ok((grid, if delimiter == b';' { Notation(None) } else { Notation::POINT }))
}

fn split(text: &str, delimiter: u8, rows: usize, grid: &mut Grid) -> Result<(), Error> {
    let text = &without_space_before_quotes(text, delimiter);
    let mut reader =
        csv::ReaderBuilder::new().delimiter(delimiter).has_headers(false).flexible(true).from_reader(text.as_bytes());
    let (mut record, mut row) = (csv::StringRecord::new(), 0);
    while row < rows {
        // The reader passes over empty lines, which a spreadsheet counts as rows.
        let rest = text.as_bytes().get(reader.position().byte() as usize..).unwrap_or_default();
        row += rest.iter().take_while(|&&byte| byte == b'\n').count();
        if !reader.read_record(&mut record).map_err(Error::unreadable)? || &record[0] == END {
            break;
        }
        for (column, cell) in record.iter().enumerate() {
            if cell.ends_with(END) {
                let place = format!("row {}, column {}", row + 1, super::grid::letters(column));
                return Err(Error::Unreadable(format!("{place}: a quote is opened and never closed")));
            }
            grid.set(row, column, Cell::text(cell))?;
        }
        grid.widths.resize(grid.rows.len(), record.len());
        row += 1;
    }
    Ok(())
}

/// People type `a, "b, c"`, in which CSV proper sees no quotes.
fn without_space_before_quotes(text: &str, delimiter: u8) -> String {
    let (mut tidy, mut is_quoted) = (String::with_capacity(text.len()), false);
    for part in text.split_inclusive('"') {
        let before = part.strip_suffix('"').map(|before| before.trim_end_matches(' '));
        match before.filter(|before| !is_quoted && before.ends_with(char::from(delimiter))) {
            Some(before) => tidy.extend([before, "\""]),
            None => tidy.push_str(part),
        }
        is_quoted = !is_quoted;
    }
    tidy
}
