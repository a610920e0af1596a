//! Values on the command line.

use std::time::Duration;

/// Ten years: longer than any run, and far from overflowing a clock.
const MAX_SECONDS: f64 = 10.0 * 365.0 * 86_400.0;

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
    fn numbers_that_would_overflow_are_refused() {
        assert_eq!(seconds("0.25"), Ok(Duration::from_millis(250)));
        for text in ["-1", "nan", "inf", "1e30"] {
            assert!(seconds(text).is_err() && probability(text).is_err(), "{text}");
        }
    }
}
