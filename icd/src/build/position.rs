//! The cells that say which bits a parameter has.

use lib1553::Data;
use mil1553_capture::parameters::{Encoding, Field, WORD_BITS};

use super::cells;
use crate::Finding;
use crate::read::{Column, Row, Rows};

const MESSAGE_BITS: u32 = Data::CAPACITY as u32 * WORD_BITS;

/// The words of a row that only takes up room.
pub fn room(rows: &Rows, row: &Row, usual_word: Option<usize>) -> Result<Field, Finding> {
    let (word, words) = first_word(rows, row, usual_word)?;
    let (skipped, bits) = bits_in_word(rows, row, words)?;
    let bits = bits.unwrap_or(words.unwrap_or(1) * WORD_BITS - skipped).min(MESSAGE_BITS);
    Ok(Field { word, skipped, bits, low_word_first: false, encoding: Encoding::Unsigned })
}

pub fn field(rows: &Rows, row: &Row, usual_word: Option<usize>) -> Result<Field, Finding> {
    let (encoding, type_bits) = rows.parse(row, Column::Type, cells::encoding)?.unwrap_or((Encoding::Unsigned, None));
    let (word, words) = first_word(rows, row, usual_word)?;
    let (skipped, stated_bits) = bits_in_word(rows, row, words)?;
    let usual_bits = match (encoding, words) {
        (_, Some(words)) => words * WORD_BITS - skipped,
        (Encoding::Float | Encoding::Float1750, _) => u32::BITS,
        _ if row.has(Column::Bit) => 1,
        _ => WORD_BITS - skipped,
    };
    let bits = stated_bits.or(type_bits).unwrap_or(usual_bits);
    let low_word_first = rows.parse(row, Column::WordOrder, cells::is_low_word_first)?.unwrap_or(false);
    let field = Field { word, skipped, bits, low_word_first, encoding };
    let is_octets = bits > 0 && bits <= MESSAGE_BITS && (bits | skipped).is_multiple_of(u8::BITS);
    let cause = match encoding {
        Encoding::Text if !is_octets => "text takes whole octets, at most 512 bits",
        Encoding::Text if low_word_first => "text cannot have its low word first",
        Encoding::Float if ![32, 64].contains(&bits) => "a float has 32 or 64 bits",
        Encoding::Float1750 if ![32, 48].contains(&bits) => "a 1750A float has 32 or 48 bits",
        _ if encoding != Encoding::Text && !(1..=u64::BITS).contains(&bits) => "a number has 1 to 64 bits",
        _ if type_bits > Some(WORD_BITS) && bits <= WORD_BITS => {
            "its type needs several words; give them as a range such as 2-3, or give its width in bits"
        }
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

/// The bits before it in its first word, and its width if any cell gives that. `words` is of a range of words.
fn bits_in_word(rows: &Rows, row: &Row, words: Option<u32>) -> Result<(u32, Option<u32>), Finding> {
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
    let end = (words.unwrap_or(1) - 1) * WORD_BITS + last + 1;
    match (skipped, bits) {
        (Some(skipped), None) if skipped < end => Ok((skipped, Some(end - skipped))),
        (Some(_), None) => {
            Err(rows.finding(row, Column::Lsb, "it comes before the msb; for another numbering, give --bit-numbering"))
        }
        (Some(skipped), Some(bits)) if (skipped + bits % WORD_BITS) % WORD_BITS == (last + 1) % WORD_BITS => {
            Ok((skipped, Some(bits)))
        }
        (Some(_), Some(_)) => disagrees(Column::Lsb),
        (None, _) if row.has(Column::Unit) && !rows.has(Column::Scale) => {
            let cause = "if it is the weight of a bit, name it `scale`; if it is a position, add a column `scale`";
            Err(rows.finding(row, Column::Lsb, cause))
        }
        (None, Some(bits)) if bits <= last + 1 || last + 1 == WORD_BITS => {
            Ok(((last + 1 + WORD_BITS - bits % WORD_BITS) % WORD_BITS, Some(bits)))
        }
        (None, _) => {
            Err(rows.finding(row, Column::Lsb, "it needs the msb; if it is the weight of a bit, name it `scale`"))
        }
    }
}
