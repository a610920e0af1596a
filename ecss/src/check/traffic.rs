//! What a message is, by its command word (Table 6-1), and what went wrong with it.

use lib1553::{Direction, Message, RtAddress};

use super::BusErrorKind;

/// The most words of a message.
pub(super) const FULL: usize = 32;
pub(super) const TIME_SYNC: u8 = 1;
pub(super) const RESET_TERMINAL: u8 = 8;
pub(super) const FRAME_SYNC: u8 = 17;

const SUBADDRESS_SHIFT: u32 = 5;
const FIELD: u16 = 0x1F;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Traffic {
    Mode(u8),
    Configuration,
    Health,
    /// Part of a distribution block, or Set Data, on this subaddress.
    Write(u8),
    /// Part of an acquisition block, or Get Data, on this subaddress.
    Read(u8),
    Dtd,
    Dtc,
    Atc,
    Atr,
    Time,
    TimeEcho,
    WrapWrite,
    WrapRead,
}

/// A message with its command word decoded.
#[derive(Debug, Clone, Copy)]
pub(super) struct Seen<'a> {
    pub command: u16,
    /// None for a broadcast.
    pub rt: Option<RtAddress>,
    pub subaddress: u8,
    pub traffic: Traffic,
    pub status: Option<u16>,
    pub data: &'a [u16],
    pub is_rt_to_rt: bool,
    pub error: Option<BusErrorKind>,
}

impl<'a> Seen<'a> {
    pub fn new(message: &'a Message) -> Self {
        let parts = message.parts();
        let command = parts.command.bits();
        let subaddress = (command >> SUBADDRESS_SHIFT & FIELD) as u8;
        let traffic = match (subaddress, parts.command.direction()) {
            (0 | 31, _) => Traffic::Mode((command & FIELD) as u8),
            (1, Direction::Receive) => Traffic::Configuration,
            (1, Direction::Transmit) => Traffic::Health,
            (27, Direction::Receive) => Traffic::Dtd,
            (27, Direction::Transmit) => Traffic::Dtc,
            (28, Direction::Receive) => Traffic::Atc,
            (28, Direction::Transmit) => Traffic::Atr,
            (29, Direction::Receive) => Traffic::Time,
            (29, Direction::Transmit) => Traffic::TimeEcho,
            (30, Direction::Receive) => Traffic::WrapWrite,
            (30, Direction::Transmit) => Traffic::WrapRead,
            (_, Direction::Receive) => Traffic::Write(subaddress),
            (_, Direction::Transmit) => Traffic::Read(subaddress),
        };
        Self {
            command,
            rt: RtAddress::new(parts.command.destination().get()).ok(),
            subaddress,
            traffic,
            status: parts.status.map(|status| status.bits()),
            data: parts.data,
            is_rt_to_rt: message.rt_to_rt,
            error: BusErrorKind::of(message),
        }
    }

    /// Whether any of its words may be wrong, the command word too.
    pub fn is_garbled(&self) -> bool {
        self.error == Some(BusErrorKind::Transmission)
    }

    /// Whether its data has arrived, as it has in spite of the two fault flags.
    pub fn has_arrived(&self) -> bool {
        matches!(self.error, None | Some(BusErrorKind::SubsystemFlag | BusErrorKind::TerminalFlag))
    }
}
