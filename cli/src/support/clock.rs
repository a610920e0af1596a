//! The options that say where a bus controller takes its time from.

use mil1553_capture::ClockTime;
use sdbp::bc::SystemClock;

use super::parse;

#[derive(clap::Args)]
pub struct ClockArgs {
    /// What the frames follow
    #[arg(long, value_enum, ignore_case = true, default_value = "card")]
    clock: Clock,
    /// On-board time at the start, in whole seconds [default: 0, or that of --clock system]
    #[arg(long, value_name = "SECONDS", value_parser = parse::within(0..=u32::MAX))]
    pub time: Option<u32>,
    /// The day from which the system clock's time counts [default: 1958-01-01]
    #[arg(long, value_name = "YYYY-MM-DD", value_parser = days_since_1970)]
    epoch: Option<i32>,
    /// TAI less UTC
    #[arg(long, value_name = "N", default_value_t = SystemClock::DEFAULT_LEAP_SECONDS, value_parser = parse::within(i32::MIN..=i32::MAX))]
    leap_seconds: i32,
}

impl ClockArgs {
    pub fn follows_system(&self) -> bool {
        self.clock == Clock::System
    }

    pub fn system(&self) -> SystemClock {
        SystemClock::new(self.epoch.unwrap_or(SystemClock::DEFAULT_EPOCH_DAYS), self.leap_seconds)
    }
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Clock {
    /// The card's own oscillator
    Card,
    /// The system clock: frames begin on its seconds, and carry its time as TAI
    System,
}

/// A date of the Gregorian calendar.
fn days_since_1970(text: &str) -> Result<i32, String> {
    const YEARS: std::ops::Range<i64> = 1900..2200;
    match format!("{text}T00:00:00").parse::<ClockTime>() {
        Ok(midnight) if midnight.year().is_some_and(|year| YEARS.contains(&year)) => Ok(midnight.unix_day()),
        _ => Err("expected a date from 1900 to 2199, such as 1958-01-01".into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dates() {
        assert_eq!(days_since_1970("1958-01-01"), Ok(SystemClock::DEFAULT_EPOCH_DAYS));
        assert_eq!(days_since_1970("1970-1-2"), Ok(1));
        assert_eq!(days_since_1970("2000-03-01"), Ok(11_017));
        assert!(
            ["1900-02-29", "2000-13-01", "99999999-01-01", "2000", "100"]
                .iter()
                .all(|text| days_since_1970(text).is_err())
        );
    }
}
