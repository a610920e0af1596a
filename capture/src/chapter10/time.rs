//! Time packets (10.6.3), the wrapping counter, and the other forms of time stamp.

use super::header::{CHANNEL_WORD_BYTES, COUNTER_TICKS, NETWORK_TIME, flag};
use crate::clock::{DAY_NS, Date};
use crate::digits::{SECOND_NS, TICK_NS};
use crate::{Clock, ClockTime};

/// A time packet states its time to the hundredth of a second.
pub const STEP_NS: i64 = 10_000_000;
const SOURCE: u16 = 0x000F;
const EXTERNAL: u16 = 0x0001;
const NO_FORMAT: u16 = 0x00F0;
/// Source "none" and format "none".
pub const NO_SOURCE: u16 = SOURCE | NO_FORMAT;
const LEAP_YEAR: u16 = 1 << 8;
const FULL_DATE: u16 = 1 << 9;
/// A jump from within 30 hours of one end of the counter to the other is a wrap; any other is a jump.
const WRAP_MARGIN: i64 = 1 << 40;
/// From 1900, where NTP starts, to 1970.
const NTP_EPOCH_S: i64 = 2_208_988_800;
/// A network clock that is still in 1970 has heard no master.
const FIRST_SET_TIME_NS: i64 = 365 * DAY_NS;

/// What a time packet says.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stated {
    Time(Clock),
    /// The recorder has no time of day.
    NoSource,
    MarkedInvalid,
    Unreadable,
}

/// The body of a time packet of either format, whose counter stood at `time_ns`.
pub fn parse(data_type: u8, body: &[u8], time_ns: i64) -> Stated {
    let stated = if data_type == NETWORK_TIME { parse_network(body, time_ns) } else { parse_digits(body, time_ns) };
    stated.unwrap_or(Stated::Unreadable)
}

pub fn is_external(clock: &Clock) -> bool {
    clock.source & SOURCE == EXTERNAL
}

/// Format 2: a status and a format, seconds, and a fraction.
fn parse_network(body: &[u8], time_ns: i64) -> Option<Stated> {
    const VALID: u32 = 1;
    const NTP: u32 = 0;
    const PTP_2002: u32 = 1;
    const PTP_2008: u32 = 2;
    let [code, seconds, fraction] = body.as_chunks().0.first_chunk()?.map(u32::from_le_bytes);
    let (status, format) = (code & 0xF, code >> 4 & 0xF);
    let unix_ns = match format {
        _ if status != VALID => return Some(Stated::MarkedInvalid),
        NTP => {
            // Without their top bit, the seconds have wrapped in 2036 (RFC 4330).
            let seconds = i64::from(seconds) + (i64::from(seconds.leading_zeros() > 0) << u32::BITS);
            let fraction_ns = (i64::from(fraction) * SECOND_NS + (1 << (u32::BITS - 1))) >> u32::BITS;
            (seconds - NTP_EPOCH_S) * SECOND_NS + fraction_ns
        }
        PTP_2002 | PTP_2008 if i64::from(fraction) < SECOND_NS => i64::from(seconds) * SECOND_NS + i64::from(fraction),
        _ => return None,
    };
    let source = if unix_ns < FIRST_SET_TIME_NS { Clock::INTERNAL } else { Clock::INTERNAL | EXTERNAL };
    Some(Stated::Time(Clock { time_ns, time: ClockTime::from_unix_ns(unix_ns), source }))
}

/// Format 1: decimal digits.
fn parse_digits(body: &[u8], time_ns: i64) -> Option<Stated> {
    let word = |index: usize| body.as_chunks().0.get(index).copied().map(u16::from_le_bytes);
    let code = word(0)?;
    if code & NO_FORMAT == NO_FORMAT {
        return Some(if code & NO_SOURCE == NO_SOURCE { Stated::NoSource } else { Stated::MarkedInvalid });
    }
    // The masks leave out the bits that a field's largest value does not need.
    let field = |index: usize, shift: u32, mask: u16| from_bcd(word(CHANNEL_WORD_BYTES / 2 + index)? >> shift & mask);
    let leap = code & LEAP_YEAR != 0;
    let date = if code & FULL_DATE == 0 {
        Date::OfYear { day: field(2, 0, 0x3FF)?, leap }
    } else {
        match field(2, 0, 0xFF)? {
            0 => Date::OfYear { day: 0, leap },
            day => Date::Full { year: field(3, 0, 0x3FFF)?, month: field(2, 8, 0x1F)?, day },
        }
    };
    let time = ClockTime::new(date, field(1, 8, 0x3F)?, field(1, 0, 0x7F)?, field(0, 0, 0x7FFF)? * STEP_NS)?;
    Some(Stated::Time(Clock { time_ns, time, source: code & !(LEAP_YEAR | FULL_DATE) }))
}

/// Appends the body of a time packet for a clock that was read on a whole [`STEP_NS`].
pub fn emit(out: &mut Vec<u8>, clock: &Clock) {
    let (date, (hour, minute, ns_of_minute)) = (clock.time.date(), clock.time.fields());
    let leap = if clock.time.is_leap_year() { LEAP_YEAR } else { 0 };
    let full = if matches!(date, Date::Full { .. }) { FULL_DATE } else { 0 };
    out.extend_from_slice(&u32::from(clock.source & !(LEAP_YEAR | FULL_DATE) | leap | full).to_le_bytes());
    let mut digits = |value| out.extend_from_slice(&to_bcd(value).to_le_bytes());
    digits(ns_of_minute / STEP_NS);
    digits(hour * 100 + minute);
    match date {
        Date::OfYear { day, .. } => digits(day),
        Date::Full { year, month, day } => {
            digits(month * 100 + day);
            digits(year);
        }
    }
}

fn from_bcd(word: u16) -> Option<i64> {
    (0..4)
        .rev()
        .map(|place| word >> (4 * place) & 0xF)
        .try_fold(0, |value, digit| (digit < 10).then(|| value * 10 + i64::from(digit)))
}

fn to_bcd(value: i64) -> u16 {
    (0..4).map(|place| ((value / 10i64.pow(place)).rem_euclid(10) as u16) << (4 * place)).sum()
}

/// Whether the counter has wrapped at `time_ns`, or could with the next packet.
pub fn is_near_wrap(time_ns: i64) -> bool {
    !(0..COUNTER_TICKS - WRAP_MARGIN).contains(&time_ns.div_euclid(TICK_NS))
}

/// Extends the 48-bit counter of packet headers across its wraps.
#[derive(Debug, Clone, Copy, Default)]
pub struct Counter {
    last: Option<i64>,
    wraps: i64,
}

impl Counter {
    pub fn nanoseconds(&mut self, ticks: i64) -> i64 {
        let step = ticks - self.last.replace(ticks).unwrap_or(ticks);
        if step.abs() > COUNTER_TICKS - WRAP_MARGIN {
            self.wraps -= step.signum();
        }
        self.wraps.saturating_mul(COUNTER_TICKS).saturating_add(ticks).saturating_mul(TICK_NS)
    }
}

/// How the messages of a packet are stamped.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum StampFormat {
    #[default]
    Counter,
    Chapter4,
    Ieee1588,
    ExtendedCounter,
    Reserved,
}

impl StampFormat {
    pub fn of(flags: u8) -> Self {
        if flags & flag::SECONDARY_STAMPS == 0 {
            return Self::Counter;
        }
        let code = (flags & flag::TIME_FORMAT) >> flag::TIME_FORMAT.trailing_zeros();
        [Self::Chapter4, Self::Ieee1588, Self::ExtendedCounter, Self::Reserved][usize::from(code)]
    }

    /// How long after the stamp `reference` the stamp `stamp` is.
    #[inline]
    pub fn elapsed_ns(self, reference: u64, stamp: u64) -> i64 {
        if self == Self::Counter {
            const SPARE_BITS: u32 = COUNTER_TICKS.leading_zeros() + 1;
            return ((stamp.wrapping_sub(reference) << SPARE_BITS) as i64 >> SPARE_BITS) * TICK_NS;
        }
        let elapsed_ns = self.nanoseconds(stamp).wrapping_sub(self.nanoseconds(reference));
        // Chapter 4 time starts again with the year, or the day.
        if self == Self::Chapter4 { (elapsed_ns + DAY_NS / 2).rem_euclid(DAY_NS) - DAY_NS / 2 } else { elapsed_ns }
    }

    fn nanoseconds(self, stamp: u64) -> i64 {
        let (high, low) = ((stamp >> 32) as i64, i64::from(stamp as u32));
        match self {
            // A reserved word, microseconds, and a count of 10 ms (figure 11-4).
            Self::Chapter4 => high * STEP_NS + (low >> u16::BITS) * 1_000,
            Self::Ieee1588 => high * SECOND_NS + low,
            Self::ExtendedCounter => stamp as i64,
            Self::Counter | Self::Reserved => 0,
        }
    }
}
