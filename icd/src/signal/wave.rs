//! Ramps, sines and noise.

use std::f64::consts::TAU;
use std::fmt;
use std::time::Duration;

use mil1553_capture::parameters::{Definition, Value};
use mil1553_text::typed;

use super::{Moment, fitted, without_unit};
use crate::error::quoted;
use crate::number::{Notation, written};

const USUAL_PERIOD: Duration = Duration::from_secs(10);

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Wave {
    shape: Shape,
    pub from: f64,
    pub to: f64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Shape {
    Ramp(Duration),
    Sine(Duration),
    Noise { seed: u64 },
}

impl Wave {
    pub fn parse(name: &str, arguments: &[&str], notation: Notation, parameter: &Definition) -> Result<Self, String> {
        let form = format!("{name}(FROM, TO, {})", if name == "noise" { "SEED" } else { "PERIOD" });
        let (from, to, last) = match (arguments, parameter.min.zip(parameter.max)) {
            ([], Some((min, max))) => (min, max, None),
            ([], None) => return Err(format!("write {form}, or give the parameter a `min` and a `max`")),
            ([from, to, rest @ ..], _) if rest.len() <= 1 => {
                let end = |text| notation.real(without_unit(text, parameter));
                (end(from)?, end(to)?, rest.first().map(|text| text.trim()))
            }
            _ => return Err(format!("write {form}; with decimal commas, put semicolons between them")),
        };
        for end in [from, to] {
            fitted(Value::Real(end), parameter)?;
        }
        let period = || match last {
            None => Ok(USUAL_PERIOD),
            Some(text) => typed::time(&text.replace(',', "."), typed::SECOND)
                .filter(|period| !period.is_zero())
                .ok_or_else(|| format!("{} is not a period, such as 10 s", quoted(text))),
        };
        let seed = |text: &str| typed::whole(text).ok_or_else(|| format!("{} is not a seed", quoted(text)));
        // Without a seed, two parameters still differ.
        let own_seed = || parameter.name.bytes().fold(0, |seed: u64, byte| seed.rotate_left(7) ^ u64::from(byte));
        let shape = match name {
            "ramp" => Shape::Ramp(period()?),
            "sine" => Shape::Sine(period()?),
            _ => Shape::Noise { seed: last.map(seed).transpose()?.unwrap_or_else(own_seed) },
        };
        Ok(Self { shape, from, to })
    }

    pub fn at(self, moment: Moment) -> f64 {
        let phase = |period: Duration| (moment.seconds / period.as_secs_f64()).fract();
        let share = match self.shape {
            Shape::Ramp(period) => phase(period),
            Shape::Sine(period) => (1.0 + (TAU * phase(period)).sin()) / 2.0,
            Shape::Noise { seed } => {
                let stream = fastrand::Rng::with_seed(seed).u64(..);
                fastrand::Rng::with_seed(fastrand::Rng::with_seed(stream ^ moment.count).u64(..)).f64()
            }
        };
        (self.from * (1.0 - share) + self.to * share).clamp(self.from.min(self.to), self.from.max(self.to))
    }
}

impl fmt::Display for Wave {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (from, to) = (written(self.from), written(self.to));
        match self.shape {
            Shape::Ramp(period) => write!(f, "ramp({from}, {to}, {} s)", period.as_secs_f64()),
            Shape::Sine(period) => write!(f, "sine({from}, {to}, {} s)", period.as_secs_f64()),
            Shape::Noise { seed } => write!(f, "noise({from}, {to}, {seed})"),
        }
    }
}
