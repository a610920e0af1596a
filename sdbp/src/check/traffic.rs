//! What a message is for, and the fields of its words.
//!
//! These are read here from the protocol's tables, not through [`crate::wire`], so that the checker
//! cannot share a mistake with the controller and terminal that it judges.

use std::ops::RangeInclusive;

use lib1553::{Command, Direction};
use mil1553_ccsds::{HEADER_OCTETS, Packet, words};

use super::Usage;

/// Data words of a full message.
pub(super) const FULL: usize = 32;
const FIRST_DATA_SUBADDRESS: u8 = 11;

const COMMAND_SLOTS: RangeInclusive<u8> = 2..=4;
const PACKET_SLOTS: RangeInclusive<u8> = 5..=20;
const CONTROL_SLOTS: RangeInclusive<u8> = 21..=23;

/// Table 4.5.2-1. An index counts from the first subaddress of its kind.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Traffic {
    FrameSync,
    SubframeSync,
    Mode(u8),
    Time,
    TmRequest,
    TmConfirmation,
    TmData(usize),
    TcData(usize),
    TcDescriptor,
    TcConfirmation,
    Event(usize),
    EventAcknowledgement(usize),
    AsyncTc,
    Other,
}

impl Traffic {
    pub fn of(command: Command) -> Self {
        use Direction::{Receive, Transmit};
        if let Some(code) = command.mode_code() {
            return match (code.get(), command.direction(), command.is_broadcast()) {
                (1, Transmit, true) => Self::FrameSync,
                (17, Receive, true) => Self::SubframeSync,
                (code, ..) => Self::Mode(code),
            };
        }
        match (command.subaddress_field(), command.direction()) {
            (3 | 4, Receive) => Self::AsyncTc,
            (sa @ (5 | 6), Transmit) => Self::Event((sa - 5).into()),
            (sa @ (5 | 6), Receive) => Self::EventAcknowledgement((sa - 5).into()),
            (8, Receive) => Self::Time,
            (10, Transmit) => Self::TmRequest,
            (10, Receive) => Self::TmConfirmation,
            (sa @ 11..=26, Transmit) => Self::TmData((sa - FIRST_DATA_SUBADDRESS).into()),
            (sa @ 11..=14, Receive) => Self::TcData((sa - FIRST_DATA_SUBADDRESS).into()),
            (27, Receive) => Self::TcDescriptor,
            (27, Transmit) => Self::TcConfirmation,
            _ => Self::Other,
        }
    }

    pub fn usage(self) -> Usage {
        match self {
            Self::FrameSync | Self::SubframeSync | Self::Time => Usage::Sync,
            Self::TmData(_) => Usage::TmData,
            Self::TmRequest | Self::TmConfirmation => Usage::TmControl,
            Self::TcData(_) | Self::AsyncTc => Usage::TcData,
            Self::TcDescriptor | Self::TcConfirmation => Usage::TcControl,
            Self::Event(_) | Self::EventAcknowledgement(_) => Usage::Event,
            Self::Mode(_) | Self::Other => Usage::Other,
        }
    }

    /// Whether it is part of a packet's handshake with one terminal.
    pub fn is_transfer(self) -> bool {
        !matches!(self.usage(), Usage::Sync | Usage::Other) && self != Self::AsyncTc
    }

    /// The number of data words, where the protocol fixes it.
    pub fn fixed_words(self) -> Option<usize> {
        match self.usage() {
            Usage::TmControl | Usage::TcControl => Some(2),
            Usage::Event => Some(FULL),
            _ => None,
        }
    }

    pub fn may_use(self, slot: u8) -> bool {
        match self.usage() {
            Usage::TmData | Usage::TcData => PACKET_SLOTS.contains(&slot),
            Usage::TmControl | Usage::TcControl => COMMAND_SLOTS.contains(&slot) || CONTROL_SLOTS.contains(&slot),
            Usage::Event => COMMAND_SLOTS.contains(&slot) || PACKET_SLOTS.contains(&slot),
            Usage::Sync | Usage::Other => COMMAND_SLOTS.contains(&slot),
        }
    }
}

/// Table 4.5.3-1.
pub(super) fn is_supported_mode_code(code: u8) -> bool {
    matches!(code, 1..=8 | 16..=19)
}

/// The packet size, in words, in the first word of a handshake, if its fields are valid.
pub(super) fn size_words(word: u16) -> Option<usize> {
    let [messages, last] = word.to_be_bytes().map(usize::from);
    ((1..=16).contains(&messages) && last < FULL).then(|| (messages - 1) * FULL + if last == 0 { FULL } else { last })
}

/// The packet count in the second word of a handshake.
pub(super) fn count(word: u16) -> u8 {
    word.to_be_bytes()[1]
}

/// The length that a packet's primary header gives, if `data` begins with one.
pub(super) fn packet_octets(data: &[u16]) -> Option<usize> {
    let mut header = [0; HEADER_OCTETS];
    words::unpack(data.get(..words::count(HEADER_OCTETS))?, &mut header);
    Packet::announced_octets(&header).ok()
}

/// What to call data whose header gave this length.
pub(super) fn describe(octets: Option<usize>) -> String {
    octets.map_or("data without a packet header".into(), |octets| format!("a packet of {octets} octets"))
}
