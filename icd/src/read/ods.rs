//! OpenDocument spreadsheets. Repeated and merged cells need the XML itself.

use quick_xml::escape::resolve_predefined_entity;
use quick_xml::events::{BytesRef, BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use super::Sheet;
use super::archive::damaged;
use super::grid::{Cell, Grid};
use crate::Error;

/// A longer run of spaces is cut to this.
const MAX_SPACES: usize = 64;

pub fn read(content: &[u8], each: &mut impl FnMut(Sheet)) -> Result<(), Error> {
    let mut reader = Reader::from_reader(content);
    reader.config_mut().expand_empty_elements = true;
    loop {
        match reader.read_event().map_err(damaged)? {
            Event::Start(tag) if is(&tag, "table") => {
                let mut grid = Grid::default();
                let failure = read_table(&mut reader, &mut grid)?;
                each(Sheet { name: attribute(&tag, "name").unwrap_or_default(), grid, failure });
            }
            Event::Eof => return Ok(()),
            _ => {}
        }
    }
}

fn is(tag: &BytesStart<'_>, name: &str) -> bool {
    tag.local_name().as_ref() == name
}

fn attribute(tag: &BytesStart<'_>, name: &str) -> Option<String> {
    let found = tag.attributes().flatten().find(|attribute| attribute.key.local_name().as_ref() == name)?;
    Some(found.normalized_value(XmlVersion::Implicit1_0).ok()?.into_owned())
}

fn count(tag: &BytesStart<'_>, name: &str) -> usize {
    attribute(tag, name).and_then(|count| count.parse().ok()).unwrap_or(1).max(1)
}

/// Gives the limit that the sheet is past, if any. Only damage is an error.
fn read_table(reader: &mut Reader<&[u8]>, grid: &mut Grid) -> Result<Option<Error>, Error> {
    let (mut rows, mut column, mut merged, mut fits) = (0..0_usize, 0_usize, Vec::new(), Ok(()));
    loop {
        match reader.read_event().map_err(damaged)? {
            Event::Start(tag) if is(&tag, "table-row") => {
                rows = rows.end..rows.end.saturating_add(count(&tag, "number-rows-repeated"));
                column = 0;
            }
            Event::Start(tag) if is(&tag, "table-cell") || is(&tag, "covered-table-cell") => {
                let columns = column..column.saturating_add(count(&tag, "number-columns-repeated"));
                column = columns.end;
                let cell = cell(&tag, &shown_text(reader)?);
                if cell.is_blank() || fits.is_err() {
                    continue;
                }
                let mut places = rows.clone().flat_map(|row| columns.clone().map(move |column| (row, column)));
                fits = places.try_for_each(|(row, column)| grid.set(row, column, cell.clone()));
                let last_row = rows.start.saturating_add(count(&tag, "number-rows-spanned") - 1);
                if last_row > rows.start {
                    merged.push((rows.start, columns, last_row));
                }
            }
            Event::End(tag) if tag.local_name().as_ref() == "table" => break,
            Event::Eof => return Err(damaged("it ends within a sheet")),
            _ => {}
        }
    }
    let merge = |(row, mut columns, last_row): (_, std::ops::Range<usize>, _)| {
        columns.try_for_each(|column| grid.merge_down(row, column, last_row))
    };
    Ok(fits.and_then(|()| merged.into_iter().try_for_each(merge)).err())
}

fn cell(tag: &BytesStart<'_>, shown: &str) -> Cell {
    let number = attribute(tag, "value").and_then(|value| value.parse().ok());
    match (attribute(tag, "value-type").as_deref(), number, attribute(tag, "formula")) {
        (Some("date" | "time"), ..) => Cell::date(),
        (Some("boolean"), ..) => Cell::text(&attribute(tag, "boolean-value").unwrap_or_default()),
        (Some("float" | "percentage" | "currency"), Some(number), _) => Cell::number(number),
        // Programs that write workbooks do not work formulas out.
        (None, _, Some(formula)) if shown.is_empty() => Cell::text(formula.trim_start_matches("of:")),
        _ => Cell::text(shown),
    }
}

/// The paragraphs of the cell that has just begun, without its comment and its drawings.
fn shown_text(reader: &mut Reader<&[u8]>) -> Result<String, Error> {
    let (mut text, mut depth) = (String::new(), 0_usize);
    loop {
        match reader.read_event().map_err(damaged)? {
            Event::Start(tag) if depth == 0 && !is(&tag, "p") => _ = reader.read_to_end(tag.name()).map_err(damaged)?,
            Event::Start(tag) => {
                depth += 1;
                match tag.local_name().as_ref() {
                    "p" | "line-break" if !text.is_empty() => text.push('\n'),
                    "s" | "tab" => text.push_str(&" ".repeat(count(&tag, "c").min(MAX_SPACES))),
                    _ => {}
                }
            }
            Event::Text(part) if depth > 0 => text.push_str(&part.xml10_content()),
            Event::GeneralRef(reference) => push_reference(&mut text, &reference)?,
            Event::End(_) if depth > 0 => depth -= 1,
            Event::End(_) | Event::Eof => return Ok(text),
            _ => {}
        }
    }
}

fn push_reference(text: &mut String, reference: &BytesRef<'_>) -> Result<(), Error> {
    match reference.resolve_char_ref().map_err(damaged)? {
        Some(character) => text.push(character),
        None => text.push_str(resolve_predefined_entity(reference).ok_or_else(|| damaged("an unknown entity"))?),
    }
    Ok(())
}
