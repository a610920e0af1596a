//! One named field, both ways between data words and its value.

#![allow(missing_docs, reason = "it is public only for interface tables, and hidden")]

use std::collections::BTreeMap;

use super::field::{self, Encoding, Field};
use super::{Alarm, Checksum, Reading, Value};

/// One named field.
#[derive(Debug, Clone, PartialEq)]
pub struct Parameter(pub(super) Definition);

/// All that is known of a parameter.
#[derive(Debug, Clone, PartialEq)]
pub struct Definition {
    pub name: String,
    pub unit: Option<String>,
    pub channel: Option<u16>,
    pub field: Field,
    /// Scale and offset, unless they are 1 and 0.
    pub calibration: Option<(f64, f64)>,
    pub min: Option<f64>,
    pub max: Option<f64>,
    pub states: BTreeMap<u64, String>,
    pub checksum: Option<Checksum>,
    /// The bits of its message's selector with which it is there; none means always.
    pub pages: Vec<u64>,
}

impl Parameter {
    /// Its name, which no other parameter of the file has.
    #[must_use]
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// The unit of its value.
    #[must_use]
    pub fn unit(&self) -> Option<&str> {
        self.0.unit.as_deref()
    }

    /// The least and the greatest value that raise no alarm, where it has them.
    #[must_use]
    pub fn limits(&self) -> [Option<f64>; 2] {
        [self.0.min, self.0.max]
    }

    #[doc(hidden)]
    #[must_use]
    pub fn definition(&self) -> &Definition {
        &self.0
    }

    #[doc(hidden)]
    #[must_use]
    pub fn read(&self, index: usize, data: &[u16]) -> Option<Reading<'_>> {
        let Definition { field, states, checksum, .. } = &self.0;
        let (raw, value) = match field.encoding {
            Encoding::Text => (0, field.extract_text(data)?),
            _ => field.extract(data).map(|raw| (raw, self.0.value_of(raw)))?,
        };
        let is_wrong = checksum.is_some_and(|checksum| raw != u64::from(checksum.of(data, field.word)));
        let alarm = if is_wrong { Some(Alarm::Invalid) } else { self.0.alarm(raw, value) };
        Some(Reading { parameter: self, index, raw, value, state: states.get(&raw).map(String::as_str), alarm })
    }
}

impl Definition {
    /// What the bits of a number stand for.
    #[inline]
    #[must_use]
    pub fn value_of(&self, raw: u64) -> Value {
        match (self.field.decode(raw), self.calibration) {
            (value, None) => value,
            (value, Some((scale, offset))) => {
                value.to_f64().map_or(Value::Invalid, |number| field::calibrate(number, scale, offset))
            }
        }
    }

    /// The bits whose value is nearest to a number, if the field reaches that far.
    #[must_use]
    pub fn raw_of(&self, value: Value) -> Option<u64> {
        match self.calibration {
            None => self.field.encode(value),
            Some((scale, offset)) => self.field.encode(Value::Real((value.to_f64()? - offset) / scale)),
        }
    }

    #[inline]
    #[must_use]
    pub fn alarm(&self, raw: u64, value: Value) -> Option<Alarm> {
        match value.to_f64() {
            None => (value == Value::Invalid).then_some(Alarm::Invalid),
            Some(_) if !self.states.is_empty() && !self.states.contains_key(&raw) => Some(Alarm::Invalid),
            Some(number) if self.min.is_some_and(|min| number < min) => Some(Alarm::Low),
            Some(number) if self.max.is_some_and(|max| number > max) => Some(Alarm::High),
            Some(_) => None,
        }
    }
}
