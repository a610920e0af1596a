//! On-board time (4.4), and frames that follow an external clock.

use std::time::{Duration, SystemTime};

use mil1553_ccsds::CucTime;

use crate::wire::{FRAME_TIME, Subframe};

const SECOND_NS: i64 = FRAME_TIME.as_nanos() as i64;
/// The step of the card's frame timer.
const STEP_NS: i64 = 64_000;
/// An error up to this is worked off one step a subframe. A larger one is removed by one long subframe.
const SLEW_LIMIT_NS: i64 = 50_000_000;
/// Two oscillators differ by less than this in a second, so a larger error says nothing about their rates.
const DRIFT_LIMIT_NS: i64 = 1_000_000;
/// The part of each error that is put down to drift: small enough to ride out jitter.
const DRIFT_DIVISOR: i64 = 3;

/// The start of a second on an external clock.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tick {
    /// When it was, on the card's clock.
    pub at: Duration,
    /// On-board time at that moment, if the external clock tells it.
    pub time: Option<CucTime>,
}

impl Tick {
    /// A tick `at` this reading of the card's clock, with the on-board `time` if that is known.
    pub fn new(at: Duration, time: Option<CucTime>) -> Self {
        Self { at, time }
    }
}

/// An external clock, such as a pulse a second. Any `FnMut(Duration) -> Option<Tick>` is one.
pub trait TickSource: Send {
    /// The latest tick, if there has been one. It is asked every subframe, with the card's clock, and must not block.
    fn latest(&mut self, now: Duration) -> Option<Tick>;
}

impl<F: FnMut(Duration) -> Option<Tick> + Send> TickSource for F {
    fn latest(&mut self, now: Duration) -> Option<Tick> {
        self(now)
    }
}

/// The host's calendar clock, as TAI since an epoch.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SystemClock {
    at_unix_zero: i64,
    /// The calendar less the card's clock in the latest readings, in nanoseconds.
    differences: [i64; 16],
}

impl SystemClock {
    /// 1958-01-01, in days from 1970-01-01.
    pub const DEFAULT_EPOCH_DAYS: i32 = -4383;
    /// TAI less UTC, as it has been since 2017.
    pub const DEFAULT_LEAP_SECONDS: i32 = 37;

    /// A clock that counts from midnight TAI of the day `epoch_days` from 1970-01-01.
    pub fn new(epoch_days: i32, leap_seconds: i32) -> Self {
        const DAY_SECONDS: i64 = 86_400;
        Self {
            at_unix_zero: i64::from(leap_seconds) - i64::from(epoch_days) * DAY_SECONDS,
            differences: [i64::MAX; 16],
        }
    }

    /// On-board time at `moment`. The seconds wrap as they do on board.
    pub fn time_at(&self, moment: SystemTime) -> CucTime {
        let unix = CucTime::from_duration(moment.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default());
        CucTime { seconds: unix.seconds.wrapping_add(self.at_unix_zero as u32), ..unix }
    }
}

impl Default for SystemClock {
    fn default() -> Self {
        Self::new(Self::DEFAULT_EPOCH_DAYS, Self::DEFAULT_LEAP_SECONDS)
    }
}

impl TickSource for SystemClock {
    fn latest(&mut self, now: Duration) -> Option<Tick> {
        let calendar = SystemTime::now().duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        // A delay between the readings of the two clocks only ever adds to their difference, so the least is the best.
        self.differences.rotate_right(1);
        self.differences[0] = nanoseconds(calendar) - nanoseconds(now);
        let best = nanoseconds(now) + self.differences.iter().min()?;
        let calendar = Duration::from_nanos(best.try_into().ok()?);
        let seconds = self.time_at(SystemTime::UNIX_EPOCH + calendar).seconds;
        let since = Duration::from_nanos(calendar.subsec_nanos().into());
        // A card's clock may have begun within this very second. Then the coming tick serves as well.
        let (at, seconds) = match now.checked_sub(since) {
            Some(at) => (at, seconds),
            None => (now + FRAME_TIME - since, seconds.wrapping_add(1)),
        };
        Some(Tick { at, time: Some(CucTime { seconds, fraction: 0 }) })
    }
}

#[derive(Debug, Default)]
pub(super) struct Clock {
    /// On-board time at the start of frame 0.
    origin: CucTime,
    /// Whether the user has set the time, which then is no longer taken from ticks.
    is_set: bool,
    /// A frame, and where it would have begun if every stretch up to the last finished subframe had come before it.
    reference: Option<(u64, i64)>,
    /// Steps in subframes that have not finished, and steps that are still to be planned.
    in_flight: i64,
    owed: i64,
    drift_ns: i64,
    last_tick: Option<Duration>,
    /// How late the last tick came after the start of its frame.
    pub error_ns: Option<i64>,
}

fn nanoseconds(time: Duration) -> i64 {
    time.as_nanos() as i64
}

/// Rounds to the nearest.
fn divide(value: i64, by: i64) -> i64 {
    (value + by / 2).div_euclid(by)
}

/// The frame whose start the first time broadcast from subframe `number` on announces.
pub(super) fn announced_frame(number: u64) -> u64 {
    (number + Subframe::PER_FRAME - u64::from(Subframe::TIME.get())).div_ceil(Subframe::PER_FRAME)
}

impl Clock {
    pub fn new(origin: CucTime) -> Self {
        Self { origin, ..Self::default() }
    }

    pub fn at_frame(&self, frame: u64) -> CucTime {
        CucTime { seconds: self.origin.seconds.wrapping_add(frame as u32), ..self.origin }
    }

    fn label(&mut self, frame: u64, time: CucTime) {
        self.origin = CucTime { seconds: time.seconds.wrapping_sub(frame as u32), ..time };
    }

    /// What the first time broadcast from subframe `number` on carries.
    pub fn announcement(&self, number: u64) -> CucTime {
        self.at_frame(announced_frame(number))
    }

    pub fn set(&mut self, number: u64, time: CucTime) {
        self.label(announced_frame(number), time);
        self.is_set = true;
    }

    /// The stretch of a subframe that is being planned.
    pub fn stretch(&mut self, subframe: Subframe) -> i32 {
        let steps = match self.owed * STEP_NS > SLEW_LIMIT_NS + DRIFT_LIMIT_NS {
            true if subframe.next() == Subframe::FIRST => self.owed,
            true => 0,
            false => self.owed.signum(),
        };
        self.owed -= steps;
        self.in_flight += steps;
        steps as i32
    }

    /// A subframe that was planned with `stretch` is over. It has a start unless it never ran.
    pub fn finished(&mut self, number: u64, stretch: i32, start: Option<Duration>) {
        self.in_flight -= i64::from(stretch);
        match start {
            Some(start) => {
                let frame_start = nanoseconds(start) - nanoseconds(Subframe::of(number).start());
                self.reference = Some((number / Subframe::PER_FRAME, frame_start + i64::from(stretch) * STEP_NS));
            }
            None => self.owed += i64::from(stretch),
        }
    }

    pub fn tick(&mut self, tick: Tick) {
        let Some((frame, start)) = self.reference else { return };
        if self.last_tick.is_some_and(|last| tick.at < last + FRAME_TIME / 2) {
            return;
        }
        self.last_tick = Some(tick.at);
        let since = nanoseconds(tick.at) - start - self.in_flight * STEP_NS;
        let error = since - divide(since, SECOND_NS) * SECOND_NS;
        self.error_ns = Some(error);
        if error.abs() < DRIFT_LIMIT_NS {
            self.drift_ns = (self.drift_ns + error / DRIFT_DIVISOR).clamp(-DRIFT_LIMIT_NS / 2, DRIFT_LIMIT_NS / 2);
        }
        // A subframe has almost no time to give, so a large error is always made up by waiting.
        let correction = if error < -SLEW_LIMIT_NS { error + SECOND_NS } else { error };
        self.owed = divide(correction + self.drift_ns, STEP_NS);
        if let Some(time) = tick.time
            && !self.is_set
        {
            self.label(frame.wrapping_add_signed(divide(since - correction, SECOND_NS)), time);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_system_clock_counts_tai_from_1958() {
        // 2017-01-01 00:00:00.5 UTC is 21,550 days, 37 leap seconds and a half after the epoch.
        let moment = SystemTime::UNIX_EPOCH + Duration::from_millis(1_483_228_800_500);
        assert_eq!(SystemClock::default().time_at(moment), CucTime { seconds: 21_550 * 86_400 + 37, fraction: 0x8000 });
    }

    #[test]
    fn subframe_32_announces_the_next_frame() {
        assert_eq!([0, 32, 33, 96, 97].map(announced_frame), [1, 1, 2, 2, 3]);
    }
}
