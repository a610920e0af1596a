//! The parameter file.

use std::collections::{BTreeMap, BTreeSet};

use lib1553::{Data, Destination, Direction, ModeCode, Subaddress};
use mil1553_text::{parse_toml, printable, typed};
use serde::Deserialize;

use super::field::{Encoding, Field, WORD_BITS};
use super::layout::{Address, Layout, Source};
use super::{Definition, Parameters};

const VERSION: u32 = 1;
const TOP_BIT: i64 = WORD_BITS as i64 - 1;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(default)]
    parameter: Vec<Entry>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    name: String,
    channel: Option<i64>,
    rt: String,
    sa: Option<i64>,
    mode: Option<String>,
    direction: Option<String>,
    word: Option<i64>,
    msb: Option<i64>,
    bits: Option<i64>,
    word_order: Option<String>,
    #[serde(rename = "type")]
    kind: Option<String>,
    scale: Option<f64>,
    offset: Option<f64>,
    unit: Option<String>,
    min: Option<f64>,
    max: Option<f64>,
    #[serde(default)]
    states: BTreeMap<String, String>,
}

pub fn parse(text: &str) -> Result<Parameters, String> {
    let file: File = parse_toml(text, VERSION).map_err(|error| error.to_string())?;
    if file.parameter.is_empty() {
        return Err("no [[parameter]] in the file".into());
    }
    let (mut parameters, mut names) = (Parameters::default(), BTreeSet::new());
    for (index, entry) in file.parameter.iter().enumerate() {
        let located = |cause| format!("parameter {} ({}): {cause}", index + 1, printable(&entry.name));
        let parameter = entry.parameter().map_err(located)?;
        if !names.insert(parameter.name.clone()) {
            return Err(located("an earlier parameter has this name".into()));
        }
        let address = Address::alone(entry.source().map_err(located)?);
        let message = *parameters.by_address.entry(address).or_insert(parameters.layouts.len());
        if message == parameters.layouts.len() {
            parameters.layouts.push(Layout::new(None, address, None));
        }
        parameters.layouts[message].always.push(index);
        parameters.add_parameter(parameter);
    }
    Ok(parameters)
}

fn within(key: &str, value: i64, min: impl Into<i64>, max: impl Into<i64>) -> Result<i64, String> {
    let (min, max) = (min.into(), max.into());
    if (min..=max).contains(&value) {
        Ok(value)
    } else {
        Err(format!("{key} {value} is out of range ({min} to {max})"))
    }
}

/// Text that goes on to terminals, CSV and JSON.
fn label(key: &str, text: &str) -> Result<String, String> {
    let text = text.trim();
    if printable(text) == text { Ok(text.into()) } else { Err(format!("{key} has a control character")) }
}

fn keyword(text: Option<&str>) -> Option<String> {
    text.map(|text| text.trim().to_ascii_lowercase().replace(['-', ' '], "_"))
}

impl Entry {
    fn destination(&self) -> Result<Destination, String> {
        // As for the other keys, `5.0` stands for 5.
        let text = typed::real(&self.rt).map_or_else(|| self.rt.clone(), |number| number.to_string());
        text.parse().map_err(|cause| format!("rt: {cause}"))
    }

    fn source(&self) -> Result<Source, String> {
        let rt = self.destination()?.get();
        let parse = |text: &str| {
            text.parse().map_err(|_| format!("direction `{}` is not receive or transmit", printable(text)))
        };
        let given: Option<Direction> = self.direction.as_deref().map(parse).transpose()?;
        let (is_mode, number, direction) = match (self.sa, &self.mode) {
            (Some(sa), None) => {
                let sa = within("sa", sa, Subaddress::MIN.get(), Subaddress::MAX.get())?;
                (false, sa as u8, given.ok_or("direction is missing; give \"receive\" or \"transmit\"")?)
            }
            (None, Some(code)) => {
                let named = || lib1553::syntax::mode_code(code).map(|code| code.get().into());
                let code = typed::whole(code).map_or_else(named, Ok).map_err(|cause| format!("mode: {cause}"))?;
                let code = within("mode", code, ModeCode::TRANSMIT_VECTOR_WORD.get(), ModeCode::MAX.get())? as u8;
                (true, code, given.unwrap_or(ModeCode::new(code).map_err(|error| error.to_string())?.direction()))
            }
            _ => return Err("give either sa or mode".into()),
        };
        Ok(Source { rt, direction, is_mode, number })
    }

    fn field(&self) -> Result<Field, String> {
        let kind = keyword(self.kind.as_deref());
        let (encoding, widths): (_, &[u32]) = match kind.as_deref().unwrap_or("unsigned") {
            "unsigned" | "enum" | "enumeration" => (Encoding::Unsigned, &[]),
            "signed" => (Encoding::Signed, &[]),
            "bcd" => (Encoding::Bcd, &[]),
            "float" => (Encoding::Float, &[32, 64]),
            "float1750" => (Encoding::Float1750, &[32, 48]),
            other => {
                return Err(format!(
                    "type `{}` is not unsigned, signed, float, float1750, bcd or enum",
                    printable(other)
                ));
            }
        };
        let is_enumeration = kind.as_deref().map_or(!self.states.is_empty(), |kind| kind.starts_with("enum"));
        if is_enumeration == self.states.is_empty() {
            return Err("type \"enum\" and states go together, as in states = { 0 = \"off\", 1 = \"on\" }".into());
        }
        if is_enumeration && (self.scale.is_some() || self.offset.is_some()) {
            return Err("an enumeration has no scale or offset".into());
        }
        let msb = within("msb", self.msb.unwrap_or(TOP_BIT), 0, TOP_BIT)?;
        let usual = widths.first().map_or(msb + 1, |&bits| bits.into());
        let bits = within("bits", self.bits.unwrap_or(usual), 1, u64::BITS)? as u32;
        if let [short, long] = widths
            && !widths.contains(&bits)
        {
            return Err(format!("this type of float has {short} or {long} bits, not {bits}"));
        }
        let low_word_first = match keyword(self.word_order.as_deref()).as_deref() {
            None | Some("high_first") => false,
            Some("low_first") => true,
            Some(other) => return Err(format!("word_order `{}` is not high_first or low_first", printable(other))),
        };
        let room = if self.mode.is_some() { 1 } else { Data::CAPACITY };
        let word = self.word.or(self.mode.as_ref().and(Some(1))).ok_or("word is missing; the first data word is 1")?;
        let word = within("word", word, 1, room as i64)? as usize - 1;
        let field = Field { word, skipped: (TOP_BIT - msb) as u32, bits, low_word_first, encoding };
        if word + field.words() > room {
            return Err(format!("{bits} bits from word {} reach past word {room}", word + 1));
        }
        Ok(field)
    }

    fn states(&self, field: &Field) -> Result<BTreeMap<u64, String>, String> {
        let mut states = BTreeMap::new();
        for (key, name) in &self.states {
            let value = typed::whole::<u64>(key).filter(|&value| value <= field.mask());
            let value = value
                .ok_or_else(|| format!("state `{}` is not a number from 0 to {}", printable(key), field.mask()))?;
            if states.insert(value, label("a state", name)?).is_some() {
                return Err(format!("state {value} is named twice"));
            }
        }
        Ok(states)
    }

    fn parameter(&self) -> Result<Definition, String> {
        let name = Some(label("name", &self.name)?).filter(|name| !name.is_empty()).ok_or("name is empty")?;
        for (key, number) in [("scale", self.scale), ("offset", self.offset), ("min", self.min), ("max", self.max)] {
            if number.is_some_and(|number| !number.is_finite()) {
                return Err(format!("{key} is not a finite number"));
            }
        }
        if let Some((min, max)) = self.min.zip(self.max).filter(|(min, max)| min > max) {
            return Err(format!("min {min} is above max {max}"));
        }
        let field = self.field()?;
        let calibration = (self.scale.unwrap_or(1.0), self.offset.unwrap_or(0.0));
        Ok(Definition {
            name,
            unit: self.unit.as_deref().map(|unit| label("unit", unit)).transpose()?.filter(|unit| !unit.is_empty()),
            channel: self
                .channel
                .map(|channel| within("channel", channel, 0, u16::MAX))
                .transpose()?
                .map(|channel| channel as u16),
            states: self.states(&field)?,
            field,
            calibration: Some(calibration).filter(|&calibration| calibration != (1.0, 0.0)),
            min: self.min,
            max: self.max,
            checksum: None,
            pages: Vec::new(),
        })
    }
}
