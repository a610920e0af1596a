//! Board descriptions: which PCI devices are cards, and where each keeps its chips.

mod catalog;
mod file;
pub(crate) mod layout;
mod places;
#[cfg(test)]
mod tests;
mod wiring;

use std::fmt;
use std::str::FromStr;

pub use catalog::Boards;
use layout::Layout;
pub(crate) use wiring::RESET_LIMIT;
pub use wiring::{Acknowledged, Wiring};

use crate::{Error, InterruptMode};

/// A kind of board, read from TOML.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Board {
    name: String,
    description: String,
    pci_ids: Vec<PciId>,
    channels: u8,
    opt_in: bool,
    pub(crate) interrupt: InterruptMode,
    pub(crate) interface: Interface,
}

/// How the host reaches the chip's registers.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Interface {
    /// They are in a BAR.
    Direct(Box<Layout>),
    /// The BAR is plain memory, so a virtual bus performs each access on request.
    Mailbox,
}

impl Board {
    /// Reads a board description.
    ///
    /// # Errors
    ///
    /// The line or the key that is wrong.
    pub fn parse(text: &str) -> Result<Self, Error> {
        file::parse(text).map_err(|cause| Error::Board { cause })
    }

    /// A short name of lower-case letters, digits and hyphens.
    #[must_use]
    pub fn name(&self) -> &str {
        &self.name
    }

    /// One line for people.
    #[must_use]
    pub fn description(&self) -> &str {
        &self.description
    }

    /// The devices that this description fits.
    #[must_use]
    pub fn pci_ids(&self) -> &[PciId] {
        &self.pci_ids
    }

    /// How many chips the board can carry.
    #[must_use]
    pub fn channels(&self) -> u8 {
        self.channels
    }

    /// Whether a device with these ids may be something else, so that udev must not claim it unasked.
    #[must_use]
    pub fn is_opt_in(&self) -> bool {
        self.opt_in
    }

    /// What the card's holder needs to know, unless the board is the virtual card.
    #[doc(hidden)]
    #[must_use]
    pub fn wiring(&self) -> Option<Wiring> {
        match &self.interface {
            Interface::Direct(layout) => Some(layout.wiring),
            Interface::Mailbox => None,
        }
    }

    /// The BAR that a table of the description names, such as `ram`.
    #[doc(hidden)]
    #[must_use]
    pub fn bar_of(&self, table: &str) -> Option<u8> {
        let Interface::Direct(layout) = &self.interface else { return None };
        layout.spans(0).find(|(name, _)| name.starts_with(table)).map(|(_, span)| span.bar)
    }

    pub(crate) fn check_channel(&self, channel: u8, device: &str) -> Result<(), Error> {
        let cause = match self.channels {
            channels if channel < channels => return Ok(()),
            1 => format!("board {} has only channel 0", self.name),
            channels => format!("board {} has channels 0 to {}", self.name, channels - 1),
        };
        Err(Error::unsupported(device, cause))
    }
}

/// A PCI identity, written `1405:4002`, or `10b5:9030:13c5:0301` with the subsystem's.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct PciId {
    /// The vendor id.
    pub vendor: u16,
    /// The device id.
    pub device: u16,
    /// Subsystem vendor and device, which tell apart boards built on one bridge chip.
    pub subsystem: Option<(u16, u16)>,
}

impl PciId {
    /// Whether a device that reports `actual` is meant.
    fn covers(self, actual: Self) -> bool {
        self == actual || self == Self { subsystem: None, ..actual }
    }
}

impl FromStr for PciId {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let numbers: Option<Vec<u16>> = text.split(':').map(hexadecimal_id).collect();
        match numbers.as_deref() {
            Some(&[vendor, device]) => Ok(Self { vendor, device, subsystem: None }),
            Some(&[vendor, device, a, b]) => Ok(Self { vendor, device, subsystem: Some((a, b)) }),
            _ => Err(Error::Invalid { text: text.into(), expected: "a PCI id such as 1405:4002" }),
        }
    }
}

impl fmt::Display for PciId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04x}:{:04x}", self.vendor, self.device)?;
        self.subsystem.map_or(Ok(()), |(vendor, device)| write!(f, ":{vendor:04x}:{device:04x}"))
    }
}

/// Four hexadecimal digits at most, with or without `0x`.
pub(crate) fn hexadecimal_id(text: &str) -> Option<u16> {
    let text = text.trim().to_ascii_lowercase();
    let digits = text.strip_prefix("0x").unwrap_or(&text);
    if !digits.starts_with('+') { u16::from_str_radix(digits, 16).ok() } else { None }
}
