//! When a file that we write gets a time packet, and what that says.

use super::clocks::Clocks;
use super::header::COUNTER_TICKS;
use super::time::{NO_SOURCE, STEP_NS};
use crate::clock::DAY_NS;
use crate::digits::{SECOND_NS, TICK_NS};
use crate::restarts::HORIZON_NS;
use crate::{Clock, ClockTime};

/// A recording's own next time packet may come this long after the messages that have reached its time.
const GRACE_NS: i64 = 100_000_000;
/// Longer silences are filled for only so long in all, so that stray times cannot fill the disk.
const SHORT_SILENCE_NS: i64 = 10 * SECOND_NS;
const LONG_SILENCES_NS: i64 = 2 * DAY_NS;

/// Gives each clock of the messages, and one a second where they have fewer.
#[derive(Debug, Default)]
pub struct Ticker {
    /// The clock of the last message.
    given: Option<Option<Clock>>,
    written: Option<Clock>,
    /// What a reader makes of the packets so far.
    read: Clocks,
    /// How much longer than a second the next packet may be waited for.
    grace_ns: i64,
    newest_ns: i64,
    long_silences_ns: i64,
}

impl Ticker {
    pub fn has_started(&self) -> bool {
        self.written.is_some()
    }

    /// Whether [`advance`](Self::advance) has anything to do.
    #[inline]
    pub fn is_due(&mut self, given: Option<&Clock>, time_ns: i64) -> bool {
        let is_within = |written: &Clock| {
            (-HORIZON_NS..SECOND_NS + self.grace_ns).contains(&time_ns.saturating_sub(written.time_ns))
        };
        let is_due =
            self.given.as_ref().map(Option::as_ref) != Some(given) || !self.written.as_ref().is_some_and(is_within);
        if !is_due {
            self.newest_ns = self.newest_ns.max(time_ns);
        }
        is_due
    }

    /// Hands to `write` the time packets that go before a message at `time_ns`.
    pub fn advance(&mut self, given: Option<&Clock>, time_ns: i64, write: &mut impl FnMut(&Clock)) {
        let is_changed = self.given.replace(given.copied()) != Some(given.copied());
        let wanted = on_step(given.copied().unwrap_or_else(|| stand_in(time_ns)));
        let is_news = match (self.written, given) {
            (None, _) => true,
            (Some(_), Some(_)) => is_changed && !self.has_said(&wanted, time_ns),
            (Some(_), None) => is_changed,
        };
        if is_news {
            // The last second is left to the new clock, which may be a little off the old one's.
            self.fill(wanted.time_ns.saturating_sub(STEP_NS).min(time_ns), write);
            // A leap second's clock is also that of the messages in the second before it.
            if self.written.is_none() && wanted.time.is_inserted() && wanted.time_ns > time_ns.max(SECOND_NS - 1) {
                self.put(wanted.read_at(wanted.time_ns - SECOND_NS), write);
            }
            self.put(wanted, write);
            self.grace_ns = if given.is_some() { GRACE_NS } else { 0 };
        }
        self.fill(time_ns.saturating_sub(self.grace_ns), write);
        // After a long silence, or a restart of a counter that has no time of day.
        if let Some(written) = self.written {
            let since_ns = time_ns.saturating_sub(written.time_ns);
            if since_ns > SHORT_SILENCE_NS || since_ns < -HORIZON_NS && given.is_none() && wanted != written {
                self.put(given.map_or(wanted, |given| on_step(given.read_at(time_ns))), write);
            }
        }
        self.newest_ns = time_ns;
    }

    /// Hands over the packet that was still being waited for.
    pub fn finish(&mut self, write: &mut impl FnMut(&Clock)) {
        self.fill(self.newest_ns, write);
    }

    /// Whether the packets so far reach as far as `clock`, and give a message at `time_ns` the same time of day.
    fn has_said(&self, clock: &Clock, time_ns: i64) -> bool {
        let agrees = |read: Clock| read.source == clock.source && read.at(time_ns) == clock.at(time_ns);
        let reaches = |written: Clock| (0..=HORIZON_NS).contains(&written.time_ns.saturating_sub(clock.time_ns));
        self.written.is_some_and(reaches) && self.read.of_packet(time_ns).is_some_and(agrees)
    }

    /// A packet each second up to `time_ns`.
    fn fill(&mut self, time_ns: i64, write: &mut impl FnMut(&Clock)) {
        let silence_ns = self.written.map_or(0, |written| time_ns.saturating_sub(written.time_ns));
        if silence_ns > SHORT_SILENCE_NS {
            if silence_ns > LONG_SILENCES_NS - self.long_silences_ns {
                return;
            }
            self.long_silences_ns += silence_ns;
        }
        while let Some(written) = self.written
            && time_ns.saturating_sub(written.time_ns) >= SECOND_NS
        {
            self.put(written.read_at(written.time_ns + SECOND_NS), write);
            self.grace_ns = 0;
        }
    }

    fn put(&mut self, clock: Clock, write: &mut impl FnMut(&Clock)) {
        write(&clock);
        self.written = Some(clock);
        self.read.set(Some(clock));
    }
}

/// What a time packet says for messages without a time of day.
fn stand_in(time_ns: i64) -> Clock {
    if time_ns / TICK_NS >= COUNTER_TICKS {
        // A time past the counter's range is kept as a date, as if it were Unix time.
        return Clock::new(time_ns, ClockTime::from_unix_ns(time_ns));
    }
    let time_ns = time_ns.max(0);
    Clock { time_ns, time: ClockTime::from_year_ns(time_ns), source: NO_SOURCE }
}

/// The clock at the step before, unless that would take the counter below zero.
fn on_step(clock: Clock) -> Clock {
    let before = clock.time_ns.saturating_sub(clock.time.ns_of_day() % STEP_NS);
    clock.read_at(if before < 0 && clock.time_ns >= 0 { before + STEP_NS } else { before })
}
