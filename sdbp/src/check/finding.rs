//! What the checker tells as it goes.

use std::time::Duration;

use lib1553::{Bus, RtAddress};

use super::Rule;
use crate::wire::{Slot, Subframe};

/// Where on the bus something happened.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct Place {
    /// The start of the message at which it showed, on the clock of the recording or monitor.
    pub time: Duration,
    /// The frame, counted from the first one seen.
    pub frame: u64,
    /// The subframe, unless no sync has been seen yet.
    pub subframe: Option<Subframe>,
    /// The slot, likewise.
    pub slot: Option<Slot>,
}

/// Someone broke a rule with words that crossed the bus intact.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Violation {
    /// Where it showed.
    pub place: Place,
    /// The rule.
    pub rule: Rule,
    /// The terminal concerned, whichever side is at fault.
    pub rt: Option<RtAddress>,
    /// What was seen, with the numbers.
    pub detail: String,
}

/// The error conditions of bus FDIR (5.2) that show on the bus.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum BusErrorKind {
    /// A word or the message's form was damaged.
    Transmission,
    /// The terminal did not answer.
    NoResponse,
    /// The status word's message error bit.
    MessageError,
    /// The status word's busy bit.
    Busy,
    /// The status word's subsystem flag.
    SubsystemFlag,
    /// The status word's terminal flag.
    TerminalFlag,
    /// The syncs stopped on one bus and came back on the other.
    Outage,
}

impl BusErrorKind {
    /// Its name in snake case.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Transmission => "transmission",
            Self::NoResponse => "no_response",
            Self::MessageError => "message_error",
            Self::Busy => "busy",
            Self::SubsystemFlag => "subsystem_flag",
            Self::TerminalFlag => "terminal_flag",
            Self::Outage => "outage",
        }
    }
}

/// A fault below the protocol. It is no violation: the protocol is there to survive it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct BusError {
    /// Where it showed.
    pub place: Place,
    /// What it was.
    pub kind: BusErrorKind,
    /// The bus that had it.
    pub bus: Bus,
    /// The terminal that the command word names, which may itself be damaged.
    pub rt: Option<RtAddress>,
}

/// The service that carried a packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum PacketKind {
    /// TM, in any handshake.
    Tm,
    /// Event A or B.
    Event,
    /// A TC with a descriptor.
    Tc,
    /// An asynchronous short TC.
    AsyncTc,
}

/// A packet that crossed the bus whole. Repeats of it are left out.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Packet<'a> {
    /// Where it was complete.
    pub place: Place,
    /// The service.
    pub kind: PacketKind,
    /// The terminal that sent or received it; `None` for a broadcast.
    pub rt: Option<RtAddress>,
    /// Its octets, trimmed by its length field.
    pub octets: &'a [u8],
}

/// The packets of one frame that was seen from start to end.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct Frame {
    /// Its number, as in [`Place::frame`].
    pub number: u64,
    /// TM packets, not counting events.
    pub tm_packets: u64,
    /// Their octets.
    pub tm_octets: u64,
    /// TC packets, not counting asynchronous ones.
    pub tc_packets: u64,
}

/// One thing that the checker has found.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Finding<'a> {
    /// A rule was broken.
    Violation(Violation),
    /// The bus or a terminal failed.
    BusError(BusError),
    /// A packet has crossed the bus.
    Packet(Packet<'a>),
    /// A frame has ended.
    Frame(Frame),
}
