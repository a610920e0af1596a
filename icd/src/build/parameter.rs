//! The cells that describe a parameter.

use lib1553::Data;
use mil1553_capture::parameters::{Definition, Encoding, Field, Value, WORD_BITS};
use mil1553_text::typed::spells;

use super::cells;
use crate::Finding;
use crate::read::{Column, Row, Rows};
use crate::signal::{self, Signal};

/// Rows with these names only take up room.
const FILLERS: [&str; 4] = ["spare", "reserved", "unused", "not used"];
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
        let mut definition = Definition {
            name,
            unit: rows.parse(row, Column::Unit, cells::label)?,
            channel: None,
            field: field(rows, row, usual_word)?,
            calibration: None,
            min: None,
            max: None,
            states: rows.parse(row, Column::States, cells::states)?.unwrap_or_default(),
            checksum: None,
            pages: Vec::new(),
        };
        let real =
            |column| rows.parse(row, column, |text, notation| notation.real(signal::without_unit(text, &definition)));
        let [scale, offset, min, max] = [Column::Scale, Column::Offset, Column::Min, Column::Max].map(real);
        let calibration = (scale?.unwrap_or(1.0), offset?.unwrap_or(0.0));
        definition.calibration = Some(calibration).filter(|&calibration| calibration != (1.0, 0.0));
        (definition.min, definition.max) = (min?, max?);
        contradiction(&definition, row).map_or(Ok(()), |(column, cause)| Err(refusal(column, &cause)))?;

        let signal =
            rows.parse(row, Column::Value, |text, notation| match Signal::parse(text, notation, &definition) {
                Err(_) if NO_VALUES.iter().any(|blank| text.eq_ignore_ascii_case(blank)) => Ok(Signal::Zero),
                parsed => parsed.map_err(|cause| format!("{}: {cause}", definition.name)),
            })?;
        if let Some(Signal::Checksum(checksum)) = signal {
            definition.checksum = Some(checksum);
        }
        Ok(Self { row, definition, signal: signal.unwrap_or(Signal::Zero) })
    }

    pub fn is_filler(&self) -> bool {
        let is_zero = matches!(self.signal, Signal::Zero | Signal::Bits(0));
        is_zero && FILLERS.iter().any(|name| spells(&self.definition.name, name))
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

fn field(rows: &Rows, row: &Row, usual_word: Option<usize>) -> Result<Field, Finding> {
    let (encoding, type_bits) = rows.parse(row, Column::Type, cells::encoding)?.unwrap_or((Encoding::Unsigned, None));
    let (word, words) = first_word(rows, row, usual_word)?;
    let (skipped, stated_bits) = bits_in_word(rows, row)?;
    let usual_bits = match (encoding, words) {
        (_, Some(words)) => words * WORD_BITS - skipped,
        (Encoding::Float | Encoding::Float1750, _) => u32::BITS,
        _ if row.has(Column::Bit) => 1,
        _ => WORD_BITS - skipped,
    };
    let bits = stated_bits.or(type_bits).unwrap_or(usual_bits);
    let low_word_first = rows.parse(row, Column::WordOrder, cells::is_low_word_first)?.unwrap_or(false);
    let field = Field { word, skipped, bits, low_word_first, encoding };
    let is_octets = bits > 0 && bits <= Data::CAPACITY as u32 * WORD_BITS && (bits | skipped).is_multiple_of(u8::BITS);
    let cause = match encoding {
        Encoding::Text if !is_octets => "text takes whole octets, at most 512 bits",
        Encoding::Text if low_word_first => "text cannot have its low word first",
        Encoding::Float if ![32, 64].contains(&bits) => "a float has 32 or 64 bits",
        Encoding::Float1750 if ![32, 48].contains(&bits) => "a 1750A float has 32 or 48 bits",
        _ if encoding != Encoding::Text && !(1..=u64::BITS).contains(&bits) => "a number has 1 to 64 bits",
        _ if words.is_some_and(|words| words as usize != field.words()) => "the bits do not agree with the words",
        _ => return Ok(field),
    };
    Err(rows.finding(row, Column::Bits, format_args!("{cause}; this has {bits}")))
}

/// From 0; and the number of words, if the cell is a range such as `2-3`.
fn first_word(rows: &Rows, row: &Row, usual: Option<usize>) -> Result<(usize, Option<u32>), Finding> {
    let first = rows.first_word as u32;
    let last = first + Data::CAPACITY as u32 - 1;
    let index = |number: u32| match number {
        _ if (first..=last).contains(&number) => Ok((number - first) as usize),
        0 => Err("there is no word 0; if words count from 0, give --first-word 0".to_owned()),
        _ => Err(format!("there is no word {number}: words go from {first} to {last}")),
    };
    let given = rows.parse(row, Column::Word, |text, notation| match cells::range(text, notation) {
        Some((one, other)) => Ok((index(one)?.min(index(other)?), Some(one.abs_diff(other) + 1))),
        None => Ok::<_, String>((index(cells::whole(text, notation)?)?, None)),
    })?;
    given.or(usual.map(|word| (word, None))).ok_or_else(|| rows.finding(row, Column::Word, "the word is missing"))
}

/// The bits before it in its first word, and its width if any cell gives that.
fn bits_in_word(rows: &Rows, row: &Row) -> Result<(u32, Option<u32>), Finding> {
    let position = |text: &str, notation| cells::position(text, notation, rows.bit_numbering);
    let lsb = rows.parse(row, Column::Lsb, |text, notation| {
        position(text, notation)
            .map_err(|cause| format!("{cause}; if this column is the weight of a bit, name it `scale`"))
    })?;
    let bits = rows.parse(row, Column::Bits, |text, notation| match cells::range(text, notation) {
        Some(_) => position(text, notation).map(|(skipped, bits)| (Some(skipped), bits)),
        None => cells::whole(text, notation).map(|bits| (None, Some(bits))),
    })?;
    let (mut skipped, mut bits) = bits.unwrap_or_default();
    let disagrees =
        |column| Err(rows.finding(row, column, "it does not agree with the row's other cells about the bits"));
    for column in [Column::Msb, Column::Bit] {
        let Some((start, width)) = rows.parse(row, column, position)? else { continue };
        if *skipped.get_or_insert(start) != start || width.is_some_and(|width| *bits.get_or_insert(width) != width) {
            return disagrees(column);
        }
    }
    let Some((last, _)) = lsb else { return Ok((skipped.unwrap_or(0), bits)) };
    match (skipped, bits) {
        (Some(skipped), None) if skipped <= last => Ok((skipped, Some(last - skipped + 1))),
        (Some(_), None) => {
            Err(rows.finding(row, Column::Lsb, "it comes before the msb; for another numbering, give --bit-numbering"))
        }
        (Some(skipped), Some(bits)) if (skipped + bits % WORD_BITS) % WORD_BITS == (last + 1) % WORD_BITS => {
            Ok((skipped, Some(bits)))
        }
        (Some(_), Some(_)) => disagrees(Column::Lsb),
        (None, Some(bits)) if bits <= last + 1 || last + 1 == WORD_BITS => {
            Ok(((last + 1 + WORD_BITS - bits % WORD_BITS) % WORD_BITS, Some(bits)))
        }
        (None, _) => {
            Err(rows.finding(row, Column::Lsb, "it needs the msb; if it is the weight of a bit, name it `scale`"))
        }
    }
}
