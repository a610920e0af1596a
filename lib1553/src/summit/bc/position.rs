//! Which frame the card is in, and when on the host's clock its frames begin.

use std::time::Duration;

use super::cycle::Cycle;
use super::program::Landmarks;
use super::quirks::Quirks;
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
    pub(super) index_in_loop: usize,
    /// From the start of frame 0, by the card's timer.
    pub(super) start_ns: u64,
}

impl Cursor {
    pub(super) fn next(self, cycle: &Cycle, period_ns: u64) -> Self {
        Self {
            number: self.number + 1,
            index_in_loop: (self.index_in_loop + 1) % cycle.loop_frames.len(),
            start_ns: self.start_ns + period_ns,
            ..self
        }
    }

    /// The same place in the loop, so many passes later.
    pub(super) fn passes_later(self, cycle: &Cycle, passes: u64) -> Self {
        Self {
            number: self.number + passes * cycle.loop_frames.len() as u64,
            start_ns: self.start_ns + passes * cycle.period_ns,
            ..self
        }
    }

    /// The frame, from this one on, that has `index_in_loop` and lies nearest to `time_ns`. If the
    /// card `is_early`, waiting for that frame to begin, the time lies in the frame before.
    pub(super) fn advanced_to(self, cycle: &Cycle, index_in_loop: usize, time_ns: i64, is_early: bool) -> Self {
        let count = cycle.loop_frames.len();
        let from = &cycle.loop_frames[self.index_in_loop];
        let to = &cycle.loop_frames[index_in_loop];
        let start_ns = self.start_ns + (to.start_ns + cycle.period_ns - from.start_ns) % cycle.period_ns;
        let number = self.number + ((index_in_loop + count - self.index_in_loop) % count) as u64;
        let soonest = Self { number, index_in_loop, start_ns, ..self };

        // The middle of the frame that the card is in leaves the most room for the clock's error.
        let before = &cycle.loop_frames[(index_in_loop + count - 1) % count];
        let to_middle_ns = if is_early { -(before.place.period_ns as i64) / 2 } else { to.place.period_ns as i64 / 2 };
        soonest.passes_later(cycle, cycle.passes_between(start_ns, time_ns - to_middle_ns))
    }
}

/// The block that the card was at, some time between two readings of the clock.
#[derive(Debug, Clone, Copy)]
pub(super) struct PointerSample {
    pub(super) block: u16,
    before: i64,
    after: i64,
}

impl PointerSample {
    /// A host that is held up for longer than this in the middle of a sample takes another.
    const SHARP_NS: i64 = 250_000;
    const TRIES: usize = 4;

    pub(super) fn take(device: &mut Device, quirks: &Quirks) -> Result<Self, Error> {
        let mut sample = Self::take_once(device, quirks)?;
        for _ in 1..Self::TRIES {
            if sample.after - sample.before <= Self::SHARP_NS {
                break;
            }
            sample = Self::take_once(device, quirks)?;
        }
        Ok(sample)
    }

    fn take_once(device: &mut Device, quirks: &Quirks) -> Result<Self, Error> {
        let before = nanos(device.now()) as i64;
        let block = quirks.position(device)?;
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
    /// The epoch and the time from which small steps of lateness are added up.
    baseline: (i64, i64),
}

/// The span of a frame that the card was seen in.
#[derive(Debug, Clone, Copy)]
pub(super) struct Span {
    pub(super) start_ns: u64,
    pub(super) end_ns: u64,
    pub(super) landmarks: Landmarks,
}

impl Clock {
    /// The timer is read at most this often; in between, drift stays far below a tick.
    const MEASURE_EVERY_NS: i64 = 50_000_000;

    pub(super) fn starting_at(time: Duration) -> Self {
        let epoch = nanos(time) as i64;
        Self { epoch, checked_at: epoch, measured_at: epoch, baseline: (epoch, epoch) }
    }

    pub(super) fn time_of(&self, card_ns: u64) -> Duration {
        Duration::from_nanos(card_ns.saturating_add_signed(self.epoch))
    }

    pub(super) fn card_time_of(&self, sample: PointerSample) -> i64 {
        sample.before.midpoint(sample.after) - self.epoch
    }

    /// Moves the epoch as little as makes the sample possible. Gives how late the card has
    /// become, if that is more than drift explains.
    pub(super) fn correct(
        &mut self,
        sample: PointerSample,
        span: Span,
        quirks: &Quirks,
        device: &mut Device,
    ) -> Result<Option<Duration>, Error> {
        let tick = TICK_NS as i64;
        let mut earliest = sample.before - span.end_ns as i64;
        let is_early = sample.block <= span.landmarks.first_load;
        let mut latest = if is_early { i64::MAX } else { sample.after - span.start_ns as i64 + tick };
        let is_at_gate = span.landmarks.gate == Some(sample.block);
        let mut is_measured = false;
        if is_at_gate && quirks.timer_counts_down && sample.before - self.measured_at >= Self::MEASURE_EVERY_NS {
            let ticks = i64::from(device.register(registers::TIMER)?);
            let again = PointerSample::take_once(device, quirks)?;
            // After a longer time the card could be at the same block, but a pass further.
            let same_pass = again.after - sample.before < (span.end_ns - span.start_ns) as i64;
            is_measured = again.block == sample.block && same_pass && ticks > 0;
            if is_measured {
                let gate_opens = (span.end_ns - span.end_ns % TICK_NS) as i64 - tick;
                earliest = sample.before + (ticks - 1) * tick - gate_opens;
                latest = again.after + ticks * tick - gate_opens;
                self.checked_at = self.checked_at.min(self.measured_at);
                self.measured_at = sample.before;
            }
        }
        let before = self.epoch;
        self.epoch = self.epoch.min(latest).max(earliest);
        Ok(self.judge_lateness(self.epoch - before, sample.before, is_measured))
    }

    /// A card that loses one tick in each frame never makes a large step, so steps count together too.
    fn judge_lateness(&mut self, step: i64, now: i64, is_measured: bool) -> Option<Duration> {
        let tick = TICK_NS as i64;
        let (baseline_epoch, baseline_time) = self.baseline;
        let (sum, drift) = (self.epoch - baseline_epoch, (now - baseline_time) / DRIFT);
        let is_late = step > tick + (now - self.checked_at) / DRIFT || sum > tick + drift;
        if is_late || (sum <= drift && (is_measured || step != 0)) {
            self.baseline = (self.epoch, now);
        }
        self.checked_at = now;
        is_late.then(|| Duration::from_nanos(sum.max(step) as u64))
    }
}
