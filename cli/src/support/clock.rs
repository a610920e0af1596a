//! The options that say where a bus controller takes its time from.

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
    const YEARS: std::ops::Range<i32> = 1900..2200;
    let is_leap = |year: i32| year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
    let months = |year| [31, 28 + i32::from(is_leap(year)), 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
    let days_before = |year| (YEARS.start..year).flat_map(months).sum::<i32>();
    match text.split('-').map(str::parse).collect::<Result<Vec<i32>, _>>().as_deref() {
        Ok(&[year, month @ 1..=12, day])
            if YEARS.contains(&year) && (1..=months(year)[month as usize - 1]).contains(&day) =>
        {
            Ok(days_before(year) - days_before(1970) + months(year)[..month as usize - 1].iter().sum::<i32>() + day - 1)
        }
        _ => Err("expected a date from 1900 to 2199, such as 1958-01-01".into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dates() {
        assert_eq!(days_since_1970("1958-01-01"), Ok(SystemClock::DEFAULT_EPOCH_DAYS));
        assert_eq!(days_since_1970("2000-03-01"), Ok(11_017));
        assert!(
            ["1900-02-29", "2000-13-01", "99999999-01-01", "2000"].iter().all(|text| days_since_1970(text).is_err())
        );
    }
}
