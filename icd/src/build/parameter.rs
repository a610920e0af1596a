//! The cells that describe a parameter.

use std::collections::BTreeMap;

use mil1553_capture::parameters::{Definition, Encoding, Value};
use mil1553_text::typed::spells;

use super::{cells, position};
use crate::Finding;
use crate::read::{Column, Row, Rows};
use crate::signal::{self, Signal};

/// Rows with these names only take up room.
const FILLERS: [&str; 6] = ["spare", "spare bits", "reserved bits", "reserved", "unused", "not used"];
/// A `value` cell with one of these is blank, unless that is a state or text.
const NO_VALUES: [&str; 7] = ["-", "\u{2013}", "\u{2014}", "n/a", "null", "none", "nan"];

#[derive(Debug)]
pub struct Draft<'a> {
    pub row: &'a Row,
    pub definition: Definition,
    pub signal: Signal,
}

impl<'a> Draft<'a> {
    /// `usual_word` is where it lies if its own cell is blank.
    pub fn read(rows: &Rows, row: &'a Row, usual_word: Option<usize>) -> Result<Self, Finding> {
        let refusal = |column, cause: &str| rows.finding(row, column, cause);
        let name = rows.parse(row, Column::Parameter, cells::label)?;
        let name =
            name.ok_or_else(|| refusal(Column::Parameter, "the row describes a parameter, but has no name for it"))?;
        if name.contains('=') {
            return Err(refusal(Column::Parameter, "a name cannot have `=`, which gives it a value"));
        }
        let has_value = row.text(Column::Value).is_some_and(|text| text != "0" && !is_no_value(text));
        let is_filler = !has_value && is_filler_name(&name);
        let field =
            if is_filler { position::room(rows, row, usual_word) } else { position::field(rows, row, usual_word) }?;
        let mut definition = Definition {
            name,
            unit: rows.parse(row, Column::Unit, cells::label)?,
            channel: None,
            field,
            calibration: None,
            min: None,
            max: None,
            states: BTreeMap::new(),
            checksum: None,
            pages: Vec::new(),
        };
        if is_filler {
            return Ok(Self { row, definition, signal: Signal::Zero });
        }
        let states = rows.parse(row, Column::States, |text, notation| cells::states(text, notation, field.bits))?;
        definition.states = states.unwrap_or_default();
        let real =
            |column| rows.parse(row, column, |text, notation| notation.real(signal::without_unit(text, &definition)));
        let [scale, offset, min, max] = [Column::Scale, Column::Offset, Column::Min, Column::Max].map(real);
        let calibration = (scale?.unwrap_or(1.0), offset?.unwrap_or(0.0));
        definition.calibration = Some(calibration).filter(|&calibration| calibration != (1.0, 0.0));
        definition.min = min?;
        definition.max = max?;
        contradiction(&definition, row).map_or(Ok(()), |(column, cause)| Err(refusal(column, &cause)))?;

        let signal =
            rows.parse(row, Column::Value, |text, notation| match Signal::parse(text, notation, &definition) {
                Err(_) if is_no_value(text) => Ok(Signal::Zero),
                parsed => parsed.map_err(|cause| format!("{}: {cause}", definition.name)),
            })?;
        if let Some(Signal::Checksum(checksum)) = signal {
            definition.checksum = Some(checksum);
        }
        Ok(Self { row, definition, signal: signal.unwrap_or(Signal::Zero) })
    }

    pub fn is_filler(&self) -> bool {
        let is_zero = matches!(self.signal, Signal::Zero | Signal::Bits(0));
        is_zero && is_filler_name(&self.definition.name)
    }

    /// The number of words up to its last one.
    pub fn reach(&self) -> usize {
        self.definition.field.word + self.definition.field.words()
    }

    /// What is allowed, but may not be meant.
    pub fn notes(&self, rows: &Rows) -> Vec<Finding> {
        let definition = &self.definition;
        let limits = [(Column::Min, definition.min), (Column::Max, definition.max)].into_iter();
        let beyond = limits.filter_map(|(column, limit)| {
            let limit = limit.map(Value::Real).filter(|&limit| definition.raw_of(limit).is_none())?;
            Some((column, format!("{} cannot reach {limit}: {}", definition.name, signal::reach(definition))))
        });
        let alarm = self.signal.alarm(definition).map(|remark| (Column::Value, remark));
        beyond.chain(alarm).map(|(column, cause)| rows.finding(self.row, column, cause)).collect()
    }
}

fn is_filler_name(name: &str) -> bool {
    FILLERS.iter().any(|filler| spells(name, filler))
}

fn is_no_value(text: &str) -> bool {
    NO_VALUES.iter().any(|blank| text.eq_ignore_ascii_case(blank))
}

fn contradiction(definition: &Definition, row: &Row) -> Option<(Column, String)> {
    let Definition { name, field, calibration, min, max, states, .. } = definition;
    let is_enumeration = row.text(Column::Type).is_some_and(|kind| kind.to_ascii_lowercase().starts_with("enum"));
    let (column, cause) = if calibration.is_some_and(|(scale, _)| scale == 0.0) {
        (Column::Scale, "a scale cannot be 0".into())
    } else if min.zip(*max).is_some_and(|(min, max)| min > max) {
        (Column::Min, "`min` is above `max`".into())
    } else if field.encoding == Encoding::Text && (calibration.is_some() || min.or(*max).is_some()) {
        (Column::Type, "text has no scale, offset or limits".into())
    } else if states.is_empty() {
        is_enumeration.then(|| (Column::States, "an enumeration needs its states, as in 0=off;1=on".into()))?
    } else if field.encoding != Encoding::Unsigned {
        (Column::States, "only the types enum and unsigned have states".into())
    } else if calibration.is_some() {
        (Column::Scale, "an enumeration has no scale or offset".into())
    } else {
        let state = states.keys().find(|&&state| state > field.mask())?;
        (Column::States, format!("state {state} does not fit: {}", signal::reach(definition)))
    };
    Some((column, format!("{name}: {cause}")))
}
