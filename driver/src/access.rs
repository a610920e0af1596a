//! Single accesses to the BARs of a PCI function.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::Error;

/// The base address registers of a PCI function.
pub(crate) const BARS: usize = 6;

/// The size of one access.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Width {
    /// 8 bits.
    Byte = 1,
    /// 16 bits.
    Word = 2,
    /// 32 bits.
    Double = 4,
}

impl Width {
    pub(crate) fn bytes(self) -> u32 {
        self as u32
    }

    pub(crate) fn bits(self) -> u32 {
        self.bytes() * u8::BITS
    }

    pub(crate) fn ones(self) -> u32 {
        u32::MAX >> (u32::BITS - self.bits())
    }
}

/// The target of one access.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Location {
    /// The base address register.
    pub bar: u8,
    /// Bytes from its start.
    pub offset: u64,
    /// The size of the access.
    pub width: Width,
}

impl Location {
    pub(crate) fn plus(self, bytes: u64) -> Self {
        Self { offset: self.offset.saturating_add(bytes), ..self }
    }

    /// The bytes from this location to `last`, both included.
    pub(crate) fn through(self, last: Self) -> Span {
        Span { bar: self.bar, start: self.offset, end: last.offset.saturating_add(last.width.bytes().into()) }
    }

    pub(crate) fn span(self) -> Span {
        self.through(self)
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "offset {:#x} of BAR {}", self.offset, self.bar)
    }
}

/// A run of bytes in a BAR.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Span {
    /// The base address register.
    pub bar: u8,
    /// The first byte.
    pub start: u64,
    /// The byte after the last.
    pub end: u64,
}

impl Span {
    pub(crate) fn overlaps(self, other: Self) -> bool {
        self.bar == other.bar && self.start < other.end && other.start < self.end
    }
}

/// The BARs of a function, and the clock by which its chips are waited for.
///
/// Values are little-endian, as on PCI.
pub trait Bars {
    /// Reads from a BAR.
    fn read(&self, at: Location) -> Result<u32, Error>;

    /// Writes to a BAR.
    fn write(&self, at: Location, value: u32) -> Result<(), Error>;

    /// As [`Card::now`](crate::Card::now).
    fn now(&self) -> Duration;

    /// Lets time pass.
    fn sleep(&self, duration: Duration);
}

/// Asks `done` until it says yes, and gives up after `limit`. The last time is never before that.
pub(crate) fn wait_until(
    bars: &impl Bars,
    limit: Duration,
    mut done: impl FnMut() -> Result<bool, Error>,
) -> Result<bool, Error> {
    const PAUSE: Duration = Duration::from_micros(100);
    let deadline = bars.now() + limit;
    loop {
        let is_last_try = bars.now() >= deadline;
        if done()? {
            return Ok(true);
        }
        if is_last_try {
            return Ok(false);
        }
        bars.sleep(PAUSE);
    }
}
