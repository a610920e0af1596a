//! Numbers, times and names, alike in options and in files.
//!
//! ```
//! use core::time::Duration;
//! use mil1553_text::typed;
//!
//! assert_eq!(typed::whole("0x1E"), Some(30));
//! assert_eq!(typed::time("20 ms", typed::SECOND), Some(Duration::from_millis(20)));
//! assert_eq!(typed::share("25 %"), Some(0.25));
//! assert!(typed::spells("Ping-Pong", "ping_pong"));
//! ```

use core::time::Duration;

/// A unit of time.
pub const NANOSECOND: Duration = Duration::from_nanos(1);
/// A unit of time.
pub const MICROSECOND: Duration = Duration::from_micros(1);
/// A unit of time.
pub const MILLISECOND: Duration = Duration::from_millis(1);
/// A unit of time.
pub const SECOND: Duration = Duration::from_secs(1);
const MINUTE: Duration = Duration::from_secs(60);
const HOUR: Duration = Duration::from_secs(3600);

/// Microseconds come with the micro sign and with the Greek letter.
const UNITS: [(&[&str], Duration); 6] = [
    (&["ns"], NANOSECOND),
    (&["us", "\u{B5}s", "\u{3BC}s"], MICROSECOND),
    (&["ms"], MILLISECOND),
    (&["s", "sec", "second", "seconds"], SECOND),
    (&["min", "minute", "minutes"], MINUTE),
    (&["h", "hour", "hours"], HOUR),
];

/// Whether `text` is `name`, whatever its letter case and its `-`, `_` and spaces.
#[must_use]
pub fn spells(text: &str, name: &str) -> bool {
    fn letters(text: &str) -> impl Iterator<Item = char> {
        text.chars().filter(|&c| !matches!(c, '-' | '_') && !c.is_whitespace()).flat_map(char::to_lowercase)
    }
    letters(text).eq(letters(name))
}

/// A whole number that fits `T`: decimal, or hexadecimal after `0x`, or binary after `0b`. `_` may group its digits.
#[must_use]
pub fn whole<T: TryFrom<i128>>(text: &str) -> Option<T> {
    let text = text.trim();
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
    let (digits, radix) = match unsigned.split_at_checked(2) {
        Some(("0x" | "0X", digits)) => (digits, 16),
        Some(("0b" | "0B", digits)) => (digits, 2),
        _ => (unsigned, 10),
    };
    if digits.is_empty() || digits.starts_with('_') {
        return None;
    }
    let mut size: i128 = 0;
    for digit in digits.chars().filter(|&c| c != '_') {
        size = size.checked_mul(radix.into())?.checked_add(digit.to_digit(radix)?.into())?;
    }
    T::try_from(if text.starts_with('-') { -size } else { size }).ok()
}

/// A finite number, with a fraction or an exponent if need be.
#[must_use]
pub fn real(text: &str) -> Option<f64> {
    let number = whole::<i64>(text).map(|number| number as f64).or_else(|| text.trim().parse().ok());
    number.filter(|number| number.is_finite())
}

/// A number, or hundredths before `%`.
#[must_use]
pub fn share(text: &str) -> Option<f64> {
    match text.trim().strip_suffix('%') {
        Some(percent) => Some(real(percent)? / 100.0),
        None => real(text),
    }
}

/// The unit of time that `name` stands for: `ns`, `us`, `ms`, `s`, `min` or `h`.
#[must_use]
pub fn unit(name: &str) -> Option<Duration> {
    let (_, unit) = UNITS.iter().find(|(names, _)| names.iter().any(|known| name.eq_ignore_ascii_case(known)))?;
    Some(*unit)
}

/// A time with its [unit](unit()), to the nearest nanosecond.
#[must_use]
pub fn time_with_unit(text: &str) -> Option<Duration> {
    let text = text.trim();
    let number = text.trim_end_matches(char::is_alphabetic);
    scaled(number, unit(&text[number.len()..])?)
}

/// A time with its [unit](unit()), or else a number of `usual`.
#[must_use]
pub fn time(text: &str, usual: Duration) -> Option<Duration> {
    time_with_unit(text).or_else(|| scaled(text, usual))
}

fn scaled(number: &str, unit: Duration) -> Option<Duration> {
    Duration::try_from_secs_f64(real(number)? * unit.as_secs_f64()).ok()
}

/// Groups of whole octets in hexadecimal, as `packet build --hex` prints them. There is at least one octet.
#[cfg(feature = "std")]
#[must_use]
pub fn octets(groups: &[&str]) -> Option<Vec<u8>> {
    let mut octets = Vec::new();
    for group in groups {
        let digits = group.strip_prefix("0x").or(group.strip_prefix("0X")).unwrap_or(group);
        if !digits.bytes().all(|digit| digit.is_ascii_hexdigit()) {
            return None;
        }
        for start in (0..digits.len()).step_by(2) {
            octets.push(u8::from_str_radix(digits.get(start..start + 2)?, 16).ok()?);
        }
    }
    Some(octets).filter(|octets| !octets.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn whole_numbers() {
        for (text, number) in [("30", 30), (" 0x1e ", 30), ("0X1E", 30), ("0b11", 3), ("-0x10", -16), ("+1_000", 1000)]
        {
            assert_eq!(whole(text), Some(number), "{text}");
        }
        for text in ["", "0x", "1e", "_1", "--1", "1.0", "1 2", "256", "-1", "9999999999999999999999999999999999999999"]
        {
            assert_eq!(whole::<u8>(text), None, "{text}");
        }
    }

    #[test]
    fn times_and_shares() {
        for (text, ns) in [("2", 2_000), ("1.5ms", 1_500_000), ("13 \u{B5}s", 13_000), ("2 MIN", 120_000_000_000)] {
            assert_eq!(time(text, MICROSECOND), Some(Duration::from_nanos(ns)), "{text}");
        }
        for text in ["", "ms", "-1", "1 m", "nan", "inf s", "1e30", "1,5"] {
            assert_eq!(time(text, SECOND), None, "{text}");
        }
        assert_eq!([share("1e-3"), share("0.1%"), share("%"), share("nan")], [Some(0.001), Some(0.001), None, None]);
    }
}
