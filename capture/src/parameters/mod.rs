//! Named bit fields of messages, and their engineering values.
//!
//! ```
//! use lib1553::Bus;
//! use mil1553_capture::{Record, parameters::Parameters};
//!
//! let parameters: Parameters = r#"
//!     [[parameter]]
//!     name = "pitch"
//!     rt = 5
//!     sa = 1
//!     direction = "transmit"
//!     word = 1
//!     type = "signed"
//!     scale = 0.01
//!     unit = "deg"
//! "#.parse()?;
//! let record = Record::new(0, Bus::A, &[0x2C21, 0x2800, 0xFF06]);
//! assert_eq!(parameters.readings(&record).next().unwrap().to_string(), "-2.5 deg");
//! # Ok::<(), mil1553_capture::SyntaxError>(())
//! ```

mod field;
mod file;

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use lib1553::{Command, Direction, Operation};

use crate::{Record, SyntaxError};
use field::Field;

/// The messages that carry a parameter, whatever their word count.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Source {
    rt: u8,
    direction: Direction,
    is_mode: bool,
    /// The subaddress or the mode code.
    number: u8,
}

impl From<Command> for Source {
    fn from(command: Command) -> Self {
        let (is_mode, number) = match command.operation() {
            Operation::Data(subaddress, _) => (false, subaddress.get()),
            Operation::Mode(code) => (true, code.get()),
        };
        Self { rt: command.destination().get(), direction: command.direction(), is_mode, number }
    }
}

/// One named field.
#[derive(Debug, Clone, PartialEq)]
pub struct Parameter {
    name: String,
    unit: Option<String>,
    channel: Option<u16>,
    field: Field,
    /// Scale and offset, unless they are 1 and 0.
    calibration: Option<(f64, f64)>,
    min: Option<f64>,
    max: Option<f64>,
    states: BTreeMap<u64, String>,
}

impl Parameter {
    /// Its name, which no other parameter of the file has.
    #[must_use]
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The unit of its value.
    #[must_use]
    pub fn unit(&self) -> Option<&str> {
        self.unit.as_deref()
    }

    fn read(&self, index: usize, data: &[u16]) -> Option<Reading<'_>> {
        let raw = self.field.extract(data)?;
        let value = match (self.field.decode(raw), self.calibration) {
            (value, None) => value,
            (value, Some((scale, offset))) => {
                value.to_f64().map_or(Value::Invalid, |number| field::calibrate(number, scale, offset))
            }
        };
        let state = self.states.get(&raw).map(String::as_str);
        let alarm = match value.to_f64() {
            None => Some(Alarm::Invalid),
            Some(_) if state.is_none() && !self.states.is_empty() => Some(Alarm::Invalid),
            Some(number) if self.min.is_some_and(|min| number < min) => Some(Alarm::Low),
            Some(number) if self.max.is_some_and(|max| number > max) => Some(Alarm::High),
            Some(_) => None,
        };
        Some(Reading { parameter: self, index, raw, value, state, alarm })
    }
}

/// A number in engineering units.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// A whole number without scale or offset, exact to 64 bits.
    Integer(i128),
    /// Any other finite number.
    Real(f64),
    /// A BCD digit above 9, or a float that is infinite or not a number.
    Invalid,
}

impl Value {
    /// The nearest float, unless it is invalid.
    #[must_use]
    pub fn to_f64(self) -> Option<f64> {
        match self {
            Self::Integer(number) => Some(number as f64),
            Self::Real(number) => Some(number),
            Self::Invalid => None,
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Integer(number) => write!(f, "{number}"),
            Self::Real(number) if number == 0.0 || (1e-5..1e15).contains(&number.abs()) => write!(f, "{number}"),
            Self::Real(number) => write!(f, "{number:e}"),
            Self::Invalid => f.write_str("?"),
        }
    }
}

/// What is wrong with a value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Alarm {
    /// It is below the parameter's `min`.
    Low,
    /// It is above the parameter's `max`.
    High,
    /// It is [`Value::Invalid`], or no state of an enumeration.
    Invalid,
}

impl Alarm {
    /// `low`, `high` or `invalid`.
    #[must_use]
    pub fn name(self) -> &'static str {
        match self {
            Self::Low => "low",
            Self::High => "high",
            Self::Invalid => "invalid",
        }
    }
}

/// A parameter's value in one message. It prints as its state, or as its value and unit.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Reading<'a> {
    /// Whose value it is.
    pub parameter: &'a Parameter,
    /// The parameter's place in the file, from 0.
    pub index: usize,
    /// The bits of the field.
    pub raw: u64,
    /// The number that they stand for.
    pub value: Value,
    /// The name that an enumeration has for them.
    pub state: Option<&'a str>,
    /// What is wrong with it.
    pub alarm: Option<Alarm>,
}

impl fmt::Display for Reading<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.state, self.parameter.unit()) {
            (Some(state), _) => f.write_str(state),
            (None, Some(unit)) => write!(f, "{} {unit}", self.value),
            (None, None) => self.value.fmt(f),
        }
    }
}

/// The parameters of one file, which is parsed from TOML with [`str::parse`].
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Parameters {
    all: Vec<Parameter>,
    by_source: BTreeMap<Source, Vec<usize>>,
}

impl Parameters {
    /// Every parameter, in the order of the file.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Parameter> {
        self.all.iter()
    }

    /// The values in a message. One with an error has none, and a short one lacks those past its end.
    pub fn readings<'a, 'r>(&'a self, record: &Record<'r>) -> impl Iterator<Item = Reading<'a>> + use<'a, 'r> {
        let parts = if record.errors.is_empty() { record.parts() } else { None };
        let (data, channel) = (parts.map_or(&[][..], |parts| parts.data), record.channel);
        let commands = parts.map_or([None; 2], |parts| [Some(parts.command), parts.transmit_command]);
        (commands.into_iter().flatten())
            .filter_map(|command| self.by_source.get(&command.into()))
            .flatten()
            .map(|&index| (index, &self.all[index]))
            .filter(move |(_, parameter)| parameter.channel.is_none_or(|wanted| wanted == channel))
            .filter_map(move |(index, parameter)| parameter.read(index, data))
    }
}

impl FromStr for Parameters {
    type Err = SyntaxError;

    fn from_str(text: &str) -> Result<Self, SyntaxError> {
        file::parse(text).map_err(SyntaxError)
    }
}
