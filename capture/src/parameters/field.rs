//! Between data words and bits, and between bits and a number.

#![allow(missing_docs, reason = "it is public only for interface tables, and hidden")]

use std::ops::RangeInclusive;

use super::{Text, Value};

pub const WORD_BITS: u32 = u16::BITS;
/// The decimal digits that every `f64` holds.
const SURE_DIGITS: i32 = f64::DIGITS as i32;
/// The greatest power of ten that an `f64` holds exactly.
const EXACT_POWER: i32 = 22;
const DIGIT_BITS: u32 = 4;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Encoding {
    Unsigned,
    Signed,
    /// IEEE 754, of 32 or 64 bits.
    Float,
    /// MIL-STD-1750A, of 32 or 48 bits.
    Float1750,
    Bcd,
    /// A character in each octet, from an octet's border on.
    Text,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Field {
    /// The first data word that it touches, from 0.
    pub word: usize,
    /// The bits before it in its most significant word.
    pub skipped: u32,
    /// From 1 to 64; text may have more.
    pub bits: u32,
    pub low_word_first: bool,
    pub encoding: Encoding,
}

impl Field {
    pub fn words(&self) -> usize {
        (self.skipped + self.bits).div_ceil(WORD_BITS) as usize
    }

    pub fn mask(&self) -> u64 {
        u64::MAX >> (u64::BITS - self.bits)
    }

    pub fn extract(&self, data: &[u16]) -> Option<u64> {
        let words = data.get(self.word..self.word + self.words())?;
        let join = |joined: u128, &word| joined << WORD_BITS | u128::from(word);
        let joined = if self.low_word_first { words.iter().rfold(0, join) } else { words.iter().fold(0, join) };
        Some((joined >> (words.len() as u32 * WORD_BITS - self.skipped - self.bits)) as u64 & self.mask())
    }

    /// Changes no other bit, and nothing if `data` is too short.
    pub fn insert(&self, data: &mut [u16], raw: u64) {
        let Some(words) = data.get_mut(self.word..self.word + self.words()) else { return };
        let (last, shift) = (words.len() - 1, words.len() as u32 * WORD_BITS - self.skipped - self.bits);
        let [mask, bits] = [self.mask(), raw & self.mask()].map(|bits| u128::from(bits) << shift);
        for (index, word) in words.iter_mut().enumerate() {
            let below = WORD_BITS * if self.low_word_first { index } else { last - index } as u32;
            *word = *word & !(mask >> below) as u16 | (bits >> below) as u16;
        }
    }

    /// The fields of its characters.
    fn octets(&self) -> impl Iterator<Item = Self> + use<> {
        let first = self.word as u32 * WORD_BITS + self.skipped;
        (first..first + self.bits).step_by(u8::BITS as usize).map(|bit| Self {
            word: (bit / WORD_BITS) as usize,
            skipped: bit % WORD_BITS,
            bits: u8::BITS,
            low_word_first: false,
            encoding: Encoding::Unsigned,
        })
    }

    /// Text ends at a zero octet.
    pub fn extract_text(&self, data: &[u16]) -> Option<Value> {
        data.get(self.word + self.words() - 1)?;
        let octets = self.octets().map_while(|octet| octet.extract(data).filter(|&raw| raw != 0));
        Some(Text::from_octets(octets.map(|raw| raw as u8)).map_or(Value::Invalid, Value::Text))
    }

    /// Zero octets fill the rest.
    pub fn insert_text(&self, data: &mut [u16], text: &Text) {
        let characters = text.as_str().bytes().chain(std::iter::repeat(0));
        self.octets().zip(characters).for_each(|(octet, character)| octet.insert(data, character.into()));
    }

    /// Sets each of its bits.
    pub fn fill(&self, data: &mut [u16]) {
        match self.encoding {
            Encoding::Text => self.octets().for_each(|octet| octet.insert(data, u64::MAX)),
            _ => self.insert(data, u64::MAX),
        }
    }

    /// The numbers that it holds, if they are whole.
    pub fn whole_numbers(&self) -> Option<RangeInclusive<i128>> {
        Some(match self.encoding {
            Encoding::Unsigned => 0..=self.mask().into(),
            Encoding::Signed => -1 << (self.bits - 1)..=(1 << (self.bits - 1)) - 1,
            Encoding::Bcd => 0..=(1 << (self.bits % DIGIT_BITS)) * 10_i128.pow(self.bits / DIGIT_BITS) - 1,
            Encoding::Float | Encoding::Float1750 | Encoding::Text => return None,
        })
    }

    /// The bits of the nearest number that it holds, unless `value` is beyond them all.
    pub fn encode(&self, value: Value) -> Option<u64> {
        let number = value.to_f64().filter(|number| number.is_finite())?;
        let whole = || {
            let nearest = if let Value::Integer(exact) = value { exact } else { number.round() as i128 };
            self.whole_numbers()?.contains(&nearest).then_some(nearest)
        };
        match self.encoding {
            Encoding::Unsigned | Encoding::Signed => Some(whole()? as u64 & self.mask()),
            Encoding::Bcd => {
                let whole = whole()?;
                let digit = |place| ((whole / 10_i128.pow(place) % 10) as u64) << (DIGIT_BITS * place);
                Some((0..self.bits.div_ceil(DIGIT_BITS)).map(digit).sum())
            }
            Encoding::Float if self.bits == u32::BITS => {
                Some(number as f32).filter(|short| short.is_finite()).map(|short| short.to_bits().into())
            }
            Encoding::Float => Some(number.to_bits()),
            Encoding::Float1750 => self.encode_1750(number),
            Encoding::Text => None,
        }
    }

    /// The mantissa is normalised: from 1/2 to below 1, or from -1 to below -1/2.
    fn encode_1750(&self, number: f64) -> Option<u64> {
        let (extra, mantissa_bits) = (self.bits - u32::BITS, self.bits - u8::BITS);
        let one = 2f64.powi(mantissa_bits as i32 - 1);
        // The logarithm may be rounded either way, so the search starts below it.
        let least = (number.abs().log2().floor() - 1.0).max(i8::MIN.into()) as i32;
        let (mantissa, exponent) = (least..=i8::MAX.into())
            .map(|exponent| ((number * one / 2f64.powi(exponent)).round(), exponent))
            .find(|(mantissa, _)| (-one..one).contains(mantissa))?;
        if mantissa == 0.0 {
            return Some(0);
        }
        let mantissa = mantissa as i64 as u64;
        let raw = mantissa >> extra << (extra + u8::BITS) | u64::from(exponent as u8) << extra;
        Some((raw | mantissa & ((1 << extra) - 1)) & self.mask())
    }

    pub fn decode(&self, raw: u64) -> Value {
        match self.encoding {
            Encoding::Text => Value::Invalid,
            Encoding::Unsigned => Value::Integer(raw.into()),
            Encoding::Signed => Value::Integer(signed(raw, self.bits).into()),
            Encoding::Float if self.bits == u32::BITS => real(shortest(f32::from_bits(raw as u32))),
            Encoding::Float => real(f64::from_bits(raw)),
            Encoding::Float1750 => {
                // 24 bits of mantissa, 8 of exponent, and in the long form 16 more of mantissa.
                let extra = self.bits - u32::BITS;
                let exponent = signed(raw >> extra, u8::BITS) as i32;
                let mantissa = raw >> (extra + u8::BITS) << extra | raw & ((1 << extra) - 1);
                let mantissa_bits = self.bits - u8::BITS;
                real(signed(mantissa, mantissa_bits) as f64 * 2f64.powi(exponent + 1 - mantissa_bits as i32))
            }
            Encoding::Bcd => (0..self.bits.div_ceil(DIGIT_BITS))
                .rev()
                .map(|place| i128::from(raw >> (DIGIT_BITS * place) & 0xF))
                .try_fold(0, |number, digit| (digit < 10).then_some(number * 10 + digit))
                .map_or(Value::Invalid, Value::Integer),
        }
    }
}

/// The low `bits` of `raw` in two's complement.
fn signed(raw: u64, bits: u32) -> i64 {
    (raw << (u64::BITS - bits)) as i64 >> (u64::BITS - bits)
}

fn real(number: f64) -> Value {
    if number.is_finite() { Value::Real(number) } else { Value::Invalid }
}

/// `number` to as many significant digits of `magnitude`, where a power of ten can do that exactly.
fn round(number: f64, magnitude: f64, digits: i32) -> f64 {
    let places = (digits - 1).saturating_sub(magnitude.abs().log10().floor() as i32);
    let power = 10f64.powi(places.saturating_abs());
    match places {
        0..=EXACT_POWER => (number * power).round() / power,
        ..0 if places >= -EXACT_POWER => (number / power).round() * power,
        _ => number,
    }
}

/// The decimal that was meant: 0.1, not 0.10000000149011612.
fn shortest(number: f32) -> f64 {
    let exact = f64::from(number);
    let mut candidates = (f32::DIGITS as i32..SURE_DIGITS).map(|digits| round(exact, exact, digits));
    candidates.find(|&candidate| candidate as f32 == number).unwrap_or(exact)
}

/// Drops the noise of binary arithmetic, so that 3 times 0.1 is 0.3 and is within a limit of 0.3.
pub fn calibrate(number: f64, scale: f64, offset: f64) -> Value {
    let scaled = number * scale;
    // Adding zero turns a negative zero into zero.
    real(round(scaled + offset, scaled.abs().max(offset.abs()), SURE_DIGITS) + 0.0)
}
