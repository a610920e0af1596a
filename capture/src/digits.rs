//! Numbers to and from text, without the cost of `fmt` or the rounding of floats.

pub(crate) const SECOND_NS: i64 = 1_000_000_000;
/// The step of a Chapter 10 counter.
pub(crate) const TICK_NS: i64 = 100;

const HEX_PAIRS: [[u8; 2]; 256] = {
    let digits = b"0123456789ABCDEF";
    let mut pairs = [[0; 2]; 256];
    let mut byte = 0;
    while byte < pairs.len() {
        pairs[byte] = [digits[byte >> 4], digits[byte & 0xF]];
        byte += 1;
    }
    pairs
};

/// Appends text to a line under construction.
pub(crate) trait Append {
    fn text(&mut self, text: &str);
    /// The last `N` decimal digits, with leading zeros.
    fn padded<const N: usize>(&mut self, value: u64);
    fn decimal(&mut self, value: u64);
    fn signed(&mut self, value: i64);
    fn hex(&mut self, word: u16);
    /// Four hexadecimal digits for each word, each after a space.
    fn hex_words(&mut self, words: &[u16]);
    /// A point and the fraction of a second: seven digits, or nine where it is finer than a tick.
    fn fraction(&mut self, ns: u64);
    fn seconds(&mut self, ns: i64);
    /// Microseconds with one decimal, or three where it needs them.
    fn microseconds(&mut self, ns: u16);
}

impl Append for Vec<u8> {
    #[inline]
    fn text(&mut self, text: &str) {
        self.extend_from_slice(text.as_bytes());
    }

    #[inline]
    fn padded<const N: usize>(&mut self, mut value: u64) {
        let mut digits = [0; N];
        for digit in digits.iter_mut().rev() {
            *digit = b'0' + (value % 10) as u8;
            value /= 10;
        }
        self.extend_from_slice(&digits);
    }

    #[inline]
    fn decimal(&mut self, value: u64) {
        match value {
            0..10 => self.padded::<1>(value),
            10..100 => self.padded::<2>(value),
            100..1_000 => self.padded::<3>(value),
            1_000..10_000 => self.padded::<4>(value),
            10_000..100_000 => self.padded::<5>(value),
            _ => {
                self.decimal(value / 100_000);
                self.padded::<5>(value);
            }
        }
    }

    fn signed(&mut self, value: i64) {
        if value < 0 {
            self.push(b'-');
        }
        self.decimal(value.unsigned_abs());
    }

    #[inline]
    fn hex(&mut self, word: u16) {
        self.extend_from_slice(word.to_be_bytes().map(|byte| HEX_PAIRS[usize::from(byte)]).as_flattened());
    }

    #[inline]
    fn hex_words(&mut self, words: &[u16]) {
        const WIDTH: usize = 5;
        let start = self.len();
        self.resize(start + WIDTH * words.len(), b' ');
        for (cell, word) in self[start..].chunks_exact_mut(WIDTH).zip(words) {
            let [high, low] = word.to_be_bytes();
            cell[1..3].copy_from_slice(&HEX_PAIRS[usize::from(high)]);
            cell[3..].copy_from_slice(&HEX_PAIRS[usize::from(low)]);
        }
    }

    #[inline]
    fn fraction(&mut self, ns: u64) {
        self.push(b'.');
        if ns.is_multiple_of(TICK_NS as u64) { self.padded::<7>(ns / TICK_NS as u64) } else { self.padded::<9>(ns) }
    }

    #[inline]
    fn seconds(&mut self, ns: i64) {
        if ns < 0 {
            self.push(b'-');
        }
        self.decimal(ns.unsigned_abs() / SECOND_NS as u64);
        self.fraction(ns.unsigned_abs() % SECOND_NS as u64);
    }

    #[inline]
    fn microseconds(&mut self, ns: u16) {
        let ns = u64::from(ns);
        self.decimal(ns / 1_000);
        self.push(b'.');
        if ns.is_multiple_of(100) { self.padded::<1>(ns / 100) } else { self.padded::<3>(ns) }
    }
}

/// Decimal digits and nothing else.
pub(crate) fn parse_digits(text: &str) -> Option<i64> {
    if text.is_empty() {
        return None;
    }
    text.bytes().try_fold(0i64, |value, byte| value.checked_mul(10)?.checked_add(char::from(byte).to_digit(10)?.into()))
}

/// An unsigned decimal number in units of 10^-`places`. Finer digits have to be zero.
pub(crate) fn parse_fixed(text: &str, places: u32) -> Option<i64> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let whole = if whole.is_empty() && !fraction.is_empty() { 0 } else { parse_digits(whole)? };
    let fraction = match fraction.trim_end_matches('0') {
        "" => 0,
        digits => 10i64.pow(places.checked_sub(digits.len().try_into().ok()?)?) * parse_digits(digits)?,
    };
    whole.checked_mul(10i64.pow(places))?.checked_add(fraction)
}

/// Seconds, which may be negative, as nanoseconds.
pub(crate) fn parse_seconds(text: &str) -> Option<i64> {
    match text.strip_prefix('-') {
        Some(size) => parse_fixed(size, 9).map(|ns| -ns),
        None => parse_fixed(text.strip_prefix('+').unwrap_or(text), 9),
    }
}

/// One to four hexadecimal digits, with or without `0x`.
pub(crate) fn parse_word(text: &str) -> Option<u16> {
    let digits = match text.as_bytes() {
        [b'0', b'x' | b'X', digits @ ..] | digits => digits,
    };
    if !(1..=4).contains(&digits.len()) {
        return None;
    }
    digits.iter().try_fold(0, |word, &digit| Some(word << 4 | char::from(digit).to_digit(16)? as u16))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_print_as_the_standard_library_prints_them() {
        for value in [0, 9, 10, 99_999, 100_000, 10_000_000_007, -5, i64::MIN, i64::MAX] {
            let mut text = Vec::new();
            text.signed(value);
            assert_eq!(text, value.to_string().as_bytes());
        }
    }

    #[test]
    fn seconds_are_exact_or_refused() {
        for (text, ns) in [("1", SECOND_NS), (".5", 500_000_000), ("2.", 2 * SECOND_NS), ("-0.0000000010", -1)] {
            assert_eq!(parse_seconds(text), Some(ns), "{text}");
        }
        for text in ["", ".", "-", "1,5", "1e3", "0.0000000001", "9999999999999", "1.2.3", "0.999999999999999999"] {
            assert_eq!(parse_seconds(text), None, "{text}");
        }
    }
}
