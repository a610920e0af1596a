//! Dividing the card's RAM.

use std::time::Duration;

use crate::{Device, Error};

/// A run of free words.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Region {
    start: usize,
    end: usize,
}

impl Region {
    /// The last address is left out, so that the end of anything in here is an address too.
    pub(crate) fn of(ram: &std::ops::RangeInclusive<u16>) -> Self {
        Self { start: (*ram.start()).into(), end: (*ram.end()).max(*ram.start()).into() }
    }

    pub(crate) fn start(&self) -> u16 {
        self.start as u16
    }

    pub(crate) fn len(&self) -> usize {
        self.end - self.start
    }

    pub(crate) fn split(&mut self, words: usize, what: &'static str) -> Result<Self, Error> {
        if words > self.len() {
            return Err(Error::OutOfRam { what, needed: words, available: self.len() });
        }
        self.start += words;
        Ok(Self { start: self.start - words, end: self.start })
    }

    pub(crate) fn take(&mut self, words: usize, what: &'static str) -> Result<u16, Error> {
        Ok(self.split(words, what)?.start())
    }

    /// Takes `words` at an address that is a multiple of their number.
    pub(crate) fn take_aligned(&mut self, words: usize, what: &'static str) -> Result<u16, Error> {
        let padding = self.start.next_multiple_of(words) - self.start;
        Ok(self.take(padding + words, what)? + padding as u16)
    }
}

/// Buffers for data that the chip sends, used in turn so that no message is torn.
///
/// The chip takes a pointer when a message begins. New data goes to a buffer that the chip
/// cannot still be reading, and then the pointer is changed, which is a single write.
#[derive(Debug)]
pub(crate) struct Rotation {
    base: u16,
    size: u16,
    current: usize,
    free_at: [Duration; Self::BUFFERS],
}

impl Rotation {
    pub(crate) const BUFFERS: usize = 3;

    pub(crate) fn new(ram: &mut Region, size: u16) -> Result<Self, Error> {
        let base = ram.take(usize::from(size) * Self::BUFFERS, "transmit data")?;
        Ok(Self { base, size, current: 0, free_at: [Duration::ZERO; Self::BUFFERS] })
    }

    pub(crate) fn current(&self) -> u16 {
        self.base + self.current as u16 * self.size
    }

    /// Has `publish` fill the next buffer and point the chip at it. A message keeps using the
    /// old one for at most `in_use`, so updates that come faster than that wait here.
    pub(crate) fn update(
        &mut self,
        device: &mut Device,
        in_use: Duration,
        publish: impl FnOnce(&mut Device, u16) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let next = (self.current + 1) % Self::BUFFERS;
        device.pause_until(self.free_at[next])?;
        let old = std::mem::replace(&mut self.current, next);
        publish(device, self.current())?;
        self.free_at[old] = device.now() + in_use;
        Ok(())
    }
}
