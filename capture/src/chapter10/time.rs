//! Time packets (10.6.3), the wrapping counter, and the other forms of time stamp.

use super::header::{CHANNEL_WORD_BYTES, COUNTER_TICKS, flag};
use crate::clock::{Date, MINUTE_NS};
use crate::digits::{SECOND_NS, TICK_NS};
use crate::{Clock, ClockTime, Damage};

/// A time packet states its time to the hundredth of a second.
pub const STEP_NS: i64 = 10_000_000;
/// Source "none" and format "none".
pub const NO_SOURCE: u16 = 0x00FF;
const LEAP_YEAR: u16 = 1 << 8;
const FULL_DATE: u16 = 1 << 9;
/// A jump from within 30 hours of one end of the counter to the other is a wrap; any other is a jump.
const WRAP_MARGIN: i64 = 1 << 40;

/// The clock in the body of a time packet, or `None` if the recorder says that it has none.
pub fn parse(body: &[u8], time_ns: i64) -> Result<Option<Clock>, Damage> {
    let word = |index: usize| body.as_chunks().0.get(index).copied().map(u16::from_le_bytes);
    let code = word(0).ok_or(Damage::Time)?;
    if code & NO_SOURCE == NO_SOURCE {
        return Ok(None);
    }
    // The masks leave out the bits that a field's largest value does not need.
    let field = |index: usize, shift: u32, mask: u16| from_bcd(word(CHANNEL_WORD_BYTES / 2 + index)? >> shift & mask);
    let time = || {
        let date = if code & FULL_DATE == 0 {
            Date::OfYear { day: field(2, 0, 0x3FF)?, leap: code & LEAP_YEAR != 0 }
        } else {
            Date::Full { year: field(3, 0, 0x3FFF)?, month: field(2, 8, 0x1F)?, day: field(2, 0, 0xFF)? }
        };
        ClockTime::new(date, field(1, 8, 0x3F)?, field(1, 0, 0x7F)?, field(0, 0, 0x7FFF)? * STEP_NS)
    };
    Ok(Some(Clock { time_ns, time: time().ok_or(Damage::Time)?, source: code & !(LEAP_YEAR | FULL_DATE) }))
}

/// Appends the body of a time packet for a clock that was read on a whole [`STEP_NS`].
pub fn emit(out: &mut Vec<u8>, clock: &Clock) {
    let (date, ns) = (clock.time.date(), clock.time.ns_of_day());
    let leap = if clock.time.is_leap_year() { LEAP_YEAR } else { 0 };
    let full = if matches!(date, Date::Full { .. }) { FULL_DATE } else { 0 };
    out.extend_from_slice(&u32::from(clock.source & !(LEAP_YEAR | FULL_DATE) | leap | full).to_le_bytes());
    let mut digits = |value| out.extend_from_slice(&to_bcd(value).to_le_bytes());
    let minutes = ns / MINUTE_NS;
    digits(ns % MINUTE_NS / STEP_NS);
    digits(minutes / 60 * 100 + minutes % 60);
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
#[derive(Debug, Default)]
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
        self.nanoseconds(stamp).wrapping_sub(self.nanoseconds(reference))
    }

    fn nanoseconds(self, stamp: u64) -> i64 {
        let (high, low) = ((stamp >> 32) as i64, i64::from(stamp as u32));
        match self {
            // Assumed: the high and the low word of a count of 10 ms, then microseconds.
            Self::Chapter4 => i64::from((stamp as u32).rotate_left(16)) * STEP_NS + i64::from(high as u16) * 1_000,
            Self::Ieee1588 => high * SECOND_NS + low,
            Self::ExtendedCounter => stamp as i64,
            Self::Counter | Self::Reserved => 0,
        }
    }
}
