//! What the checker tells as it goes.

use std::time::Duration;

use lib1553::{Bus, RtAddress};

use super::{BusErrorKind, Rule};

/// Where on the bus something happened.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct Place {
    /// The start of the message at which it showed, on the clock of the recording or monitor.
    pub time: Duration,
    /// The cycle of frames, counted from the first one seen.
    pub cycle: u64,
    /// The number of the last sync, if one has been seen.
    pub frame: Option<u8>,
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
    /// Acquisition, from the terminal.
    Tm,
    /// Distribution, to the terminal.
    Tc,
}

/// A packet of a block that was delivered. Repeats of the block are left out.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Packet<'a> {
    /// Where the fate of its block became clear.
    pub place: Place,
    /// The service.
    pub kind: PacketKind,
    /// The terminal that sent or received it.
    pub rt: RtAddress,
    /// Its octets.
    pub octets: &'a [u8],
}

/// The packets of one cycle, which is over.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct Cycle {
    /// Its number, counted from the first one seen.
    pub number: u64,
    /// Those that were acquired.
    pub tm_packets: u64,
    /// Their octets.
    pub tm_octets: u64,
    /// Those that were distributed.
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
    /// A cycle, or the observation, has ended.
    Cycle(Cycle),
}
