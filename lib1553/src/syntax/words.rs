//! Data words, and patterns for them.

use std::fmt;
use std::str::FromStr;

use mil1553_text::typed;

use super::SyntaxError;
use crate::Data;

const DIGITS: usize = 4;
const DIGIT_BITS: usize = 4;
const DIGIT_MASK: u16 = 0xF;

/// A word in hexadecimal, with or without `0x`. After `+` or `-` it is decimal.
///
/// # Errors
///
/// For other characters, or a value that 16 bits cannot hold.
pub fn word(text: &str) -> Result<u16, SyntaxError> {
    if text.starts_with(['+', '-']) {
        return decimal(text);
    }
    let digits = text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")).unwrap_or(text);
    if digits.is_empty() || !digits.bytes().all(|digit| digit.is_ascii_hexdigit()) {
        return Err(SyntaxError::new("expected a hexadecimal word, 0000 to FFFF, or a decimal one after + or -"));
    }
    u16::from_str_radix(digits, 16).map_err(|_| SyntaxError::new("word is out of range (0000 to FFFF)"))
}

fn decimal(text: &str) -> Result<u16, SyntaxError> {
    of_number(typed::whole(text).ok_or_else(|| SyntaxError::new("expected a decimal word, -32768 to 65535"))?)
}

/// A negative word is in two's complement.
pub(super) fn of_number(number: i64) -> Result<u16, SyntaxError> {
    let word = u16::try_from(number).or_else(|_| i16::try_from(number).map(i16::cast_unsigned));
    word.map_err(|_| SyntaxError::new(format_args!("word {number} is out of range (-32768 to 65535)")))
}

/// [Words](word) with spaces or commas between them. In brackets they are decimal, as in JSON: `[4369, -1]`.
///
/// # Errors
///
/// For the first that is no word, or if there are more than 32.
pub fn words(text: &str) -> Result<Data, SyntaxError> {
    data(&items(text, word, |word| word)?)
}

/// The same for [patterns](Pattern).
///
/// # Errors
///
/// For the first that is no pattern.
pub fn patterns(text: &str) -> Result<Vec<Pattern>, SyntaxError> {
    items(text, str::parse, Pattern::from)
}

fn items<T>(text: &str, parse: fn(&str) -> Result<T, SyntaxError>, of: fn(u16) -> T) -> Result<Vec<T>, SyntaxError> {
    let spaced = text.replace('[', " [ ").replace(']', " ] ");
    let (mut items, mut is_in_brackets) = (Vec::new(), false);
    for item in spaced.split(|c: char| matches!(c, ',' | '"' | '\'') || c.is_whitespace()) {
        let located = |error: SyntaxError| error.at(format_args!("{item:?}"));
        match (item, is_in_brackets) {
            ("", _) => {}
            ("[", false) | ("]", true) => is_in_brackets = !is_in_brackets,
            (_, true) => items.push(of(decimal(item).map_err(located)?)),
            (_, false) => items.push(parse(item).map_err(located)?),
        }
    }
    if is_in_brackets { Err(SyntaxError::new("a list of words lacks its closing ]")) } else { Ok(items) }
}

pub(super) fn data(words: &[u16]) -> Result<Data, SyntaxError> {
    let too_many = |_| format!("{} data words are too many for a message (at most {})", words.len(), Data::CAPACITY);
    Data::new(words).map_err(too_many).map_err(SyntaxError::new)
}

/// A [word] in which `X` stands for any hexadecimal digit: `12XX`.
///
/// `0X12` is four digits, and `0x12` is the word 0012.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Pattern {
    value: u16,
    /// The bits that matter.
    mask: u16,
}

impl Pattern {
    /// Whether `word` has the digits that matter.
    #[inline]
    #[must_use]
    pub fn matches(self, word: u16) -> bool {
        word & self.mask == self.value
    }
}

impl From<u16> for Pattern {
    fn from(value: u16) -> Self {
        Self { value, mask: u16::MAX }
    }
}

impl FromStr for Pattern {
    type Err = SyntaxError;

    fn from_str(text: &str) -> Result<Self, SyntaxError> {
        let is_any = |c: char| c.eq_ignore_ascii_case(&'x');
        let digits = match text.split_at_checked(2) {
            Some(("0X", _)) if text.len() == DIGITS => text,
            Some(("0x", rest)) if text.len() == DIGITS && rest.contains(is_any) => text,
            Some(("0x" | "0X", rest)) if !rest.is_empty() => rest,
            _ => text,
        };
        if !digits.contains(is_any) || text.starts_with(['+', '-']) {
            return word(text).map(Self::from);
        }
        let value = word(&digits.replace(is_any, "0"))?;
        let places = digits.chars().rev().take(DIGITS).enumerate().filter(|&(_, digit)| is_any(digit));
        Ok(Self { value, mask: places.fold(u16::MAX, |mask, (place, _)| mask & !(DIGIT_MASK << (place * DIGIT_BITS))) })
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for shift in (0..DIGITS).rev().map(|place| place * DIGIT_BITS) {
            match self.mask >> shift & DIGIT_MASK {
                0 => f.write_str("X")?,
                _ => write!(f, "{:X}", self.value >> shift & DIGIT_MASK)?,
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_in_every_spelling() {
        for text in ["2bc2", "2BC2", "0x2bc2", "0X2BC2", "+11202"] {
            assert_eq!(word(text), Ok(0x2BC2));
        }
        for text in ["", "0x", "+", "+A", "-32769", "+65536", "10000", "g"] {
            assert!(word(text).is_err(), "{text}");
        }
        assert_eq!(words("10, 0xff\n a -1 [10,-32768, 0x10] '10'").unwrap(), [16, 255, 10, 0xFFFF, 10, 0x8000, 16, 16]);
        for (text, cause) in [("[1, 2", "a list of words lacks"), ("[A]", "\"A\": expected a decimal"), ("1]", "\"]\"")]
        {
            assert!(words(text).unwrap_err().to_string().starts_with(cause), "{text}");
        }
        assert!(words(&"1 ".repeat(33)).unwrap_err().to_string().starts_with("33 data words are too many"));
    }

    #[test]
    fn patterns_in_every_spelling() {
        let shown: Vec<_> = patterns("12xX x1 0X12 0x12 0xxx 0x0X12 +10 [10]").unwrap();
        let shown: Vec<_> = shown.iter().map(Pattern::to_string).collect();
        assert_eq!(shown, ["12XX", "00X1", "0X12", "0012", "0XXX", "0X12", "000A", "000A"]);
        let pattern: Pattern = "1XX4".parse().unwrap();
        assert_eq!([0x1234, 0x1FF4, 0x1235, 0x0234].map(|word| pattern.matches(word)), [true, true, false, false]);
        assert!(patterns("1XXXX").is_err() && patterns("12YX").is_err());
    }
}
