//! Where a board keeps registers, RAM and controls, after its description has been checked.

use std::ops::RangeInclusive;

use crate::Chip;
use crate::direct::{Location, Width};

/// The registers that both chips have; a Core1553BRM has one more.
const SUMMIT_REGISTERS: u8 = 32;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Layout {
    pub chip: Chip,
    pub big_endian: bool,
    pub registers: Window,
    pub ram: Window,
    pub ram_words: RangeInclusive<u16>,
    pub reset: Option<Setting>,
    pub setup: Vec<Setting>,
    pub present: Option<Probe>,
    pub acknowledge: Acknowledge,
}

impl Layout {
    pub fn register_count(&self) -> u8 {
        SUMMIT_REGISTERS + u8::from(self.chip == Chip::Core1553Brm)
    }

    /// The board's own registers that a channel uses, each with its table's name.
    pub fn controls(&self, channel: u8) -> impl Iterator<Item = (&'static str, Location)> {
        let (status, clear) = match self.acknowledge {
            Acknowledge::Nothing => (None, None),
            Acknowledge::Read(status) => (Some(status), None),
            Acknowledge::Write(clear, _) => (None, Some(clear)),
            Acknowledge::Echo { status, clear } => (Some(status), Some(clear)),
        };
        let single = [
            ("reset", self.reset.map(|setting| setting.place.of(channel))),
            ("present", self.present.map(|probe| probe.place.of(channel))),
            ("interrupt.status", status),
            ("interrupt.acknowledge", clear),
        ];
        let setup = self.setup.iter().map(move |setting| ("setup", setting.place.of(channel)));
        single.into_iter().filter_map(|(name, at)| Some((name, at?))).chain(setup)
    }
}

/// One place for each channel.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Place {
    pub first: Location,
    pub channel_stride: u32,
}

impl Place {
    #[inline]
    pub fn of(self, channel: u8) -> Location {
        self.first.plus(u64::from(channel) * u64::from(self.channel_stride))
    }
}

/// Evenly spaced words for each channel.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Window {
    pub start: Place,
    pub stride: u32,
}

impl Window {
    #[inline]
    pub fn word(self, channel: u8, index: u16) -> Location {
        self.start.of(channel).plus(u64::from(index) * u64::from(self.stride))
    }
}

/// A value to write.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Setting {
    pub place: Place,
    pub value: u32,
}

/// Bits that must have a value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Probe {
    pub place: Place,
    pub mask: u32,
    pub value: u32,
}

/// What the board needs, apart from service of the chip, before it withdraws its interrupt.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Acknowledge {
    Nothing,
    Read(Location),
    Write(Location, u32),
    /// The bits read from `status` are written to `clear`.
    Echo {
        status: Location,
        clear: Location,
    },
}

/// Converts between PCI's little-endian order and the board's, in either direction.
#[inline]
pub(crate) fn reorder(big_endian: bool, width: Width, value: u32) -> u32 {
    if big_endian { value.swap_bytes() >> (u32::BITS - width.bits()) } else { value }
}
