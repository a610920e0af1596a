//! The TOML form.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::grid::Cell;
use super::stated::agreed;
use super::{Column, MAX_ROWS, Row, Rows};
use crate::error::quoted;
use crate::number::Notation;
use crate::{Error, Finding, Settings};

pub const VERSION: u32 = 1;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    bit_numbering: Option<String>,
    first_word: Option<String>,
    #[serde(default)]
    message: Vec<MessageTable>,
}

/// Numbers are taken as text too, so that a value reads as it does in a sheet.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct MessageTable {
    name: String,
    terminal: Option<String>,
    rt: String,
    sa: Option<String>,
    direction: Option<String>,
    mode: Option<String>,
    from_rt: Option<String>,
    from_sa: Option<String>,
    words: Option<String>,
    rate_hz: Option<String>,
    #[serde(default)]
    parameter: Vec<ParameterTable>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ParameterTable {
    name: String,
    word: Option<String>,
    msb: Option<String>,
    bits: Option<String>,
    word_order: Option<String>,
    #[serde(rename = "type")]
    kind: Option<String>,
    scale: Option<String>,
    offset: Option<String>,
    unit: Option<String>,
    min: Option<String>,
    max: Option<String>,
    #[serde(default)]
    states: BTreeMap<String, String>,
    when: Option<String>,
    value: Option<String>,
}

/// No table in CSV has a line that opens a TOML table, or that gives a version.
pub fn is_toml(text: &str) -> bool {
    let opens_table = |line: &str| line.trim_start().starts_with("[[") && line.contains("]]");
    let first = text.lines().map(str::trim).find(|line| !line.is_empty() && !line.starts_with('#'));
    let gives_version = first
        .and_then(|line| line.split_once('='))
        .is_some_and(|(key, value)| key.trim().eq_ignore_ascii_case("version") && value.trim().parse::<u32>().is_ok());
    gives_version || text.lines().any(opens_table)
}

pub fn rows(text: &str, settings: &Settings) -> Result<Rows, Error> {
    let file: File = mil1553_text::parse_toml_of_any_size(text, VERSION).map_err(Error::unreadable)?;
    let mut rows = Vec::new();
    for (number, mut message) in (1..).zip(file.message) {
        let place = match message.name.trim() {
            "" => format!("message {number}"),
            name => format!("message {number} ({})", quoted(name).trim_matches('`')),
        };
        let parameters = std::mem::take(&mut message.parameter);
        rows.push(message.row(place.clone()));
        rows.extend((1..).zip(parameters).map(|(number, table)| table.row(format!("{place}, parameter {number}"))));
    }
    if rows.len() > MAX_ROWS {
        return Err(Error::Unreadable(format!("more than the limit of {MAX_ROWS} messages and parameters")));
    }
    // The file's numbers are as it states or as `icd convert` writes them, whatever its source needed.
    let bit_numbering = agreed(file.bit_numbering.as_deref().unwrap_or("lsb0"), settings.bit_numbering);
    let first_word = agreed(file.first_word.as_deref().unwrap_or("1"), settings.first_word);
    Ok(Rows {
        rows,
        labels: BTreeMap::new(),
        notation: Notation::POINT,
        bit_numbering: bit_numbering.map_err(|cause| Finding::new("`bit_numbering`", cause))?,
        first_word: first_word.map_err(|cause| Finding::new("`first_word`", cause))?,
        is_sheet: false,
        notes: Vec::new(),
    })
}

fn row(place: String, texts: impl IntoIterator<Item = (Column, Option<String>)>) -> Row {
    let cells = texts.into_iter().filter_map(|(column, text)| Some((column, Cell::text(&text?))));
    Row { place, cells: cells.filter(|(_, cell)| !cell.is_blank()).collect() }
}

impl MessageTable {
    fn row(self, place: String) -> Row {
        let texts = [
            (Column::Message, Some(self.name)),
            (Column::Terminal, self.terminal),
            (Column::Rt, Some(self.rt)),
            (Column::Sa, self.sa),
            (Column::Direction, self.direction),
            (Column::Mode, self.mode),
            (Column::FromRt, self.from_rt),
            (Column::FromSa, self.from_sa),
            (Column::Words, self.words),
            (Column::RateHz, self.rate_hz),
        ];
        row(place, texts)
    }
}

impl ParameterTable {
    fn row(self, place: String) -> Row {
        // With a line for each, no other character parts the states.
        let mut states: String = self.states.iter().map(|(number, name)| format!("{number}={name}\n")).collect();
        states.push_str(if self.states.len() == 1 { ";" } else { "" });
        let texts = [
            (Column::Parameter, Some(self.name)),
            (Column::Word, self.word),
            (Column::Msb, self.msb),
            (Column::Bits, self.bits),
            (Column::WordOrder, self.word_order),
            (Column::Type, self.kind),
            (Column::Scale, self.scale),
            (Column::Offset, self.offset),
            (Column::Unit, self.unit),
            (Column::Min, self.min),
            (Column::Max, self.max),
            (Column::States, Some(states)),
            (Column::When, self.when),
            (Column::Value, self.value),
        ];
        row(place, texts)
    }
}
