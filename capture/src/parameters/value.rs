//! What a parameter reads as.

use std::fmt;

use lib1553::Data;

use super::Parameter;

/// A number in engineering units, or text.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// A whole number without scale or offset, exact to 64 bits.
    Integer(i128),
    /// Any other finite number.
    Real(f64),
    /// A BCD digit above 9, a float that is infinite or not a number, or text that is not printable ASCII.
    Invalid,
    /// Characters.
    Text(Text),
}

impl Value {
    /// The nearest float, if it is a number.
    #[must_use]
    pub fn to_f64(self) -> Option<f64> {
        match self {
            Self::Integer(number) => Some(number as f64),
            Self::Real(number) => Some(number),
            Self::Invalid | Self::Text(_) => None,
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
            Self::Text(text) => f.write_str(text.as_str()),
        }
    }
}

/// Printable ASCII, as much as a message holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Text {
    characters: [u8; Self::CAPACITY],
    len: u8,
}

impl Text {
    const CAPACITY: usize = Data::CAPACITY * size_of::<u16>();

    /// `None` if it is too long, or has another character. Spaces at the end are padding.
    #[must_use]
    pub fn new(text: &str) -> Option<Self> {
        Self::from_octets(text.trim_end_matches(' ').bytes())
    }

    pub(super) fn from_octets(octets: impl Iterator<Item = u8>) -> Option<Self> {
        let mut text = Self { characters: [0; Self::CAPACITY], len: 0 };
        for (index, octet) in octets.enumerate() {
            *text.characters.get_mut(index)? = octet;
            match octet {
                b' ' => {}
                _ if octet.is_ascii_graphic() => text.len = index as u8 + 1,
                _ => return None,
            }
        }
        text.characters[text.len.into()..].fill(0);
        Some(text)
    }

    /// Its characters.
    #[must_use]
    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.characters[..self.len.into()]).unwrap_or_default()
    }
}

impl fmt::Debug for Text {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self.as_str(), f)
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
    /// It is [`Value::Invalid`], no state of an enumeration, or a wrong checksum.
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
    /// The bits of the field; 0 for text.
    pub raw: u64,
    /// What they stand for.
    pub value: Value,
    /// The name that an enumeration has for them.
    pub state: Option<&'a str>,
    /// What is wrong with it.
    pub alarm: Option<Alarm>,
}

impl Reading<'_> {
    /// For example `pitch = 34 deg [high]`.
    #[must_use]
    pub fn with_name(&self) -> impl fmt::Display {
        Named(self)
    }
}

impl fmt::Display for Reading<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.state, self.value, self.parameter.unit()) {
            (Some(state), ..) => f.write_str(state),
            (None, Value::Text(text), _) => write!(f, "{text:?}"),
            (None, value, Some(unit)) => write!(f, "{value} {unit}"),
            (None, value, None) => value.fmt(f),
        }
    }
}

struct Named<'a>(&'a Reading<'a>);

impl fmt::Display for Named<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} = {}", self.0.parameter.name(), self.0)?;
        self.0.alarm.map_or(Ok(()), |alarm| write!(f, " [{}]", alarm.name()))
    }
}

impl serde::Serialize for Value {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match *self {
            Self::Integer(number) => match i64::try_from(number) {
                Ok(number) => serializer.serialize_i64(number),
                Err(_) => serializer.serialize_u64(number as u64),
            },
            Self::Real(number) => serializer.serialize_f64(number),
            Self::Invalid => serializer.serialize_none(),
            Self::Text(text) => serializer.serialize_str(text.as_str()),
        }
    }
}

impl serde::Serialize for Reading<'_> {
    /// With the fields that [`Format::Json`](crate::Format::Json) gives it.
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(serde::Serialize)]
        struct Fields<'a> {
            name: &'a str,
            value: Value,
            state: Option<&'a str>,
            unit: Option<&'a str>,
            alarm: Option<&'static str>,
            raw: u64,
        }
        let Self { parameter, raw, value, state, alarm, .. } = *self;
        Fields { name: parameter.name(), value, state, unit: parameter.unit(), alarm: alarm.map(Alarm::name), raw }
            .serialize(serializer)
    }
}
