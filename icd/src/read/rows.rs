//! A table's rows, whatever kind of file they came from.

use std::collections::BTreeMap;

use super::Column;
use super::grid::{Cell, Kind};
use crate::number::Notation;
use crate::{BitNumbering, Finding, FirstWord};

#[derive(Debug)]
pub struct Row {
    /// Such as `row 5`.
    pub place: String,
    /// None is blank.
    pub(super) cells: BTreeMap<Column, Cell>,
}

#[derive(Debug)]
pub struct Rows {
    pub rows: Vec<Row>,
    /// What to call each column that the table has.
    pub(super) labels: BTreeMap<Column, String>,
    pub(super) notation: Notation,
    pub bit_numbering: BitNumbering,
    pub first_word: FirstWord,
    /// Whether a blank cell can repeat the row above.
    pub is_sheet: bool,
    pub notes: Vec<Finding>,
}

impl Row {
    pub fn text(&self, column: Column) -> Option<&str> {
        self.cells.get(&column).map(|cell| cell.text.as_str())
    }

    pub fn has(&self, column: Column) -> bool {
        self.cells.contains_key(&column)
    }

    /// What a workbook has stored as a number, however it shows that.
    pub fn stored_number(&self, column: Column) -> Option<f64> {
        self.cells.get(&column).filter(|cell| cell.kind == Kind::Number)?.text.parse().ok()
    }

    /// The columns in which it has something.
    pub fn columns(&self) -> impl Iterator<Item = Column> {
        self.cells.keys().copied()
    }
}

impl Rows {
    pub fn has(&self, column: Column) -> bool {
        self.labels.contains_key(&column)
    }

    pub fn finding(&self, row: &Row, column: Column, cause: impl std::fmt::Display) -> Finding {
        match self.labels.get(&column) {
            Some(label) => Finding::new(format_args!("{}, {label}", row.place), cause),
            None => Finding::new(format_args!("{}, `{}`", row.place, column.name()), cause),
        }
    }

    /// What `parse` makes of a cell, unless that is blank.
    pub fn parse<T, E: std::fmt::Display>(
        &self,
        row: &Row,
        column: Column,
        parse: impl FnOnce(&str, Notation) -> Result<T, E>,
    ) -> Result<Option<T>, Finding> {
        let Some(cell) = row.cells.get(&column) else { return Ok(None) };
        let notation = match cell.kind {
            Kind::Text => self.notation,
            Kind::Number => Notation::POINT,
            Kind::Unreadable => return Err(self.finding(row, column, &cell.text)),
        };
        parse(&cell.text, notation).map(Some).map_err(|cause| self.finding(row, column, cause))
    }
}
