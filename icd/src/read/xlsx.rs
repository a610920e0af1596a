//! Excel's workbooks.

use std::io::Cursor;
use std::panic::{AssertUnwindSafe, catch_unwind};

use calamine::{DataRef, Reader, Xlsx, XlsxError};

use super::Sheet;
use super::archive::damaged;
use super::grid::{Cell, Grid};
use crate::Error;

type Workbook<'a> = Xlsx<Cursor<&'a [u8]>>;

/// One part of the archive can be given any number of names.
const MAX_SHEETS: usize = 256;

pub fn read(file: &[u8], each: &mut impl FnMut(Sheet)) -> Result<(), Error> {
    // The reader takes some things about a workbook for granted.
    let read = catch_unwind(AssertUnwindSafe(|| read_sheets(file, each)));
    read.unwrap_or_else(|_| Err(damaged("its parts do not fit together")))
}

fn read_sheets(file: &[u8], each: &mut impl FnMut(Sheet)) -> Result<(), Error> {
    let mut workbook = Workbook::new(Cursor::new(file)).map_err(damaged)?;
    let names = workbook.sheet_names();
    if names.len() > MAX_SHEETS {
        return Err(Error::Unreadable(format!("the workbook has more than the limit of {MAX_SHEETS} sheets")));
    }
    for name in names {
        let mut grid = Grid::default();
        let failure = read_sheet(&mut workbook, &name, &mut grid).err();
        each(Sheet { name, grid, failure });
    }
    Ok(())
}

/// Cell by cell, since one stray cell far down would make a whole range huge.
fn read_sheet(workbook: &mut Workbook<'_>, name: &str, grid: &mut Grid) -> Result<(), Error> {
    let mut cells = match workbook.worksheet_cells_reader(name) {
        Err(XlsxError::NotAWorksheet(_)) => return Ok(()),
        cells => cells.map_err(damaged)?,
    };
    while let Some(found) = cells.next_cell_with_formula().map_err(damaged)? {
        grid.set(found.pos.0 as usize, found.pos.1 as usize, cell(&found.value, found.formula))?;
    }
    drop(cells);
    for merged in workbook.merge_cells_by_sheet_name(name).map_err(damaged)? {
        grid.merge_down(merged.start.0 as usize, merged.start.1 as usize, merged.end.0 as usize)?;
    }
    Ok(())
}

fn cell(value: &DataRef<'_>, formula: Option<String>) -> Cell {
    match value {
        DataRef::Int(number) => Cell::number(*number as f64),
        DataRef::Float(number) => Cell::number(*number),
        DataRef::String(text) => Cell::text(text),
        DataRef::SharedString(text) => Cell::text(text),
        DataRef::Bool(truth) => Cell::text(if *truth { "true" } else { "false" }),
        DataRef::DateTime(_) | DataRef::DateTimeIso(_) | DataRef::DurationIso(_) => Cell::date(),
        DataRef::Error(error) => Cell::unreadable(&format!("its formula gives {error}")),
        // Programs that write workbooks do not work formulas out.
        DataRef::Empty => formula.map_or_else(Cell::default, |formula| Cell::text(&format!("={formula}"))),
    }
}
