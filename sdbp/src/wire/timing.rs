//! Frames, subframes and slots (4.1).

use std::fmt;
use std::time::Duration;

/// The length of a frame.
pub const FRAME_TIME: Duration = Duration::from_secs(1);
/// The length of a subframe.
pub const SUBFRAME_TIME: Duration = Duration::from_micros(15_625);

/// Every sixteenth subframe carries TCs (4.7.2).
const TC_PERIOD: u8 = 16;

/// A subframe's count within its frame, 0 to 63.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
pub struct Subframe(u8);

impl Subframe {
    /// Subframes in a frame.
    pub const PER_FRAME: u64 = 64;
    /// The subframe that opens a frame.
    pub const FIRST: Self = Self(0);
    /// The subframe in which the time is broadcast (4.4).
    pub const TIME: Self = Self(32);

    /// The subframe with this count, if there is one.
    pub const fn new(count: u8) -> Option<Self> {
        if (count as u64) < Self::PER_FRAME { Some(Self(count)) } else { None }
    }

    /// The subframe that comes `number` subframes after the start of some frame.
    pub const fn of(number: u64) -> Self {
        Self((number % Self::PER_FRAME) as u8)
    }

    /// The count.
    pub const fn get(self) -> u8 {
        self.0
    }

    /// The following subframe; 0 follows 63.
    #[must_use]
    pub const fn next(self) -> Self {
        Self::of(self.0 as u64 + 1)
    }

    /// Whether it is reserved for TCs, as 0, 16, 32 and 48 are.
    pub const fn is_tc(self) -> bool {
        self.0.is_multiple_of(TC_PERIOD)
    }

    /// From the start of the frame to the start of this subframe.
    pub fn start(self) -> Duration {
        SUBFRAME_TIME * u32::from(self.0)
    }

    /// Every subframe, in order.
    pub fn all() -> impl Iterator<Item = Self> + Clone {
        (0..Self::PER_FRAME).map(Self::of)
    }
}

impl fmt::Display for Subframe {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Room for a message of 32 words.
const LONG_US: u16 = 750;
/// Room for a message of two words.
const SHORT_US: u16 = 150;

/// A message slot of a subframe, 1 to 24 (table 4.1-1).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Slot(u8);

impl Slot {
    /// The sync broadcast.
    pub const SYNC: Self = Self(1);
    /// Command and acquisition: whatever is not part of this subframe's packets.
    pub const COMMAND: [Self; 3] = [Self(2), Self(3), Self(4)];
    /// The time broadcast of subframe 32.
    pub const TIME: Self = Self(3);
    /// The first of the 16 slots for packet data.
    pub const FIRST_DATA: Self = Self(5);
    /// Packet control: polls, TM confirmations and TC descriptors.
    pub const CONTROL: [Self; 3] = [Self(21), Self(22), Self(23)];
    /// Empty, so that one asynchronous TC can shift the slots before it.
    pub const REGULATION: Self = Self(24);

    /// The slot with this number, if there is one.
    pub const fn new(number: u8) -> Option<Self> {
        if number >= Self::SYNC.0 && number <= Self::REGULATION.0 { Some(Self(number)) } else { None }
    }

    /// The number.
    pub const fn get(self) -> u8 {
        self.0
    }

    /// The 16 slots for packet data.
    pub fn data() -> impl Iterator<Item = Self> + Clone {
        (Self::FIRST_DATA.0..Self::CONTROL[0].0).map(Self)
    }

    /// Every slot, in order.
    pub fn all() -> impl DoubleEndedIterator<Item = Self> + Clone {
        (Self::SYNC.0..=Self::REGULATION.0).map(Self)
    }

    /// From the start of the subframe to the start of this slot.
    pub fn start(self) -> Duration {
        let before = self.0 - Self::SYNC.0;
        let long = self.0.clamp(Self::COMMAND[0].0, Self::CONTROL[0].0) - Self::COMMAND[0].0;
        Duration::from_micros((u16::from(long) * LONG_US + u16::from(before - long) * SHORT_US).into())
    }

    /// From the start of the subframe to the end of this slot.
    pub fn end(self) -> Duration {
        Self::new(self.0 + 1).map_or(SUBFRAME_TIME, Self::start)
    }

    /// The slot that runs at `offset` from the start of a subframe.
    pub fn at(offset: Duration) -> Option<Self> {
        Self::all().find(|slot| offset < slot.end())
    }
}

impl fmt::Display for Slot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slots_have_the_durations_of_the_table() {
        let lengths: Vec<_> = Slot::all().map(|slot| (slot.end() - slot.start()).as_micros()).collect();
        assert_eq!(lengths, [&[150][..], &[750; 19], &[150; 3], &[775]].concat());
        assert_eq!(Slot::at(Duration::from_micros(2400)), Some(Slot::FIRST_DATA));
        assert_eq!(Slot::at(SUBFRAME_TIME), None);
    }

    #[test]
    fn four_subframes_carry_telecommands() {
        let counts: Vec<_> = Subframe::all().filter(|subframe| subframe.is_tc()).map(Subframe::get).collect();
        assert_eq!(counts, [0, 16, 32, 48]);
    }
}
