//! Which frame the card is in, and when on the host's clock its frames begin.

use std::time::Duration;

use super::cycle::{Cycle, Stop};
use crate::summit::registers;
use crate::summit::{TICK_NS, nanos};
use crate::{Device, Error};

/// The card's oscillator and the host's clock may differ by 1 part in this many.
const DRIFT: i64 = 5_000;

/// One frame of the run.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Cursor {
    pub(super) number: u64,
    /// Which of the two installed schedules it belongs to.
    pub(super) bank: usize,
    pub(super) stop: usize,
    /// From the start of frame 0, by the card's timer.
    pub(super) start_ns: u64,
}

impl Cursor {
    pub(super) fn next(self, cycle: &Cycle, period_ns: u64) -> Self {
        Self {
            number: self.number + 1,
            stop: (self.stop + 1) % cycle.stops.len(),
            start_ns: self.start_ns + period_ns,
            ..self
        }
    }

    /// The same place in the loop, so many laps later.
    pub(super) fn laps_later(self, cycle: &Cycle, laps: u64) -> Self {
        Self {
            number: self.number + laps * cycle.stops.len() as u64,
            start_ns: self.start_ns + laps * cycle.lap_ns,
            ..self
        }
    }

    /// The frame, from this one on, that is the loop's `stop` and lies nearest to `time_ns`.
    pub(super) fn advanced_to(self, cycle: &Cycle, stop: usize, time_ns: i64) -> Self {
        let (from, to, count): (Stop, Stop, usize) = (cycle.stops[self.stop], cycle.stops[stop], cycle.stops.len());
        let start_ns = self.start_ns + (to.start_ns + cycle.lap_ns - from.start_ns) % cycle.lap_ns;
        let number = self.number + ((stop + count - self.stop) % count) as u64;
        Self { number, stop, start_ns, ..self }
            .laps_later(cycle, cycle.laps_between(start_ns + to.place.period_ns / 2, time_ns))
    }
}

/// The block that the card was at, some time between two readings of the clock.
#[derive(Debug, Clone, Copy)]
pub(super) struct Sighting {
    pub(super) block: u16,
    before: i64,
    after: i64,
}

impl Sighting {
    /// A host that is held up for longer than this in the middle of a sighting takes another.
    const SHARP_NS: i64 = 250_000;
    const TRIES: usize = 4;

    pub(super) fn take(device: &mut Device) -> Result<Self, Error> {
        let mut sighting = Self::take_once(device)?;
        for _ in 1..Self::TRIES {
            if sighting.after - sighting.before <= Self::SHARP_NS {
                break;
            }
            sighting = Self::take_once(device)?;
        }
        Ok(sighting)
    }

    fn take_once(device: &mut Device) -> Result<Self, Error> {
        let before = nanos(device.now()) as i64;
        let block = device.register(registers::POINTER)?;
        Ok(Self { block, before, after: nanos(device.now()) as i64 })
    }
}

/// Ties the card's timer to the clock of [`Device::now`].
#[derive(Debug, Default)]
pub(super) struct Clock {
    /// When frame 0 began.
    epoch: i64,
    checked_at: i64,
    measured_at: i64,
}

/// The span of a frame that the card was sighted in.
#[derive(Debug, Clone, Copy)]
pub(super) struct Span {
    pub(super) start_ns: u64,
    pub(super) end_ns: u64,
    /// The block at which it waits for its end.
    pub(super) wait: u16,
}

impl Clock {
    /// The timer is read at most this often; in between, drift stays far below a tick.
    const MEASURE_EVERY_NS: i64 = 50_000_000;

    pub(super) fn starting_at(time: Duration) -> Self {
        let epoch = nanos(time) as i64;
        Self { epoch, checked_at: epoch, measured_at: epoch }
    }

    pub(super) fn time_of(&self, card_ns: u64) -> Duration {
        Duration::from_nanos(card_ns.saturating_add_signed(self.epoch))
    }

    pub(super) fn card_time_of(&self, sighting: Sighting) -> i64 {
        sighting.before.midpoint(sighting.after) - self.epoch
    }

    /// Moves the epoch as little as makes the sighting possible. Gives how late the card has
    /// become, if that is more than drift explains.
    pub(super) fn correct(
        &mut self,
        sighting: Sighting,
        span: Span,
        device: &mut Device,
    ) -> Result<Option<Duration>, Error> {
        let tick = TICK_NS as i64;
        let mut earliest = sighting.before - span.end_ns as i64;
        let mut latest = sighting.after - span.start_ns as i64 + tick;
        if sighting.block == span.wait && sighting.before - self.measured_at >= Self::MEASURE_EVERY_NS {
            let ticks = i64::from(device.register(registers::TIMER)?);
            let again = Sighting::take_once(device)?;
            // After a longer time the card could be at the same block, but a lap further.
            let same_lap = again.after - sighting.before < (span.end_ns - span.start_ns) as i64;
            if again.block == span.wait && same_lap && ticks > 0 {
                let last_tick = (span.end_ns - span.end_ns % TICK_NS) as i64;
                earliest = sighting.before + (ticks - 1) * tick - last_tick;
                latest = again.after + ticks * tick - last_tick;
                self.checked_at = self.checked_at.min(self.measured_at);
                self.measured_at = sighting.before;
            }
        }
        let late = earliest - self.epoch;
        let allowed = tick + (sighting.before - self.checked_at) / DRIFT;
        self.epoch = self.epoch.min(latest).max(earliest);
        self.checked_at = sighting.before;
        Ok((late > allowed).then(|| Duration::from_nanos(late as u64)))
    }
}
