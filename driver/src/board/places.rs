//! The kinds of place that a board description names in the BARs.

use serde::{Deserialize, Serialize};

use crate::access::Location;

/// One place for each channel.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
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
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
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
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Probe {
    pub place: Place,
    pub mask: u32,
    pub value: u32,
}

impl Probe {
    pub fn matches(self, found: u32) -> bool {
        found & self.mask == self.value
    }
}

/// What the board needs, apart from service of the chip, before it withdraws its interrupt.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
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
