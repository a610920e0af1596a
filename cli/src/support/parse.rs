//! Values on the command line.

use std::time::Duration;

/// Ten years: longer than any run, and far from overflowing a clock.
const MAX_SECONDS: f64 = 10.0 * 365.0 * 86_400.0;

/// A hexadecimal word, with or without `0x`.
pub fn word(text: &str) -> Result<u16, String> {
    let digits = text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")).unwrap_or(text);
    if digits.is_empty() || !digits.bytes().all(|digit| digit.is_ascii_hexdigit()) {
        return Err("expected a hexadecimal word, 0000 to FFFF".into());
    }
    u16::from_str_radix(digits, 16).map_err(|_| "word is out of range (0000 to FFFF)".into())
}

/// Seconds, with a fraction if need be.
pub fn seconds(text: &str) -> Result<Duration, String> {
    match text.parse::<f64>() {
        Ok(seconds) if (0.0..=MAX_SECONDS).contains(&seconds) => Ok(Duration::from_secs_f64(seconds.abs())),
        _ => Err(format!("expected seconds, 0 to {MAX_SECONDS}")),
    }
}

pub fn probability(text: &str) -> Result<f64, String> {
    text.parse().ok().filter(|p| (0.0..=1.0).contains(p)).ok_or_else(|| "expected a probability, 0 to 1".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_in_every_spelling() {
        for text in ["2bc2", "2BC2", "0x2bc2", "0X2BC2"] {
            assert_eq!(word(text), Ok(0x2BC2));
        }
        for text in ["", "0x", "+1", "10000", "g"] {
            assert!(word(text).is_err(), "{text}");
        }
    }

    #[test]
    fn numbers_that_would_overflow_are_refused() {
        assert_eq!(seconds("0.25"), Ok(Duration::from_millis(250)));
        for text in ["-1", "nan", "inf", "1e30"] {
            assert!(seconds(text).is_err() && probability(text).is_err(), "{text}");
        }
    }
}
