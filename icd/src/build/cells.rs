//! What single cells can say.

use std::collections::BTreeMap;
use std::time::Duration;

use lib1553::{Direction, ModeCode};
use mil1553_capture::parameters::{Encoding, Value};
use mil1553_text::typed::{self, spells};

use crate::BitNumbering;
use crate::error::quoted;
use crate::number::{Notation, RANGE_MARKS};
use crate::read::key;

/// Of an address, a subaddress or a mode code.
const FIELD_BITS: usize = 5;
const MAX_LABEL_BYTES: usize = 128;
const RATES_HZ: std::ops::RangeInclusive<f64> = 1e-6..=1e5;
const NO_RATES: [&str; 8] =
    ["aperiodic", "acyclic", "async", "asynchronous", "on demand", "on request", "event", "once"];

/// Text that goes on to terminals, CSV and JSON. A cell's line breaks become spaces.
pub fn label(text: &str, _: Notation) -> Result<String, String> {
    let label = text.split_whitespace().collect::<Vec<_>>().join(" ");
    if label.contains(mil1553_text::acts_on_terminal) {
        Err(format!("{} has a control character", quoted(text)))
    } else if label.len() > MAX_LABEL_BYTES {
        Err(format!("{} is longer than the limit of {MAX_LABEL_BYTES} bytes", quoted(text)))
    } else if label.starts_with('=') && label.contains(|c: char| c.is_ascii_digit() || c == '(') {
        Err(format!("{} is a formula that has not been worked out; open the workbook and save it", quoted(text)))
    } else {
        Ok(label)
    }
}

/// Also as `9.0`, which is what a column with blanks becomes in some programs.
pub fn whole(text: &str, notation: Notation) -> Result<u32, String> {
    let number = notation.value(text).ok().and_then(Value::to_f64).filter(|number| number.fract() == 0.0);
    let number = number.and_then(|number| u32::try_from(number as i64).ok());
    number.ok_or_else(|| format!("{} is not a whole number", quoted(text)))
}

/// A field of a command, such as `9`, `RT 9`, or `01001` as the standard prints it.
pub fn numbered<T: std::str::FromStr<Err = lib1553::ValueError>>(text: &str, notation: Notation) -> Result<T, String> {
    let is_prefix = |start: &str| ["rt", "sa", "mc"].iter().any(|prefix| start.eq_ignore_ascii_case(prefix));
    let bare = text.split_at_checked(2).filter(|(start, _)| is_prefix(start)).map_or(text, |(_, rest)| rest);
    let binary = u32::from_str_radix(text, 2).ok().filter(|_| text.len() == FIELD_BITS);
    let number = binary.or_else(|| whole(bare.trim_start_matches([' ', '_']), notation).ok());
    let number = number.map(|number| number.to_string());
    number.as_deref().unwrap_or(text).parse().map_err(|cause| format!("{}: {cause}", quoted(text)))
}

/// By its number, its name in commands, or the longer one that the standard has.
pub fn mode_code(text: &str, notation: Notation) -> Result<ModeCode, String> {
    let name = key(text).replace("builtintest", "bit");
    let endings = ["", "word", "bit", "remoteterminal", "withoutdataword"];
    let named = endings.into_iter().find_map(|ending| name.strip_suffix(ending)?.parse().ok());
    match named {
        _ if text.contains(|c: char| c.is_ascii_digit()) => numbered(text, notation),
        Some(code) => Ok(code),
        None => lib1553::syntax::mode_code(text).map_err(|cause| format!("{}: {cause}", quoted(text))),
    }
}

/// What a `direction` cell says.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Way {
    Plain(Direction),
    RtToRt,
    Broadcast,
    Mode,
}

pub fn way(text: &str, _: Notation) -> Result<Way, String> {
    let letters = text.to_ascii_lowercase().replace(|c: char| !c.is_ascii_alphanumeric(), "");
    let letters = if text.contains(['<', '\u{2190}']) { String::new() } else { letters.replace("to", "") };
    Ok(match letters.as_str() {
        "t" | "tx" | "transmit" | "xmit" | "1" | "rtbc" | "rt2bc" => Way::Plain(Direction::Transmit),
        "r" | "rx" | "receive" | "rcv" | "0" | "bcrt" | "bc2rt" => Way::Plain(Direction::Receive),
        "rtrt" | "rt2rt" => Way::RtToRt,
        "broadcast" => Way::Broadcast,
        "mode" | "modecode" | "mc" => Way::Mode,
        _ => return Err(format!("{} is not T or R, as the terminal sees it, nor BC-RT, RT-BC or RT-RT", quoted(text))),
    })
}

/// In hertz; 0 for a message that is not scheduled.
pub fn rate(text: &str, notation: Notation) -> Result<f64, String> {
    if typed::time_with_unit(&text.replace(',', ".")).is_some() {
        return rate_of_period(text, notation, None);
    }
    let number = text.trim_end_matches(char::is_alphabetic);
    let has_unit = !number.is_empty() && text[number.len()..].eq_ignore_ascii_case("hz");
    if is_no_rate(text) { Ok(0.0) } else { checked(notation.real(if has_unit { number } else { text })?, text) }
}

/// The same from a period, whose `unit` the column may give.
pub fn rate_of_period(text: &str, notation: Notation, unit: Option<Duration>) -> Result<f64, String> {
    if is_no_rate(text) {
        return Ok(0.0);
    }
    let number = text.trim_end_matches(char::is_alphabetic);
    let unit = if number == text { unit } else { typed::unit(&text[number.len()..]) };
    let unit = unit.ok_or_else(|| format!("{} needs a unit of time, such as ms", quoted(text)))?;
    let periods = notation.real(number)?;
    checked(if periods == 0.0 { 0.0 } else { typed::SECOND.div_duration_f64(unit) / periods }, text)
}

fn is_no_rate(text: &str) -> bool {
    NO_RATES.iter().any(|name| spells(text, name))
}

fn checked(hz: f64, text: &str) -> Result<f64, String> {
    let (least, most) = RATES_HZ.into_inner();
    let is_possible = hz == 0.0 || RATES_HZ.contains(&hz);
    if is_possible { Ok(hz) } else { Err(format!("{} is not 0, nor {least} to {most} Hz", quoted(text))) }
}

/// What a `type` cell says: the encoding, and the width if its name has one.
pub fn encoding(text: &str, _: Notation) -> Result<(Encoding, Option<u32>), String> {
    let name = text.to_ascii_lowercase().replace(|c: char| !c.is_ascii_alphanumeric(), "");
    let name = name.strip_suffix("t").filter(|rest| rest.ends_with(|c: char| c.is_ascii_digit())).unwrap_or(&name);
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
    let width = name[stem.len()..].parse().ok();
    Ok(match (name, stem) {
        ("float1750" | "1750" | "1750a" | "milstd1750a" | "mil1750a" | "float1750a", _) => (Encoding::Float1750, None),
        ("ieee754" | "single", _) => (Encoding::Float, None),
        ("double", _) => (Encoding::Float, Some(u64::BITS)),
        ("bool" | "boolean" | "flag" | "bit", _) => (Encoding::Unsigned, Some(1)),
        (_, "unsigned" | "unsignedint" | "unsignedinteger" | "uint" | "u" | "enum" | "enumeration" | "enumerated")
        | ("discrete", _) => (Encoding::Unsigned, width),
        (_, "signed" | "signedint" | "signedinteger" | "int" | "sint" | "i" | "s")
        | ("twoscomplement" | "2scomplement" | "2scomp" | "2c" | "bnr", _) => (Encoding::Signed, width),
        (_, "float" | "real" | "f") => (Encoding::Float, width),
        ("bcd", _) => (Encoding::Bcd, None),
        ("text" | "ascii" | "string" | "char", _) => (Encoding::Text, None),
        _ => return Err(format!("{} is not unsigned, signed, float, float1750, bcd, enum or text", quoted(text))),
    })
}

pub fn is_low_word_first(text: &str, _: Notation) -> Result<bool, String> {
    let orders = [("high_first", false), ("msw_first", false), ("low_first", true), ("lsw_first", true)];
    let found = orders.into_iter().find(|(name, _)| spells(text, name));
    found.map(|(_, is_low)| is_low).ok_or_else(|| format!("{} is not high_first or low_first", quoted(text)))
}

/// The two ends of `15-8`, `15..8` or `15:8`.
pub fn range(text: &str, notation: Notation) -> Option<(u32, u32)> {
    let (first, last) = RANGE_MARKS.into_iter().find_map(|mark| text.split_once(mark))?;
    whole(first, notation).ok().zip(whole(last, notation).ok())
}

/// How many bits of the word come before a bit or a range of bits, and the width of the range.
pub fn position(text: &str, notation: Notation, numbering: BitNumbering) -> Result<(u32, Option<u32>), String> {
    let (first, last) = numbering.ends();
    let before = |bit| {
        let hint = "for another numbering, give --bit-numbering";
        numbering
            .bits_before(bit)
            .ok_or_else(|| format!("there is no bit {bit}: bits go from {first} to {last}; {hint}"))
    };
    match range(text, notation) {
        Some((one, other)) => Ok((before(one)?.min(before(other)?), Some(one.abs_diff(other) + 1))),
        None => Ok((before(whole(text, notation)?)?, None)),
    }
}

/// `0=up;1=moving`, or the same with commas, bars, colons or a line each. The field has `bits`.
pub fn states(text: &str, notation: Notation, bits: u32) -> Result<BTreeMap<u64, String>, String> {
    let separator = ['\n', ';', '|'].into_iter().find(|&mark| text.contains(mark)).unwrap_or(',');
    let items = text.split(separator).map(|item| item.trim().trim_end_matches([';', ',']));
    let items = items.filter(|item| !item.is_empty());
    let is_binary = are_binary(items.clone().filter_map(|item| Some(item.split_once(['=', ':'])?.0.trim())), bits)?;
    let mut states = BTreeMap::new();
    for item in items {
        let refusal = || format!("{} is not a number and a name, as in 0=off;1=on", quoted(item));
        let (number, name) = item.split_once(['=', ':']).ok_or_else(refusal)?;
        let number = if is_binary { u64::from_str_radix(number.trim(), 2).ok() } else { typed::whole(number) };
        let (number, name) = (number.ok_or_else(refusal)?, label(name, notation)?);
        let has_another = name
            .split([' ', ',', ';'])
            .skip(1)
            .any(|word| word.split_once('=').is_some_and(|(number, _)| typed::whole::<u64>(number).is_some()));
        if name.is_empty() || has_another {
            return Err(refusal());
        }
        if states.insert(number, name).is_some() {
            return Err(format!("state {number} is named twice"));
        }
    }
    Ok(states)
}

/// Numbers of only 0 and 1 that are padded with zeros are binary, if each has a digit for each bit.
fn are_binary<'a>(mut numbers: impl Iterator<Item = &'a str> + Clone, bits: u32) -> Result<bool, String> {
    let has_other_digits = numbers.clone().any(|number| !number.bytes().all(|digit| matches!(digit, b'0' | b'1')));
    let is_padded = numbers.clone().any(|number| number.len() > 1 && number.starts_with('0'));
    match numbers.clone().find(|number| number.trim_start_matches('0').len() > 1) {
        Some(_) if has_other_digits || !is_padded => Ok(false),
        Some(_) if numbers.all(|number| number.len() == bits as usize) => Ok(true),
        Some(number) => {
            Err(format!("{} may be binary or decimal; write 0b before it, or no leading zeros", quoted(number)))
        }
        None => Ok(false),
    }
}
