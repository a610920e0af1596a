//! From 16-bit time tags to 64-bit times.

use std::time::Duration;

use crate::summit::{TICK_NS, nanos, registers};
use crate::{Device, Error};

const WRAP: i64 = 1 << u16::BITS;
/// A message is tagged when it starts and stored when it ends, so tags can lie this far back.
const MARGIN: i64 = 64;

/// Counts ticks since the tag was zeroed. The host's clock only says how often the tag wrapped.
#[derive(Debug)]
pub(super) struct Clock {
    zero: Duration,
    /// Beside a terminal, mode codes reload the tag, so only the host's clock runs on steadily.
    reloads: bool,
    read_at: Duration,
    tag: u16,
    ticks: i64,
    /// No message that is still unread began more than `MARGIN` before this.
    floor: i64,
}

fn ticks_in(time: Duration) -> i64 {
    (nanos(time) / TICK_NS) as i64
}

impl Clock {
    pub(super) fn start(device: &mut Device, reloads: bool) -> Result<Self, Error> {
        device.set_register(registers::TIMER, 0)?;
        // Reading back makes sure that the write has arrived.
        let tag = device.register(registers::TIMER)?;
        let now = device.now();
        let zero = now.saturating_sub(crate::summit::TICK * tag.into());
        Ok(Self { zero, reloads, read_at: now, tag, ticks: tag.into(), floor: 0 })
    }

    pub(super) fn read(&mut self, device: &mut Device) -> Result<(), Error> {
        let tag = device.register(registers::TIMER)?;
        let now = device.now();
        if self.reloads {
            self.ticks = ticks_in(now.saturating_sub(self.zero));
        } else {
            let counted = i64::from(tag.wrapping_sub(self.tag));
            let wraps = (ticks_in(now.saturating_sub(self.read_at)) - counted + WRAP / 2).max(0) / WRAP;
            self.ticks += counted + wraps * WRAP;
        }
        self.tag = tag;
        self.read_at = now;
        Ok(())
    }

    /// Every message from before the last reading has been read or given up.
    pub(super) fn caught_up(&mut self) {
        self.floor = self.floor.max(self.ticks);
    }

    /// Whether an unread message's tag could stand for more than one time.
    pub(super) fn is_ambiguous(&self) -> bool {
        !self.reloads && self.ticks - self.floor >= WRAP - 2 * MARGIN
    }

    /// Dates the unread messages backwards from now, given their tags with the newest first.
    /// True if they could also be older.
    pub(super) fn resolve(&mut self, tags: impl Iterator<Item = Result<u16, Error>>) -> Result<bool, Error> {
        let mut oldest = self.ticks;
        for tag in tags {
            oldest = oldest + MARGIN - (oldest + MARGIN - i64::from(tag?)).rem_euclid(WRAP);
        }
        let uncertain = oldest - WRAP >= self.floor - MARGIN;
        self.floor = self.floor.max(oldest);
        Ok(uncertain)
    }

    /// The time of the next message.
    pub(super) fn time_of(&mut self, tag: u16) -> Duration {
        let earliest = self.floor - MARGIN;
        let ticks = if self.reloads {
            let age = i64::from(self.tag.wrapping_sub(tag).wrapping_add(MARGIN as u16)) - MARGIN;
            Some(self.ticks - age).filter(|&ticks| ticks >= earliest).unwrap_or(self.floor)
        } else {
            earliest + (i64::from(tag) - earliest).rem_euclid(WRAP)
        };
        self.floor = self.floor.max(ticks).min(self.ticks);
        self.zero.saturating_add(Duration::from_nanos((ticks.max(0) as u64).saturating_mul(TICK_NS)))
    }
}
