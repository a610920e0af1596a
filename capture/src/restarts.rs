//! Counting on where a recorder's counter has restarted, as in recordings laid end to end.

use std::collections::BTreeMap;

use crate::digits::SECOND_NS;
use crate::{Clock, Record};

/// The standard has a packet written within a second of its first message; this leaves a margin.
pub const HORIZON_NS: i64 = 2 * SECOND_NS;
/// A message that was stamped at its end can seem to start this long before the one that it follows.
const JITTER_NS: i64 = 1_000_000;

/// Follows the times of messages, or of packets of them, in the order of the file.
#[derive(Debug, Default)]
pub struct Restarts {
    /// The last two times of each channel since the last restart.
    recent: BTreeMap<u16, [i64; 2]>,
    /// The last time, with its clock.
    last: Option<(i64, Option<Clock>)>,
    /// The latest time so far, with its shift.
    end_ns: i64,
    shift_ns: i64,
    is_expected: bool,
}

impl Restarts {
    /// What to add to the counter since the last restart.
    pub fn shift_ns(&self) -> i64 {
        self.shift_ns
    }

    pub fn has_begun(&self) -> bool {
        self.last.is_some()
    }

    /// Takes note that a new recording starts, so that even a time that stands still is a restart.
    pub fn expect(&mut self) {
        self.is_expected = true;
    }

    pub fn is_expected(&self) -> bool {
        self.is_expected
    }

    /// Takes note of a time that the recording has reached.
    pub fn reach(&mut self, time_ns: i64) {
        self.end_ns = self.end_ns.max(time_ns.saturating_add(self.shift_ns));
    }

    /// Takes the next message, and gives its shift.
    pub fn shift_of(&mut self, record: &Record<'_>, clock: Option<&Clock>) -> i64 {
        self.observe(record.channel, record.time_ns, clock);
        self.reach(record.time_ns.saturating_add(record.duration_ns()));
        self.shift_ns
    }

    /// Takes the next time of `channel`, and tells whether the counter has restarted.
    ///
    /// The time of day says how long the pause was. Without it, the new recording follows at once.
    pub fn observe(&mut self, channel: u16, time_ns: i64, clock: Option<&Clock>) -> bool {
        let recent = self.recent.entry(channel).or_insert([i64::MAX, i64::MIN]);
        let [before_last, last] = *recent;
        *recent = [if last == i64::MIN { time_ns } else { last }, time_ns];
        let is_expected = std::mem::take(&mut self.is_expected);
        let Some((last_ns, last_clock)) = self.last.replace((time_ns, clock.copied())) else {
            self.end_ns = time_ns;
            return false;
        };
        let by_counter_ns = time_ns.saturating_sub(last_ns);
        let clocks = clock.zip(last_clock.as_ref()).filter(|(new, old)| new != old);
        let by_clock_ns = clocks.map(|(new, old)| new.at(time_ns).since(old.at(last_ns))).filter(|&ns| ns >= 0);

        // A channel is in time order, but one stray time is no restart, and neither is a little disorder.
        let goes_back = time_ns <= before_last && time_ns < last.saturating_sub(HORIZON_NS);
        let leaves_clock = |by_clock_ns: i64| {
            time_ns < last.saturating_sub(JITTER_NS)
                || !(-HORIZON_NS..=by_clock_ns.saturating_add(HORIZON_NS)).contains(&by_counter_ns)
        };
        let has_restarted = goes_back || is_expected && time_ns <= last || by_clock_ns.is_some_and(leaves_clock);
        if has_restarted {
            let resumed_ns = by_clock_ns.map(|ns| last_ns.saturating_add(self.shift_ns).saturating_add(ns));
            self.shift_ns = resumed_ns.unwrap_or(self.end_ns).saturating_sub(time_ns);
            self.recent = BTreeMap::from([(channel, [time_ns; 2])]);
        }
        self.reach(time_ns);
        has_restarted
    }
}
