//! Numbers as people and spreadsheets write them.

use std::f64::consts::PI;

use mil1553_capture::parameters::Value;
use mil1553_text::typed;

use crate::error::quoted;

const MARKS: [char; 2] = ['.', ','];
/// Between the ends of a range of bits or words.
pub const RANGE_MARKS: [&str; 4] = ["..", "-", "\u{2013}", ":"];
const GROUP_DIGITS: usize = 3;

/// The decimal mark of a table, if its numbers show it. Only that tells what `1,234` is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Notation(pub Option<char>);

impl Notation {
    pub const POINT: Self = Self(Some('.'));

    /// `usual` counts where no number shows a mark.
    pub fn shown_by<'a>(texts: impl Iterator<Item = &'a str>, usual: Self) -> Self {
        let mut marks = texts.filter_map(|text| decimal_mark(&plain(text)).flatten().filter(|_| is_number(text)));
        match marks.next() {
            None => usual,
            Some(first) => Self(marks.all(|mark| mark == first).then_some(first)),
        }
    }

    /// A number, or a product or quotient of numbers, powers and `pi`.
    pub fn value(self, text: &str) -> Result<Value, String> {
        let formula = plain(text.trim().trim_start_matches('='));
        if let Some(exact) = typed::whole::<i128>(&formula) {
            return Ok(Value::Integer(exact));
        }
        let formula = formula.replace("**", "^").replace(['\u{D7}', '\u{B7}'], "*");
        let refusal = |why| match why {
            Refusal::NoNumber => format!("{} is not a number", quoted(text)),
            Refusal::Ambiguous => format!(
                "{} may have a decimal mark or a thousands separator; leave it out, or add a 0 at the end",
                quoted(text)
            ),
        };
        let (mut result, mut divides) = (1.0, false);
        for part in formula.split_inclusive(['*', '/']) {
            let factor = self.power(part.strip_suffix(['*', '/']).unwrap_or(part)).map_err(refusal)?;
            result = if divides { result / factor } else { result * factor };
            divides = part.ends_with('/');
        }
        let is_complete = !formula.is_empty() && !formula.ends_with(['*', '/']);
        if is_complete && result.is_finite() { Ok(Value::Real(result)) } else { Err(refusal(Refusal::NoNumber)) }
    }

    pub fn real(self, text: &str) -> Result<f64, String> {
        self.value(text).map(|value| value.to_f64().unwrap_or_default())
    }

    fn power(self, text: &str) -> Result<f64, Refusal> {
        let Some((base, exponent)) = text.split_once('^') else { return self.single(text) };
        let exponent = exponent.strip_prefix('(').and_then(|inner| inner.strip_suffix(')')).unwrap_or(exponent);
        let base = self.single(base)?;
        // As in mathematics, -2^2 is -4.
        Ok(base.abs().powf(self.single(exponent)?).copysign(base))
    }

    fn single(self, text: &str) -> Result<f64, Refusal> {
        if ["pi", "pi()", "\u{3C0}"].iter().any(|name| text.trim_start_matches('-').eq_ignore_ascii_case(name)) {
            return Ok(if text.starts_with('-') { -PI } else { PI });
        }
        let mark = match decimal_mark(text) {
            Some(mark) => mark,
            None => Some(self.0.filter(|&mark| text.contains(mark)).ok_or(Refusal::Ambiguous)?),
        };
        let (whole, fraction) = mark.and_then(|mark| text.split_once(mark)).unwrap_or((text, ""));
        let mut groups = whole.split(MARKS).skip(1);
        if groups.any(|group| group.len() != GROUP_DIGITS) {
            return Err(Refusal::NoNumber);
        }
        let point = if mark.is_some() { "." } else { "" };
        typed::real(&format!("{}{point}{fraction}", whole.replace(MARKS, ""))).ok_or(Refusal::NoNumber)
    }
}

enum Refusal {
    NoNumber,
    Ambiguous,
}

fn is_number(text: &str) -> bool {
    Notation(None).value(text).is_ok() && !text.contains(['*', '/', '^'])
}

/// Without spaces around operators or between groups of digits, and with a keyboard's minus sign.
fn plain(text: &str) -> String {
    let is_gap = |c: char| c.is_whitespace() || matches!(c, '\'' | '\u{2019}');
    let mut plain = String::with_capacity(text.len());
    for part in text.split(is_gap).filter(|part| !part.is_empty()) {
        let digits = part.bytes().take_while(u8::is_ascii_digit).count();
        // Two numbers side by side are not one.
        if plain.ends_with(|c: char| c.is_ascii_digit()) && ![0, GROUP_DIGITS].contains(&digits) {
            plain.push(' ');
        }
        plain.extend(part.chars().map(|c| if matches!(c, '\u{2212}' | '\u{2013}') { '-' } else { c }));
    }
    plain
}

/// The decimal mark of one number, which may have none. `None` if it cannot tell.
fn decimal_mark(text: &str) -> Option<Option<char>> {
    let digits = text.trim_start_matches(['+', '-']);
    let Some((before, after)) = digits.rsplit_once(MARKS) else { return Some(None) };
    let last = digits[before.len()..].chars().next();
    if last.is_some_and(|last| before.contains(last)) {
        return Some(None);
    }
    let are_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let may_lead = (1..=GROUP_DIGITS).contains(&before.len()) && are_digits(before) && !before.starts_with('0');
    if may_lead && after.len() == GROUP_DIGITS && are_digits(after) { None } else { Some(last) }
}

/// Text that any [`Notation`] with a decimal point reads as `number`, and so does TOML.
pub fn written(number: f64) -> String {
    Value::Real(number).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings() {
        for (text, number) in [
            ("0,01", 0.01),
            ("1.234,5", 1234.5),
            ("1,234.5", 1234.5),
            ("1\u{A0}234,5", 1234.5),
            ("1'234.5", 1234.5),
            ("1,000,000", 1e6),
            ("\u{2212}40", -40.0),
            ("=180 / 32768", 180.0 / 32768.0),
            ("180*2^(-15)", 180.0 / 32768.0),
            ("-2**2", -4.0),
            ("pi/2", PI / 2.0),
            ("1,00E-02", 0.01),
            ("0,125", 0.125),
            ("0x10", 16.0),
        ] {
            assert_eq!(Notation(None).real(text), Ok(number), "{text}");
        }
        for text in ["", "1 2", "1/0", "2*", "1.2.3", "1,23.4", "nan", "inf", "ten", "01.02.2024"] {
            assert!(Notation::POINT.real(text).unwrap_err().contains("not a number"), "{text}");
        }
    }

    #[test]
    fn three_digits_after_a_mark_need_the_table_to_decide() {
        let comma = Notation::shown_by(["7", "0,1", "1.234"].into_iter(), Notation::POINT);
        assert_eq!(comma.real("1,234"), Ok(1.234));
        assert!(comma.real("1.234").unwrap_err().contains("thousands"));
        assert!(Notation::POINT.real("1,234").is_err());
        assert_eq!(Notation::shown_by(["0,1", "0.1"].into_iter(), Notation::POINT), Notation(None));
    }
}
