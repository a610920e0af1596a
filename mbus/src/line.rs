//! Bits on the two lines. A bit is a high half and a low half of the clock, with the data steady.

use core::fmt;

use crate::packet::{Bits, DecodeError};

/// Steps of the state machines in one bit.
pub(crate) const HALVES: usize = 2;
/// Phase 1: how long the master sees the lines at rest before it drives them.
pub(crate) const IDLE_BITS: usize = 1;
/// Phase 3: from the last bit of a command to the first of its answer.
pub(crate) const TURNAROUND_BITS: usize = 2;
/// Phase 5: how long the clock rests before the bus is free.
pub(crate) const RELEASE_BITS: usize = 1;
/// From the last bit of a command until the master gives up.
pub(crate) const TIMEOUT_BITS: usize = 4;

/// One of the bus's two lines.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Line {
    /// Driven by whoever sends. Data is registered as it falls.
    Clock,
    /// The packet's bits.
    Data,
}

impl fmt::Display for Line {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Clock => "clock",
            Self::Data => "data",
        })
    }
}

/// The levels of both lines for half a bit. Failsafe transceivers read an undriven line as low.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub struct Lines {
    /// Whether the clock is high.
    pub clock: bool,
    /// Whether the data line is high.
    pub data: bool,
}

/// What a sender of `bits` drives in its `half`th half bit, until the packet is over.
pub(crate) fn waveform(bits: &Bits, half: usize) -> Option<Lines> {
    bits.get(half / HALVES).map(|data| Lines { clock: half.is_multiple_of(HALVES), data })
}

/// Registers data at each falling edge, and ends a packet where the clock fails to rise again.
#[derive(Debug, Default)]
pub(crate) struct Receiver {
    bits: Bits,
    clocked: usize,
    clock_was_high: bool,
}

impl Receiver {
    /// The half bits that have passed since a packet's last bit when `sense` returns it.
    pub(crate) const DELAY: usize = 1;

    pub(crate) fn sense(&mut self, lines: Lines) -> Option<Result<Bits, DecodeError>> {
        let was_high = core::mem::replace(&mut self.clock_was_high, lines.clock);
        if lines.clock {
            return None;
        }
        if was_high {
            self.bits.push(lines.data);
            self.clocked = self.clocked.saturating_add(1);
            return None;
        }
        if self.clocked == 0 {
            return None;
        }
        let Self { bits, clocked, .. } = core::mem::take(self);
        Some(if clocked == bits.len() { Ok(bits) } else { Err(DecodeError::Length(clocked)) })
    }
}
