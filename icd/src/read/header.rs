//! Finding the table in a sheet: its header, the settings above that, and the rows below.

use std::collections::BTreeMap;
use std::str::FromStr;

use lib1553::Destination;

use super::columns::{Column, key};
use super::grid::{Cell, Grid, Kind, letters};
use super::{Row, Rows};
use crate::error::quoted;
use crate::number::Notation;
use crate::{Error, Finding, Settings};

/// The header is one of these first rows.
pub const SEARCHED_ROWS: usize = 100;
const FEWEST_COLUMNS: usize = 3;
/// What people and programs write for nothing, in lower case.
const BLANKS: [&str; 10] = ["-", "--", "\u{2013}", "\u{2014}", "n/a", "#n/a", "na", "null", "none", "nan"];
const DITTO_MARKS: [&str; 3] = ["\"", "\u{201D}", "\u{3003}"];

pub fn missing() -> String {
    format!("none of the first {SEARCHED_ROWS} rows names the columns, such as message, rt, sa and direction")
}

pub fn known_columns(row: &[Cell]) -> usize {
    row.iter().filter(|cell| Column::named(&cell.text).is_some()).count()
}

/// The first of the rows that name the most columns.
pub fn best_row(grid: &Grid) -> Option<usize> {
    let rows = grid.rows.iter().take(SEARCHED_ROWS).map(|row| known_columns(row)).enumerate().rev();
    rows.max_by_key(|&(_, known)| known).filter(|&(_, known)| known >= FEWEST_COLUMNS).map(|(row, _)| row)
}

/// The header, if it has a column for the terminal.
pub fn find(grid: &Grid) -> Option<usize> {
    best_row(grid).filter(|&row| Header::of(grid, row).map_or(true, |header| header.columns.contains_key(&Column::Rt)))
}

struct Header<'a> {
    row: usize,
    cells: &'a [Cell],
    /// The place of each.
    columns: BTreeMap<Column, usize>,
}

impl<'a> Header<'a> {
    fn of(grid: &'a Grid, row: usize) -> Result<Self, Finding> {
        let mut header = Self { row, cells: &grid.rows[row], columns: BTreeMap::new() };
        for (index, cell) in header.cells.iter().enumerate() {
            let Some(column) = Column::named(&cell.text) else { continue };
            if let Some(earlier) = header.columns.insert(column, index) {
                let cause = format!("{} is also the `{}`; rename one of them", header.label(earlier), column.name());
                return Err(header.finding(index, cause));
            }
        }
        for (index, cell) in header.cells.iter().enumerate() {
            let free = Column::vaguely_named(&cell.text).iter().find(|column| !header.columns.contains_key(column));
            header.columns.extend(free.map(|&column| (column, index)));
        }
        if !header.columns.contains_key(&Column::Rt)
            && let Some(index) = header.columns.remove(&Column::Terminal)
        {
            header.columns.insert(Column::Rt, index);
        }
        Ok(header)
    }

    fn label(&self, index: usize) -> String {
        match self.cells.get(index).filter(|cell| !cell.is_blank()) {
            Some(cell) => format!("column {} ({})", letters(index), quoted(&cell.text).trim_matches('`')),
            None => format!("column {}", letters(index)),
        }
    }

    fn finding(&self, index: usize, cause: impl std::fmt::Display) -> Finding {
        Finding::new(format_args!("row {}, {}", self.row + 1, self.label(index)), cause)
    }

    fn ignored(&self, below: &[Vec<Cell>]) -> Vec<Finding> {
        let width = below.iter().map(Vec::len).fold(self.cells.len(), usize::max);
        let is_unknown = |index: &usize| !self.columns.values().any(|known| known == index);
        let is_used = |&index: &usize| {
            let rows = below.iter().map(Vec::as_slice).chain([self.cells]);
            rows.filter_map(|cells| cells.get(index)).any(|cell| !cell.is_blank())
        };
        (0..width).filter(is_unknown).filter(is_used).map(|index| self.finding(index, "unknown, and ignored")).collect()
    }

    /// Some tables have one under the header. The error is a unit that would change what a rate means.
    fn is_row_of_units(&self, row: &Row) -> Result<bool, Finding> {
        let has_numbers = row.cells.values().any(|cell| cell.text.contains(|c: char| c.is_ascii_digit()));
        if has_numbers || row.text(Column::Rt).is_some_and(|text| text.parse::<Destination>().is_ok()) {
            return Ok(false);
        }
        match row.text(Column::RateHz).zip(self.columns.get(&Column::RateHz)) {
            Some((unit, &index)) if key(unit) != "hz" => Err(Finding::new(
                format_args!("{}, {}", row.place, self.label(index)),
                format_args!("rates are in Hz, not {}; for periods, name the column `period_ms`", quoted(unit)),
            )),
            _ => Ok(true),
        }
    }

    fn cells_of(&self, cells: &[Cell], above: Option<&Row>) -> BTreeMap<Column, Cell> {
        let cell_of = |(&column, &index): (&Column, &usize)| {
            let cell = cells.get(index).filter(|cell| !cell.is_blank())?;
            if DITTO_MARKS.contains(&cell.text.as_str()) && column != Column::Unit {
                return Some((column, above?.cells.get(&column)?.clone()));
            }
            let is_dash_or_word = BLANKS.iter().any(|blank| cell.text.eq_ignore_ascii_case(blank));
            let is_meant = match column {
                // Nanoamperes.
                Column::Unit => cell.text == "nA",
                // It may be a state.
                Column::Value => true,
                _ => column.is_free_text() && cell.text.chars().all(char::is_alphabetic),
            };
            (!is_dash_or_word || is_meant).then(|| (column, cell.clone()))
        };
        self.columns.iter().filter_map(cell_of).collect()
    }
}

pub fn rows(grid: Grid, usual: Notation, settings: &Settings) -> Result<Rows, Error> {
    let header = Header::of(&grid, best_row(&grid).ok_or_else(|| Error::Unreadable(missing()))?)?;
    if !header.columns.contains_key(&Column::Rt) {
        return Err(Finding::new(format_args!("row {}", header.row + 1), "no column is named `rt`").into());
    }
    let (above, below) = (&grid.rows[..header.row], &grid.rows[header.row + 1..]);
    let (mut rows, mut notes) = (Vec::new(), header.ignored(below));
    for (index, cells) in (header.row + 1..).zip(below) {
        let place = format!("row {}", index + 1);
        let mut filled = cells.iter().filter(|cell| !cell.is_blank());
        let is_comment = cells.first().is_some_and(|cell| cell.text.starts_with("# ") || cell.text.starts_with("//"));
        if cells.is_empty() || cells == header.cells || is_comment {
            continue;
        }
        if let Some(&width) = grid.widths.get(header.row).filter(|&&width| cells.len() > width) {
            let cause =
                format!("{} cells under a header of {width}; quote each cell that has the delimiter", cells.len());
            return Err(Finding::new(place, cause).into());
        }
        let row = Row { place, cells: header.cells_of(cells, rows.last()) };
        let is_leftmost = header.cells.iter().position(|cell| !cell.is_blank()) >= cells.len().checked_sub(1);
        match (filled.next(), filled.next()) {
            (Some(only), None) if is_leftmost && !row.cells.is_empty() => {
                notes.push(Finding::new(row.place, format_args!("ignored, as it has only {}", quoted(&only.text))));
            }
            _ if row.cells.is_empty() => {}
            _ if rows.is_empty() && header.is_row_of_units(&row)? => {
                notes.push(Finding::new(row.place, "ignored, as it has no numbers"));
            }
            _ => rows.push(row),
        }
    }
    let numbers = rows.iter().flat_map(|row| &row.cells).filter(|(column, cell)| {
        cell.kind == Kind::Text && (**column == Column::Value || !column.is_free_text() && **column != Column::States)
    });
    Ok(Rows {
        notation: Notation::shown_by(numbers.map(|(_, cell)| cell.text.as_str()), usual),
        labels: header.columns.iter().map(|(&column, &index)| (column, header.label(index))).collect(),
        bit_numbering: setting(above, "bitnumbering", settings.bit_numbering)?,
        first_word: setting(above, "firstword", settings.first_word)?,
        is_sheet: true,
        rows,
        notes,
    })
}

/// A setting above the header, in one cell as `name: value` or in two.
fn setting<T>(above: &[Vec<Cell>], name: &str, given: Option<T>) -> Result<T, Finding>
where
    T: FromStr<Err = Error> + PartialEq + Default,
{
    let mut chosen = given;
    for (row, cells) in above.iter().enumerate() {
        let parts = cells.iter().flat_map(|cell| cell.text.split([':', '='])).filter(|part| !part.trim().is_empty());
        if let Some(text) = parts.skip_while(|part| key(part) != name).nth(1) {
            chosen = Some(agreed(text, chosen).map_err(|cause| Finding::new(format_args!("row {}", row + 1), cause))?);
        }
    }
    Ok(chosen.unwrap_or_default())
}

/// What a table states, unless the user has said otherwise.
pub fn agreed<T: FromStr<Err = Error> + PartialEq>(stated: &str, given: Option<T>) -> Result<T, Error> {
    let value = stated.trim().parse()?;
    if given.is_some_and(|given| given != value) {
        return Err(Error::Refused(format!(
            "the table states {}, but another setting was given",
            quoted(stated.trim())
        )));
    }
    Ok(value)
}
