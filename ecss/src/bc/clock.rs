//! Frames that follow a master clock (8.3.1.1c to f).

use std::time::Duration;

use lib1553::bc::Frame;

use crate::Profile;
use crate::profile::{CYCLE, Stretch};
use crate::wire::Time;

const CYCLE_NS: i64 = CYCLE.as_nanos() as i64;
const TICK_NS: i64 = Frame::TICK.as_nanos() as i64;
/// A cycle differs from its nominal length by less than 1 % (8.2.2.1e). Its start may be off by a tick besides.
const MAX_CYCLE_TICKS: i64 = CYCLE_NS / 100 / TICK_NS - 1;

/// The start of a second on a master clock.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tick {
    /// When it was, on the card's clock.
    pub at: Duration,
    /// On-board time at that moment, if the master clock tells it.
    pub time: Option<Time>,
}

impl Tick {
    /// A tick `at` this reading of the card's clock, with the on-board `time` if that is known.
    pub fn new(at: Duration, time: Option<Time>) -> Self {
        Self { at, time }
    }
}

#[derive(Debug)]
pub(super) struct Follower {
    last: Option<Tick>,
    /// The master's second, on the card's clock.
    period_ns: i64,
    /// The stretch of the cycle so far, and the frame that was last asked about.
    cycle_ticks: i64,
    frame: u16,
}

/// Rounds to the nearest.
fn divide(value: i64, by: i64) -> i64 {
    (value + by / 2).div_euclid(by)
}

fn nanoseconds(time: Duration) -> i64 {
    time.as_nanos() as i64
}

impl Follower {
    pub fn new() -> Self {
        Self { last: None, period_ns: CYCLE_NS, cycle_ticks: 0, frame: 0 }
    }

    pub fn tick(&mut self, tick: Tick) {
        if let Some(last) = self.last {
            let elapsed_ns = nanoseconds(tick.at) - nanoseconds(last.at);
            let seconds = divide(elapsed_ns, CYCLE_NS);
            if seconds <= 0 {
                return;
            }
            // Half of each new reading rides out jitter. A larger step than a clock can drift is a jump.
            let period_ns = elapsed_ns / seconds;
            if (period_ns - CYCLE_NS).abs() <= CYCLE_NS / 100 {
                self.period_ns = (self.period_ns + period_ns) / 2;
            }
        }
        self.last = Some(tick);
    }

    /// For a frame that begins at `start`: its stretch, and the master's time at the end of its cycle.
    pub fn stretch(&mut self, profile: &Profile, frame: u16, start: Duration) -> (i32, Option<Time>) {
        let Some(tick) = self.last else { return (0, None) };
        if frame <= std::mem::replace(&mut self.frame, frame) {
            self.cycle_ticks = 0;
        }
        let end_ns = nanoseconds(start + CYCLE - profile.start_of(frame)) - nanoseconds(tick.at);
        let seconds = divide(end_ns, self.period_ns);
        let error_ns = seconds * self.period_ns - end_ns;
        let (frames_left, slack_ns) = (i64::from(profile.frames() - frame), nanoseconds(profile.slack_of(frame)));
        let ticks = match profile.stretch() {
            Stretch::All => {
                let most = (slack_ns + TICK_NS - 1) / TICK_NS;
                divide(error_ns, frames_left * TICK_NS).clamp(-most, most)
            }
            Stretch::Last if frames_left == 1 => divide(error_ns, TICK_NS).max(-slack_ns / TICK_NS),
            Stretch::Last => 0,
        };
        let total = (self.cycle_ticks + ticks).clamp(-MAX_CYCLE_TICKS, MAX_CYCLE_TICKS);
        let ticks = total - std::mem::replace(&mut self.cycle_ticks, total);
        (ticks as i32, tick.time.map(|time| time.plus_seconds(seconds as u32)))
    }
}
