//! What a parameter carries when we play its sender.

mod wave;

use mil1553_capture::parameters::{Checksum, Definition, Encoding, Text, Value, WORD_BITS};
use mil1553_text::typed::{self, spells};

use self::wave::Wave;
use crate::error::quoted;
use crate::number::Notation;

/// Every kind of float holds the whole numbers below this.
const FLOAT_COUNTS: u64 = 1 << 23;
const CHECKSUMS: [(&str, Checksum); 3] = [("sum", Checksum::Sum), ("xor", Checksum::Xor), ("crc", Checksum::Crc)];

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Signal {
    /// No value was given, so its bits are zero.
    Zero,
    /// Its bits stay as they were given in words.
    Kept,
    Bits(u64),
    Text(Text),
    Counter,
    Wave(Wave),
    Checksum(Checksum),
}

/// Which of a message's transmissions a value is for.
#[derive(Debug, Clone, Copy)]
pub struct Moment {
    pub count: u64,
    pub seconds: f64,
}

impl Signal {
    /// An error says why `text` does not fit, without the parameter's name.
    pub fn parse(text: &str, notation: Notation, parameter: &Definition) -> Result<Self, String> {
        if parameter.field.encoding == Encoding::Text {
            return characters(text, parameter);
        }
        if let Some(raw) = state(text, parameter) {
            return Ok(Self::Bits(raw));
        }
        let (name, arguments) = match text.split_once('(') {
            Some((name, rest)) => (name, rest.trim_end().strip_suffix(')').unwrap_or(rest)),
            None => (text, ""),
        };
        let arguments: Vec<_> = arguments.split(if arguments.contains(';') { ';' } else { ',' }).collect();
        let arguments = if matches!(arguments[..], [only] if only.trim().is_empty()) { &[] } else { &arguments[..] };
        match name.trim().to_ascii_lowercase().as_str() {
            "counter" if arguments.is_empty() => Ok(Self::Counter),
            "counter" => Err("a counter takes no arguments; `min` and `max` bound it".into()),
            name @ ("ramp" | "sine" | "noise") => Wave::parse(name, arguments, notation, parameter).map(Self::Wave),
            "checksum" => checksum(arguments, parameter),
            _ => bits(text, notation, parameter).map(Self::Bits),
        }
    }

    pub fn is_changing(&self) -> bool {
        matches!(self, Self::Counter | Self::Wave(_))
    }

    /// Puts its value into `data`. A counter that is a message's selector goes through `pages`.
    pub fn write(&self, parameter: &Definition, pages: &[u64], moment: Moment, data: &mut [u16]) {
        let field = &parameter.field;
        let raw = match *self {
            Self::Kept => return,
            Self::Text(text) => return field.insert_text(data, &text),
            Self::Zero if field.encoding == Encoding::Text => {
                return Text::new("").iter().for_each(|empty| field.insert_text(data, empty));
            }
            Self::Zero => Some(0),
            Self::Bits(raw) => Some(raw),
            Self::Counter if pages.is_empty() => counted(parameter, moment.count),
            Self::Counter => Some(pages[(moment.count % pages.len() as u64) as usize]),
            Self::Wave(wave) => parameter.raw_of(Value::Real(wave.at(moment))),
            Self::Checksum(checksum) => Some(checksum.of(data, field.word).into()),
        };
        // Both ends of a wave fit, and so does every count.
        field.insert(data, raw.unwrap_or_default());
    }

    /// Text that parses to it again; none for a value that was not given.
    pub fn written(&self, parameter: &Definition) -> Option<String> {
        Some(match *self {
            Self::Zero | Self::Kept => return None,
            Self::Bits(raw) => {
                parameter.states.get(&raw).cloned().unwrap_or_else(|| parameter.value_of(raw).to_string())
            }
            Self::Text(text) => format!("\"{}\"", text.as_str()),
            Self::Counter => "counter".into(),
            Self::Wave(wave) => wave.to_string(),
            Self::Checksum(checksum) => format!("checksum({})", CHECKSUMS.iter().find(|known| known.1 == checksum)?.0),
        })
    }

    /// A remark, if it will raise an alarm.
    pub fn alarm(&self, parameter: &Definition) -> Option<String> {
        let ends = match *self {
            Self::Bits(raw) => [Some(raw); 2],
            Self::Wave(wave) => [wave.from, wave.to].map(|end| parameter.raw_of(Value::Real(end))),
            _ => return None,
        };
        let alarm = ends.into_iter().flatten().find_map(|raw| parameter.alarm(raw, parameter.value_of(raw)))?;
        Some(format!("{} = {} will raise the alarm `{}`", parameter.name, self.written(parameter)?, alarm.name()))
    }
}

fn characters(text: &str, parameter: &Definition) -> Result<Signal, String> {
    let text = text.strip_prefix('"').and_then(|inner| inner.strip_suffix('"')).unwrap_or(text);
    let room = (parameter.field.bits / u8::BITS) as usize;
    let fitting = Text::new(text).filter(|text| text.as_str().len() <= room);
    fitting
        .map(Signal::Text)
        .ok_or_else(|| format!("{} does not fit {room} characters of printable ASCII", quoted(text)))
}

fn state(text: &str, parameter: &Definition) -> Option<u64> {
    let named =
        |is_it: &dyn Fn(&str) -> bool| parameter.states.iter().find(|(_, name)| is_it(name)).map(|(&raw, _)| raw);
    let alike = || named(&|name| spells(text, name)).filter(|_| typed::real(text).is_none());
    let truth = || ["false", "true"].iter().position(|name| spells(text, name)).filter(|_| parameter.field.bits == 1);
    named(&|name| name == text.trim()).or_else(alike).or_else(|| truth().map(|bit| bit as u64))
}

/// The bits of a state or a number, which may have the parameter's unit after it.
pub fn bits(text: &str, notation: Notation, parameter: &Definition) -> Result<u64, String> {
    if let Some(raw) = state(text, parameter) {
        return Ok(raw);
    }
    let value = notation.value(without_unit(text, parameter)).map_err(|cause| {
        let states: Vec<_> = parameter.states.values().map(String::as_str).collect();
        if states.is_empty() { cause } else { format!("{} is not one of {}", quoted(text), states.join(", ")) }
    })?;
    let is_fraction = value.to_f64().is_some_and(|number| number.fract() != 0.0);
    if is_fraction && !parameter.states.is_empty() {
        return Err(format!("{value} is not the number of a state"));
    }
    fitted(value, parameter)
}

pub fn without_unit<'a>(text: &'a str, parameter: &Definition) -> &'a str {
    let is_number = typed::real(text).is_some();
    parameter.unit.as_deref().filter(|_| !is_number).and_then(|unit| text.trim().strip_suffix(unit)).unwrap_or(text)
}

fn fitted(value: Value, parameter: &Definition) -> Result<u64, String> {
    parameter.raw_of(value).ok_or_else(|| format!("{value} does not fit: {}", reach(parameter)))
}

/// For example `its 16 bits hold -327.68 to 327.67`.
pub fn reach(parameter: &Definition) -> String {
    let field = &parameter.field;
    let end = |number: i128| field.encode(Value::Integer(number)).map_or(Value::Invalid, |raw| parameter.value_of(raw));
    let Some(numbers) = field.whole_numbers() else { return format!("it is a float of {} bits", field.bits) };
    let mut ends = [*numbers.start(), *numbers.end()].map(end);
    ends.sort_by(|a, b| a.to_f64().unwrap_or_default().total_cmp(&b.to_f64().unwrap_or_default()));
    let bits = if field.bits == 1 { "bit holds".into() } else { format!("{} bits hold", field.bits) };
    format!("its {bits} {} to {}", ends[0], ends[1])
}

fn checksum(arguments: &[&str], parameter: &Definition) -> Result<Signal, String> {
    let found = match arguments {
        [] => CHECKSUMS.first(),
        [given] => CHECKSUMS.iter().find(|(name, _)| spells(given, name)),
        _ => None,
    };
    let &(_, checksum) = found.ok_or("a checksum is checksum(sum), checksum(xor) or checksum(crc)")?;
    if parameter.field.skipped > 0 || parameter.field.bits != WORD_BITS {
        return Err("a checksum takes one whole word".into());
    }
    Ok(Signal::Checksum(checksum))
}

/// A counter goes through the states, or else in steps of one bit from 0, round within the limits.
fn counted(parameter: &Definition, count: u64) -> Option<u64> {
    if !parameter.states.is_empty() {
        return parameter.states.keys().nth((count % parameter.states.len() as u64) as usize).copied();
    }
    let field = &parameter.field;
    let (mut least, mut most) = field.whole_numbers().map_or((0, FLOAT_COUNTS as i128 - 1), |all| all.into_inner());
    let (scale, offset) = parameter.calibration.unwrap_or((1.0, 0.0));
    let is_alarm = |number| {
        field.encode(Value::Integer(number)).is_some_and(|raw| parameter.alarm(raw, parameter.value_of(raw)).is_some())
    };
    let (first, last) = if scale > 0.0 { (parameter.min, parameter.max) } else { (parameter.max, parameter.min) };
    let nearest = |limit: f64| ((limit - offset) / scale).round() as i128;
    if let Some(number) = first.map(nearest) {
        least = number.saturating_add(is_alarm(number).into()).clamp(least, most);
    }
    if let Some(number) = last.map(nearest) {
        most = number.saturating_sub(is_alarm(number).into()).clamp(least, most);
    }
    let start = if (least..=most).contains(&0) { 0 } else { least };
    field.encode(Value::Integer(least + (start - least + i128::from(count)) % (most - least + 1)))
}
