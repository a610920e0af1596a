//! From a file of any kind to rows of named cells.

mod archive;
mod columns;
mod delimited;
mod forms;
mod grid;
mod header;
mod ods;
mod rows;
mod stated;
mod toml;
mod xlsx;

use std::io::Read;

use mil1553_text::typed::spells;

pub use self::columns::{Column, key};
use self::grid::Grid;
pub use self::rows::{Row, Rows};
pub use self::toml::VERSION;
use crate::error::quoted;
use crate::number::Notation;
use crate::{Error, Settings};

/// The largest file: 16 MiB.
pub const MAX_FILE_BYTES: usize = 16 << 20;
/// The most that a workbook may unpack to, and the most that the cells of a sheet may take: 64 MiB.
pub const MAX_UNPACKED_BYTES: usize = 64 << 20;
/// The last row that may have anything in it.
pub const MAX_ROWS: usize = 50_000;

const ZIP_SIGNATURE: &[u8] = b"PK\x03\x04";
const COMPOUND_FILE_SIGNATURE: &[u8] = b"\xD0\xCF\x11\xE0";

/// A sheet of a workbook. One that cannot be read matters only if it is the one with the table.
struct Sheet {
    name: String,
    grid: Grid,
    failure: Option<Error>,
}

pub fn rows(source: impl Read, settings: &Settings) -> Result<Rows, Error> {
    let mut file = Vec::new();
    source.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut file)?;
    if file.len() > MAX_FILE_BYTES {
        return Err(Error::unreadable(format_args!("larger than the limit of {MAX_FILE_BYTES} bytes")));
    }
    if file.starts_with(COMPOUND_FILE_SIGNATURE) {
        return Err(Error::unreadable("an XLS file, or a workbook with a password; save it as XLSX without one"));
    }
    if file.starts_with(ZIP_SIGNATURE) {
        return header::rows(choose_sheet(&file, settings.sheet.as_deref())?, Notation::POINT, settings);
    }
    if let Some(sheet) = &settings.sheet {
        return Err(Error::unreadable(format_args!("not a workbook, so it has no sheet {}", quoted(sheet))));
    }
    let text = mil1553_text::read_any_size(&file).map_err(Error::unreadable)?;
    if toml::is_toml(&text) {
        return toml::rows(&text, settings);
    }
    let (grid, notation) = delimited::read(text)?;
    header::rows(grid, notation, settings)
}

fn choose_sheet(file: &[u8], wanted: Option<&str>) -> Result<Grid, Error> {
    let (mut names, mut tables, mut chosen) = (Vec::new(), Vec::new(), None);
    let mut look_at = |sheet: Sheet| {
        names.push(quoted(&sheet.name));
        if wanted.map_or_else(|| header::find(&sheet.grid).is_some(), |wanted| spells(wanted, &sheet.name)) {
            tables.push(quoted(&sheet.name));
            chosen = Some(sheet);
        }
    };
    match archive::inspect(file)? {
        archive::Workbook::Xlsx => xlsx::read(file, &mut look_at)?,
        archive::Workbook::Ods(content) => ods::read(&content, &mut look_at)?,
    }
    let cause = match (chosen, wanted) {
        _ if tables.len() > 1 => format!("the sheets {} each have a table; choose one with --sheet", tables.join(", ")),
        (Some(sheet), _) => return sheet.failure.map_or(Ok(sheet.grid), Err),
        (None, Some(wanted)) => format!("no sheet is named {}; there are {}", quoted(wanted), names.join(", ")),
        (None, None) => format!("{}, in any of the sheets {}", header::missing(), names.join(", ")),
    };
    Err(Error::Unreadable(cause))
}
