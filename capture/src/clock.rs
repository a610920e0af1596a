//! The time of day, and what ties a recorder's counter to it.

use std::fmt;
use std::str::FromStr;
use std::time::{SystemTime, UNIX_EPOCH};

use crate::SyntaxError;
use crate::digits::{Append, SECOND_NS, parse_digits, parse_fixed};

pub(crate) const MINUTE_NS: i64 = 60 * SECOND_NS;
pub(crate) const DAY_NS: i64 = 24 * 60 * MINUTE_NS;
const YEAR_DAYS: u16 = 365;
/// The Gregorian calendar repeats after 400 years.
const ERA_DAYS: i64 = 146_097;
/// From 1 March of the year 0 to 1 January 1970.
const DAYS_TO_UNIX_EPOCH: i64 = 719_468;

/// A day in one of Chapter 10's two date forms.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Date {
    /// Day 1 is 1 January, and there is no year. Day 0 is that of a recorder that knows no date.
    OfYear {
        day: i64,
        leap: bool,
    },
    Full {
        year: i64,
        month: i64,
        day: i64,
    },
}

/// A time of day with its date: `2024-02-29T12:34:56.78`, or `132:20:05:00.000307` where the
/// recorder knew only the day of the year.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct ClockTime {
    /// Since 1970, or since the start of a year without a number.
    day: i32,
    /// The length of that year, or `None` for a full date.
    year_days: Option<u16>,
    /// In a leap second, that of the second before.
    ns_of_day: i64,
    is_leap_second: bool,
}

impl ClockTime {
    /// `ns_of_minute` may reach into a leap second.
    pub(crate) fn new(date: Date, hour: i64, minute: i64, ns_of_minute: i64) -> Option<Self> {
        let (day, year_days) = match date {
            Date::OfYear { day: day @ 0..=366, leap } => (day - 1, Some(YEAR_DAYS + u16::from(leap || day == 366))),
            Date::Full { year: year @ 0..=9999, month: month @ 1..=12, day: day @ 1..=31 } => {
                let days = days_from_civil(year, month, day);
                (Some(days).filter(|&days| civil_from_days(days) == date)?, None)
            }
            _ => return None,
        };
        let is_leap_second = ns_of_minute >= MINUTE_NS;
        let ns_of_day = time_of_day(hour, minute, ns_of_minute)? - i64::from(is_leap_second) * SECOND_NS;
        Some(Self { day: day as i32, year_days, ns_of_day, is_leap_second })
    }

    /// The UTC time `ns` after the start of 1970.
    pub(crate) fn from_unix_ns(ns: i64) -> Self {
        Self { day: 0, year_days: None, ns_of_day: 0, is_leap_second: false }.plus(ns)
    }

    /// The time `ns` after the start of a year without a number.
    pub(crate) fn from_year_ns(ns: i64) -> Self {
        Self { day: 0, year_days: Some(YEAR_DAYS), ns_of_day: 0, is_leap_second: false }.plus(ns)
    }

    #[inline]
    pub(crate) fn plus(self, ns: i64) -> Self {
        let ns_of_day = self.ns_of_day.saturating_add(ns);
        if (0..DAY_NS).contains(&ns_of_day) && !self.is_leap_second {
            return Self { ns_of_day, ..self };
        }
        self.plus_across(ns)
    }

    /// As [`plus`](Self::plus), where a midnight or a leap second has a part in it.
    fn plus_across(self, ns: i64) -> Self {
        let into_second = (self.ns_of_day % SECOND_NS).saturating_add(ns);
        if self.is_leap_second && (0..SECOND_NS).contains(&into_second) {
            return Self { ns_of_day: self.ns_of_day + ns, ..self };
        }
        let start_ns = if into_second < 0 { self.ns_of_day() } else { self.ns_of_day };
        let ns = start_ns.saturating_add(ns);
        let day = self.day.saturating_add(ns.div_euclid(DAY_NS) as i32);
        // The years on either side are taken to be common ones, which those of a leap year are.
        let common = |day: i32| (day.rem_euclid(YEAR_DAYS.into()), Some(YEAR_DAYS));
        let (day, year_days) = match self.year_days.map(i32::from) {
            Some(days) if day >= days => common(day - days),
            Some(_) if day < self.day.min(0) => common(day - self.day.min(0)),
            _ => (day, self.year_days),
        };
        Self { day, year_days, ns_of_day: ns.rem_euclid(DAY_NS), is_leap_second: false }
    }

    /// How long after `earlier` it is. Where a year is unknown, the two are taken to be close.
    pub(crate) fn since(self, earlier: Self) -> i64 {
        let days = if self.year_days.or(earlier.year_days).is_none() {
            i64::from(self.day) - i64::from(earlier.day)
        } else {
            let days = self.day_of_year() - earlier.day_of_year();
            // If a year ends between them, it is that of the one with the higher day.
            let year = i64::from(YEAR_DAYS) + i64::from(if days > 0 { self } else { earlier }.is_leap_year());
            (days + year / 2).rem_euclid(year) - year / 2
        };
        let ns = days.saturating_mul(DAY_NS).saturating_add(self.ns_of_day - earlier.ns_of_day);
        // A leap second counts if it is not followed by the other time.
        let leap_ns = |time: Self, until_other_ns: i64| {
            let is_followed = until_other_ns >= SECOND_NS - time.ns_of_day % SECOND_NS;
            i64::from(time.is_leap_second && !is_followed) * SECOND_NS
        };
        ns.saturating_add(leap_ns(self, ns.saturating_neg()) - leap_ns(earlier, ns))
    }

    pub(crate) fn date(self) -> Date {
        match self.year_days {
            Some(days) => Date::OfYear { day: i64::from(self.day) + 1, leap: days > YEAR_DAYS },
            None => civil_from_days(self.day.into()),
        }
    }

    pub(crate) fn is_leap_year(self) -> bool {
        match self.date() {
            Date::OfYear { leap, .. } => leap,
            Date::Full { year, .. } => year % 4 == 0 && (year % 100 != 0 || year % 400 == 0),
        }
    }

    pub(crate) fn in_leap_year(self) -> Self {
        Self { year_days: self.year_days.and(Some(YEAR_DAYS + 1)), ..self }
    }

    /// The year, if the recorder knew it.
    #[must_use]
    pub fn year(self) -> Option<i64> {
        match self.date() {
            Date::OfYear { .. } => None,
            Date::Full { year, .. } => Some(year),
        }
    }

    /// The day of the year; 1 January is day 1.
    #[must_use]
    pub fn day_of_year(self) -> i64 {
        i64::from(self.day) + 1 - self.year().map_or(0, |year| days_from_civil(year, 1, 1))
    }

    /// Nanoseconds since midnight. A leap second makes its day longer.
    #[must_use]
    pub fn ns_of_day(self) -> i64 {
        self.ns_of_day + i64::from(self.is_leap_second) * SECOND_NS
    }

    /// The hour, the minute, and the nanoseconds of that minute.
    pub(crate) fn fields(self) -> (i64, i64, i64) {
        let minutes = self.ns_of_day / MINUTE_NS;
        (minutes / 60, minutes % 60, self.ns_of_day() - minutes * MINUTE_NS)
    }

    /// Whether it is in a second or a day that a clock read before or after it cannot know of.
    pub(crate) fn is_inserted(self) -> bool {
        self.is_leap_second || self.year_days.is_some() && self.day == i32::from(YEAR_DAYS)
    }

    /// Whether the two print alike.
    pub(crate) fn reads_as(self, other: Self) -> bool {
        self.in_leap_year() == other.in_leap_year()
    }

    /// Days since 1970. A year without a number is taken as 1970.
    #[doc(hidden)]
    pub fn unix_day(self) -> i32 {
        self.day
    }

    /// Nanoseconds since 1970. A year without a number is taken as 1970, and a leap second as the one before.
    pub(crate) fn unix_ns(self) -> i64 {
        i64::from(self.day).saturating_mul(DAY_NS).saturating_add(self.ns_of_day)
    }

    #[inline]
    pub(crate) fn append_to(self, line: &mut Vec<u8>) {
        match self.date() {
            Date::OfYear { day, .. } => {
                line.padded::<3>(day as u64);
                line.push(b':');
            }
            Date::Full { year, month, day } => {
                line.padded::<4>(year as u64);
                line.push(b'-');
                line.padded::<2>(month as u64);
                line.push(b'-');
                line.padded::<2>(day as u64);
                line.push(b'T');
            }
        }
        let ns = self.ns_of_day as u64;
        let seconds = ns / SECOND_NS as u64;
        line.padded::<2>(seconds / 3600);
        line.push(b':');
        line.padded::<2>(seconds / 60 % 60);
        line.push(b':');
        line.padded::<2>(seconds % 60 + u64::from(self.is_leap_second));
        line.fraction(ns % SECOND_NS as u64);
    }
}

fn time_of_day(hour: i64, minute: i64, ns_of_minute: i64) -> Option<i64> {
    (hour < 24 && minute < 60 && ns_of_minute < MINUTE_NS + SECOND_NS)
        .then(|| (hour * 60 + minute) * MINUTE_NS + ns_of_minute)
}

/// `HH:MM:SS` with any fraction, as nanoseconds since midnight.
pub(crate) fn parse_time_of_day(text: &str) -> Option<i64> {
    let (hour, minute, ns_of_minute) = parse_fields(text)?;
    time_of_day(hour, minute, ns_of_minute)
}

fn parse_fields(text: &str) -> Option<(i64, i64, i64)> {
    let (hour, rest) = text.split_once(':')?;
    let (minute, second) = rest.split_once(':')?;
    Some((parse_digits(hour)?, parse_digits(minute)?, parse_fixed(second, 9)?))
}

// These two count years from March, so that a leap day comes last.
fn days_from_civil(year: i64, month: i64, day: i64) -> i64 {
    let year = year - i64::from(month <= 2);
    let of_era = year.rem_euclid(400);
    let of_year = (153 * ((month + 9) % 12) + 2) / 5 + day - 1;
    year.div_euclid(400) * ERA_DAYS + of_era * 365 + of_era / 4 - of_era / 100 + of_year - DAYS_TO_UNIX_EPOCH
}

fn civil_from_days(days: i64) -> Date {
    let days = days + DAYS_TO_UNIX_EPOCH;
    let of_era = days.rem_euclid(ERA_DAYS);
    let year = (of_era - of_era / 1460 + of_era / 36_524 - of_era / (ERA_DAYS - 1)) / 365;
    let of_year = of_era - (365 * year + year / 4 - year / 100);
    let from_march = (5 * of_year + 2) / 153;
    let month = (from_march + 2) % 12 + 1;
    let year = year + days.div_euclid(ERA_DAYS) * 400 + i64::from(month <= 2);
    Date::Full { year, month, day: of_year - (153 * from_march + 2) / 5 + 1 }
}

impl fmt::Display for ClockTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = Vec::new();
        self.append_to(&mut text);
        f.pad(&String::from_utf8_lossy(&text))
    }
}

impl FromStr for ClockTime {
    type Err = SyntaxError;

    fn from_str(text: &str) -> Result<Self, SyntaxError> {
        let parse = || {
            let (date, time) = text.split_once(['T', 't', ' ', ':'])?;
            let mut fields = date.split('-').map(parse_digits);
            let date = match [fields.next(), fields.next(), fields.next(), fields.next()] {
                [Some(day), None, ..] => Date::OfYear { day: day?, leap: false },
                [Some(year), Some(month), Some(day), None] => Date::Full { year: year?, month: month?, day: day? },
                _ => return None,
            };
            let (hour, minute, ns_of_minute) = parse_fields(time.trim_end_matches(['Z', 'z']))?;
            Self::new(date, hour, minute, ns_of_minute)
        };
        parse().ok_or_else(|| SyntaxError::expected("a time such as 132:20:05:00.5 or 2024-02-29T12:34:56.78", text))
    }
}

/// The time of day at one value of a recorder's counter: what a Chapter 10 time packet says.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Clock {
    pub(crate) time_ns: i64,
    pub(crate) time: ClockTime,
    /// The time packet's source, format and source state, as its channel-specific word has them.
    pub(crate) source: u16,
}

impl Clock {
    /// An internal source in the format "real-time clock".
    pub(crate) const INTERNAL: u16 = 0x0030;

    /// A counter that stood at `time_ns` when it was `time`.
    #[must_use]
    pub fn new(time_ns: i64, time: ClockTime) -> Self {
        Self { time_ns, time, source: Self::INTERNAL }
    }

    /// A counter that stands at `time_ns` now, by the system's clock in UTC.
    #[must_use]
    pub fn system(time_ns: i64) -> Self {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        // Whole microseconds on both sides, so that clock times print no finer than the counter's.
        let now_ns = i64::try_from(now.as_micros()).unwrap_or(0).saturating_mul(1_000);
        Self::new(time_ns / 1_000 * 1_000, ClockTime::from_unix_ns(now_ns))
    }

    /// The counter value at which it was read.
    #[must_use]
    pub fn time_ns(&self) -> i64 {
        self.time_ns
    }

    /// The time of day at a counter value.
    #[inline]
    #[must_use]
    pub fn at(&self, time_ns: i64) -> ClockTime {
        self.time.plus(time_ns.saturating_sub(self.time_ns))
    }

    /// The same clock, read at another counter value.
    #[must_use]
    pub fn read_at(&self, time_ns: i64) -> Self {
        Self { time_ns, time: self.at(time_ns), ..*self }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn time(text: &str) -> ClockTime {
        text.parse().unwrap()
    }

    #[test]
    fn dates_follow_the_calendar() {
        assert_eq!(ClockTime::from_unix_ns(1_709_210_096_780_000_000).to_string(), "2024-02-29T12:34:56.7800000");
        assert_eq!(time("2024-12-31T00:00:00").day_of_year(), 366);
        assert_eq!(time("2100-02-28T23:59:59").plus(SECOND_NS), time("2100-03-01T00:00:00"));
        for text in ["2023-02-29T00:00:00", "1:00:00:61", "367:00:00:00", "1:24:00:00", "12:00:00", "1-2T00:00:00"] {
            assert!(text.parse::<ClockTime>().is_err(), "{text}");
        }
    }

    #[test]
    fn a_year_without_a_number_turns_over() {
        let last = time("365:23:59:59");
        assert_eq!(last.plus(SECOND_NS).to_string(), "001:00:00:00.0000000");
        assert_eq!(last.in_leap_year().plus(SECOND_NS).to_string(), "366:00:00:00.0000000");
        assert_eq!(time("1:00:00:01").since(last), 2 * SECOND_NS);
        assert_eq!(last.since(time("1:00:00:01")), -2 * SECOND_NS);
        let first_of_leap_year = time("1:00:00:00").in_leap_year();
        assert_eq!(first_of_leap_year.plus(-SECOND_NS), last);
        assert_eq!(first_of_leap_year.since(last), SECOND_NS);
        assert_eq!(time("366:23:59:59").plus(SECOND_NS), time("1:00:00:00"));
        assert_eq!(time("0:23:59:59").plus(SECOND_NS), time("1:00:00:00"));
    }

    #[test]
    fn a_leap_second_lies_between_its_neighbours() {
        for texts in [
            ["2016-12-31T23:59:59.5000000", "2016-12-31T23:59:60.5000000", "2017-01-01T00:00:00.5000000"],
            ["182:01:59:59.5000000", "182:01:59:60.5000000", "182:02:00:00.5000000"],
        ] {
            let leap = time(texts[1]);
            for (ns, text) in [-SECOND_NS, 0, SECOND_NS].into_iter().zip(texts) {
                assert_eq!(leap.plus(ns).to_string(), text);
                assert_eq!((time(text).since(leap), leap.since(time(text))), (ns, -ns));
            }
        }
    }
}
