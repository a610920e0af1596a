//! Finding the table in a sheet: its header, the settings above that, and the rows below.

use std::collections::BTreeMap;

use super::columns::Column;
use super::grid::{Cell, Grid, Kind, letters};
use super::{Row, Rows, forms, stated};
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
    best_row(grid).filter(|&row| Header::of(grid, row).map_or(true, |header| header.names_a_terminal()))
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
        if !header.names_a_terminal()
            && let Some(index) = header.columns.remove(&Column::Terminal)
        {
            header.columns.insert(Column::Rt, index);
        }
        Ok(header)
    }

    fn names_a_terminal(&self) -> bool {
        let has = |column| self.columns.contains_key(&column);
        has(Column::Rt) || has(Column::FromRt) && has(Column::ToRt)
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

/// Where one name stands over several columns, as `Bits` does over `MSB` and `LSB`, the row below has their own names.
fn join_second_row(grid: &mut Grid, row: usize) {
    let Some([upper, lower]) = grid.rows.get_mut(row..row + 2) else { return };
    let is_name = |cell: &Cell| Column::named(&cell.text).is_some();
    let names_another = |(index, cell)| is_name(cell) && upper.get(index).is_none_or(Cell::is_blank);
    if lower.iter().enumerate().any(names_another) && !lower.iter().any(Cell::has_digit) {
        upper.resize_with(upper.len().max(lower.len()), Cell::default);
        let names = upper.iter_mut().zip(lower).filter(|(_, cell)| is_name(cell));
        names.for_each(|(above, cell)| *above = std::mem::take(cell));
    }
}

pub fn rows(mut grid: Grid, usual: Notation, settings: &Settings) -> Result<Rows, Error> {
    let row = best_row(&grid).ok_or_else(|| Error::Unreadable(missing()))?;
    join_second_row(&mut grid, row);
    let header = Header::of(&grid, row)?;
    if !header.names_a_terminal() {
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
            (Some(only), None) if is_leftmost && forms::is_heading(&row) => {
                notes.push(Finding::new(row.place, format_args!("ignored, as it has only {}", quoted(&only.text))));
            }
            _ if row.cells.is_empty() => {}
            _ => rows.push(row),
        }
    }
    let numbers = rows.iter().flat_map(|row| &row.cells).filter(|(column, cell)| {
        cell.kind == Kind::Text && (**column == Column::Value || !column.is_free_text() && **column != Column::States)
    });
    let mut rows = Rows {
        notation: Notation::shown_by(numbers.map(|(_, cell)| cell.text.as_str()), usual),
        labels: header.columns.iter().map(|(&column, &index)| (column, header.label(index))).collect(),
        bit_numbering: stated::above(above, &["bitnumbering", "bitorder"], settings.bit_numbering)?,
        first_word: stated::above(above, &["firstword", "wordnumbering"], settings.first_word)?,
        is_sheet: true,
        rows,
        notes,
    };
    forms::make_usual(&mut rows)?;
    Ok(rows)
}
