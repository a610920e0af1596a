//! From data words to bits, and from bits to a number.

use super::Value;

pub const WORD_BITS: u32 = u16::BITS;
/// The decimal digits that every `f64` holds.
const SURE_DIGITS: i32 = f64::DIGITS as i32;
/// The greatest power of ten that an `f64` holds exactly.
const EXACT_POWER: i32 = 22;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Encoding {
    Unsigned,
    Signed,
    /// IEEE 754, of 32 or 64 bits.
    Float,
    /// MIL-STD-1750A, of 32 or 48 bits.
    Float1750,
    Bcd,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Field {
    /// The first data word that it touches, from 0.
    pub word: usize,
    /// The bits before it in its most significant word.
    pub skipped: u32,
    /// From 1 to 64.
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

    pub fn decode(&self, raw: u64) -> Value {
        match self.encoding {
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
            Encoding::Bcd => (0..self.bits.div_ceil(4))
                .rev()
                .map(|place| i128::from(raw >> (4 * place) & 0xF))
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
