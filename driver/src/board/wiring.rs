//! Looking after a card without using it: acknowledging its interrupt, and stopping its chips.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::places::{Acknowledge, Probe, Window};
use crate::Error;
use crate::access::{Bars, Location, Span, Width, wait_until};
use crate::registers::{CONTROL, IN_MESSAGE, INTERRUPT_MASK, PENDING, RUNNING, SOFTWARE_RESET, START, STATUS};

/// The longest message with all its retries takes less than half of this.
const STOP_LIMIT: Duration = Duration::from_millis(10);

/// Excalibur's own driver allows a module this long to come out of a reset. Until then it may read as all ones.
pub(crate) const RESET_LIMIT: Duration = Duration::from_secs(1);

/// The part of a board description that the card's holder needs too.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Wiring {
    pub(crate) channels: u8,
    pub(crate) big_endian: bool,
    pub(crate) registers: Window,
    pub(crate) present: Option<Probe>,
    pub(crate) acknowledge: Acknowledge,
}

/// What [`Wiring::acknowledge`] achieved.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Acknowledged {
    /// The board showed no request, or withdraws it only when the chip is serviced.
    Nothing,
    /// All requests so far.
    All,
    /// The requests that the status showed. One that came just after keeps the board's request
    /// on, and so sends no new MSI.
    Shown,
}

impl Wiring {
    /// Converts between PCI's little-endian order and the board's, in either direction.
    #[inline]
    fn reorder(&self, width: Width, value: u32) -> u32 {
        if self.big_endian { value.swap_bytes() >> (u32::BITS - width.bits()) } else { value }
    }

    #[inline]
    pub(crate) fn read(&self, bars: &impl Bars, at: Location) -> Result<u32, Error> {
        Ok(self.reorder(at.width, bars.read(at)?))
    }

    #[inline]
    pub(crate) fn write(&self, bars: &impl Bars, at: Location, value: u32) -> Result<(), Error> {
        bars.write(at, self.reorder(at.width, value))
    }

    #[inline]
    pub(crate) fn read_register(&self, bars: &impl Bars, channel: u8, index: u8) -> Result<u16, Error> {
        Ok(self.read(bars, self.registers.word(channel, index.into()))? as u16)
    }

    #[inline]
    pub(crate) fn write_register(&self, bars: &impl Bars, channel: u8, index: u8, value: u16) -> Result<(), Error> {
        self.write(bars, self.registers.word(channel, index.into()), value.into())
    }

    /// Where acknowledging and silencing write.
    pub(crate) fn written_spans(&self) -> impl Iterator<Item = Span> {
        let clear = match self.acknowledge {
            Acknowledge::Write(clear, _) | Acknowledge::Echo { clear, .. } => Some(clear.span()),
            Acknowledge::Nothing | Acknowledge::Read(_) => None,
        };
        let registers = |channel| {
            self.registers.word(channel, CONTROL.into()).through(self.registers.word(channel, INTERRUPT_MASK.into()))
        };
        (0..self.channels).map(registers).chain(clear)
    }

    /// Clears the board's request for all channels. Wake each of them afterwards, so that
    /// whatever is cleared here is not lost.
    pub fn acknowledge(&self, bars: &impl Bars) -> Result<Acknowledged, Error> {
        match self.acknowledge {
            Acknowledge::Nothing => Ok(Acknowledged::Nothing),
            Acknowledge::Read(status) => self.read(bars, status).map(|_| Acknowledged::All),
            Acknowledge::Write(clear, value) => self.write(bars, clear, value).map(|()| Acknowledged::All),
            Acknowledge::Echo { status, clear } => match self.read(bars, status)? {
                0 => Ok(Acknowledged::Nothing),
                bits => self.write(bars, clear, bits).map(|()| Acknowledged::Shown),
            },
        }
    }

    /// The channel's control register, unless the site holds no chip or the chip does not answer.
    fn control(&self, bars: &impl Bars, channel: u8) -> Result<Option<u16>, Error> {
        if let Some(probe) = self.present
            && !probe.matches(self.read(bars, probe.place.of(channel))?)
        {
            return Ok(None);
        }
        let control = self.read_register(bars, channel, CONTROL)?;
        Ok((control != u16::MAX).then_some(control))
    }

    /// Stops a chip after the message under way, and leaves it with no interrupt enabled or
    /// pending. A site that holds something else is not written to.
    pub fn silence(&self, bars: &impl Bars, channel: u8) -> Result<(), Error> {
        let Some(control) = self.control(bars, channel)? else { return Ok(()) };
        self.write_register(bars, channel, INTERRUPT_MASK, 0)?;
        if control & START != 0 {
            self.write_register(bars, channel, CONTROL, control & !START)?;
        }
        let has_stopped = || Ok(self.read_register(bars, channel, STATUS)? & (RUNNING | IN_MESSAGE) == 0);
        if !wait_until(bars, STOP_LIMIT, has_stopped)? {
            self.write_register(bars, channel, CONTROL, SOFTWARE_RESET)?;
        }
        // A SuMMIT clears the pending register when the next one is read.
        self.read_register(bars, channel, PENDING)?;
        self.read_register(bars, channel, CONTROL).map(drop)
    }

    /// Silences each chip that has been left running, as some are by the kernel's reset of the card.
    pub fn silence_running(&self, bars: &impl Bars) -> Result<(), Error> {
        if let Some(probe) = self.present {
            // Until the board itself is out of that reset, every site looks empty.
            let is_told = |channel| {
                self.read(bars, probe.place.of(channel)).is_ok_and(|found| found != probe.place.first.width.ones())
            };
            wait_until(bars, RESET_LIMIT, || Ok((0..self.channels).any(is_told)))?;
        }
        for channel in 0..self.channels {
            if self.control(bars, channel)?.is_some_and(|control| control & START != 0) {
                self.silence(bars, channel)?;
            }
        }
        Ok(())
    }
}
