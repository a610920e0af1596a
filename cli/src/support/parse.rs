//! Values on the command line.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::time::Duration;

use mil1553_text::typed;

/// Ten years: longer than any run, and far from overflowing a clock.
const MAX_TIME: Duration = Duration::from_secs(10 * 365 * 86_400);

/// Seconds with a fraction if need be, or a time with its unit.
pub fn seconds(text: &str) -> Result<Duration, String> {
    let time = typed::time(text, typed::SECOND).filter(|&time| time <= MAX_TIME);
    time.ok_or_else(|| format!("expected seconds, 0 to {}, or a time such as 20ms", MAX_TIME.as_secs()))
}

/// A whole number of `unit` within `range`, or as much time with a unit of its own.
pub fn count_of(unit: &'static str, range: RangeInclusive<u64>) -> impl Fn(&str) -> Result<u64, String> + Clone {
    move |text| {
        let count = || {
            let unit = typed::unit(unit)?;
            let ns = typed::time(text, unit)?.as_nanos();
            u64::try_from(ns / unit.as_nanos()).ok().filter(|_| ns % unit.as_nanos() == 0)
        };
        let count = count().filter(|count| range.contains(count));
        count.ok_or_else(|| format!("expected a time in whole {unit}, {} to {} {unit}", range.start(), range.end()))
    }
}

pub fn within<T>(range: RangeInclusive<T>) -> impl Fn(&str) -> Result<T, String> + Clone
where
    T: TryFrom<i128> + PartialOrd + Display + Clone,
{
    move |text| {
        let number = typed::whole(text).filter(|number| range.contains(number));
        number.ok_or_else(|| format!("expected a whole number from {} to {}", range.start(), range.end()))
    }
}

pub fn whole(text: &str) -> Result<u64, &'static str> {
    typed::whole(text).ok_or("expected a whole number, 0 or more")
}

pub fn positive(text: &str) -> Result<u64, &'static str> {
    typed::whole(text).filter(|&number| number > 0).ok_or("expected a whole number, 1 or more")
}

pub fn probability(text: &str) -> Result<f64, &'static str> {
    typed::share(text).filter(|p| (0.0..=1.0).contains(p)).ok_or("expected a probability, 0 to 1, or 0 to 100%")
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

    #[test]
    fn a_time_is_counted_in_the_unit_of_its_option() {
        let milliseconds = count_of("ms", 1..=2000);
        assert_eq!(["7", "1.5s", "3000 us"].map(|text| milliseconds(text).ok()), [7, 1500, 3].map(Some));
        assert!(["0", "3s", "1.5"].iter().all(|text| milliseconds(text).is_err()));
    }
}
