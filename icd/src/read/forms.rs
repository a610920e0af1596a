//! Other layouts of a sheet, and how they become the usual one.

use lib1553::Destination;

use super::columns::{Column, key};
use super::grid::Cell;
use super::{Row, Rows};
use crate::Finding;
use crate::error::quoted;
use crate::number::RANGE_MARKS;

/// Units under which no number of a table means what we take it to.
const FOREIGN_UNITS: [&str; 10] =
    ["hex", "hexadecimal", "oct", "octal", "bin", "binary", "byte", "bytes", "octet", "octets"];

/// Whether a row with one cell is only a title. An address is not: the rows below would lose it.
pub fn is_heading(row: &Row) -> bool {
    let is_address = |text: &str| text.trim_start_matches(['R', 'T', 'r', 't', ' ']).parse::<u32>().is_ok();
    row.cells.iter().any(|(column, cell)| column.is_free_text() || !is_address(&cell.text))
}

pub fn make_usual(rows: &mut Rows) -> Result<(), Finding> {
    drop_row_of_units(rows)?;
    take_bits_as_positions(rows);
    if !rows.has(Column::Rt) {
        for index in 0..rows.rows.len() {
            let addressed = address_by_its_ends(&mut rows.rows[index]);
            addressed.map_err(|(column, cause)| rows.finding(&rows.rows[index], column, cause))?;
        }
    }
    Ok(())
}

/// Some tables have one under the header. The error is a unit that changes what a column means.
fn drop_row_of_units(rows: &mut Rows) -> Result<(), Finding> {
    let has_address = |row: &Row| row.text(Column::Rt).is_some_and(|text| text.parse::<Destination>().is_ok());
    let Some(row) = rows.rows.first().filter(|row| !row.cells.values().any(Cell::has_digit) && !has_address(row))
    else {
        return Ok(());
    };
    for (&column, cell) in &row.cells {
        let unit = key(&cell.text);
        let is_foreign = match column {
            Column::RateHz => unit != "hz",
            Column::PeriodS | Column::PeriodMs | Column::PeriodUs => !column.name().ends_with(&format!("_{unit}")),
            Column::Bits if unit.starts_with("word") => true,
            Column::Words if unit.starts_with("bit") => true,
            _ => FOREIGN_UNITS.contains(&unit.as_str()),
        };
        if is_foreign {
            let cause = format!("the column `{}` cannot be in {}", column.name(), quoted(&cell.text));
            return Err(rows.finding(row, column, cause));
        }
    }
    let row = rows.rows.remove(0);
    rows.notes.push(Finding::new(row.place, "ignored, as it has no numbers"));
    Ok(())
}

/// Beside `15-8`, a 7 is bit 7 and not a width, unless another column has the positions.
fn take_bits_as_positions(rows: &mut Rows) {
    let is_range = |text: &str| RANGE_MARKS.iter().any(|mark| text.contains(mark));
    let has_ranges = rows.rows.iter().any(|row| row.text(Column::Bits).is_some_and(is_range));
    if has_ranges && ![Column::Msb, Column::Lsb, Column::Bit].into_iter().any(|column| rows.has(column)) {
        rename(&mut rows.labels, Column::Bits, Column::Bit);
        rows.rows.iter_mut().for_each(|row| rename(&mut row.cells, Column::Bits, Column::Bit));
    }
}

/// For a table with a source and a destination in place of `rt`. Either may be `BC`.
fn address_by_its_ends(row: &mut Row) -> Result<(), (Column, &'static str)> {
    const BLANK: &str = "give both ends of the message, and BC for the bus controller";
    let is_controller = |column| row.text(column).map(|text| ["bc", "buscontroller"].contains(&key(text).as_str()));
    let (source, destination) = ([Column::FromRt, Column::FromSa], [Column::ToRt, Column::ToSa]);
    let ([rt, sa], controller, direction) = match (is_controller(Column::FromRt), is_controller(Column::ToRt)) {
        (None, None) => return Ok(()),
        (None, _) => return Err((Column::FromRt, BLANK)),
        (_, None) => return Err((Column::ToRt, BLANK)),
        (Some(true), Some(true)) => return Err((Column::ToRt, "the bus controller cannot send to itself")),
        (Some(false), Some(true)) => (source, &destination[..], "T"),
        (Some(true), Some(false)) => (destination, &source[..], "R"),
        (Some(false), Some(false)) => (destination, &[][..], "RT-RT"),
    };
    row.cells.retain(|column, _| !controller.contains(column));
    rename(&mut row.cells, rt, Column::Rt);
    rename(&mut row.cells, sa, Column::Sa);
    row.cells.entry(Column::Direction).or_insert_with(|| Cell::text(direction));
    Ok(())
}

fn rename<T>(by_column: &mut std::collections::BTreeMap<Column, T>, old: Column, new: Column) {
    let value = by_column.remove(&old);
    by_column.extend(value.map(|value| (new, value)));
}
