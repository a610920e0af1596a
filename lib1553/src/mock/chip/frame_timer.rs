//! The bus controller's minor-frame timer.

use mil1553_driver::{Variant, Variants};

use crate::summit::TICK_NS;

#[derive(Debug)]
pub(super) struct FrameTimer {
    variants: Variants,
    /// The 64 us prescaler runs freely from here, so a reload within a tick loses no time.
    prescaler_started: u64,
    loaded: u16,
    /// When the count reaches zero.
    pub(super) ends: u64,
}

impl FrameTimer {
    pub(super) fn new(variants: Variants, now: u64) -> Self {
        Self { variants, prescaler_started: now, loaded: 0, ends: now }
    }

    /// The bus controller is started.
    pub(super) fn start(&mut self, now: u64) {
        if !self.variants.has(Variant::TimerSurvivesStop) || self.ends <= now {
            *self = Self::new(self.variants, now);
        }
    }

    pub(super) fn load(&mut self, ticks: u16, now: u64) {
        if self.variants.has(Variant::PrescalerRestarts) {
            self.prescaler_started = now;
        }
        let counts_full = ticks == 0 && self.variants.has(Variant::ZeroLoadCountsFull);
        let count = if counts_full { 1 << u16::BITS } else { u64::from(ticks) };
        let last_tick = now - (now - self.prescaler_started) % TICK_NS;
        self.loaded = ticks;
        self.ends = last_tick + count * TICK_NS;
    }

    pub(super) fn read(&self, now: u64) -> u16 {
        if self.variants.has(Variant::TimerReadsItsLoad) {
            return self.loaded;
        }
        self.ends.saturating_sub(now).div_ceil(TICK_NS) as u16
    }
}
