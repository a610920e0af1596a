//! Test equipment that puts any word on either bus at any time.

use std::time::Duration;

use lib1553::mock::{BusWord, SyncPattern};
use lib1553::{Bus, RtAddress};

/// One microsecond, which is also one bit time, in nanoseconds.
pub(crate) const US: u64 = 1_000;
/// One millisecond in nanoseconds.
pub(crate) const MS: u64 = 1_000 * US;
/// The length of a sound word.
pub(crate) const WORD: u64 = 20 * US;
/// A gap runs from mid-parity to mid-sync (4.3.3.7), so even contiguous words have this one.
pub(crate) const NO_GAP: u64 = 2 * US;
/// The shortest gap between messages, and the shortest response time.
pub(crate) const LEAST_GAP: u64 = 4 * US;

/// A word without a defect.
pub(crate) fn sound(start_ns: u64, bus: Bus, sync: SyncPattern, value: u16) -> BusWord {
    BusWord::new(Duration::from_nanos(start_ns), bus, sync, value)
}

/// A state that the plan needs the terminal in, and that no message can bring about.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Condition {
    /// The subsystem asks for service.
    ServiceRequest,
    /// The subsystem cannot move data.
    Busy,
    /// The subsystem has a fault.
    SubsystemFault,
    /// The terminal has a fault.
    TerminalFault,
    /// The terminal tries to go on transmitting for ever.
    EndlessTransmission,
    /// The terminal is wired to this address, in place of its usual one.
    Address(RtAddress),
    /// The parity of the wired address is wrong.
    BadAddressParity,
}

impl Condition {
    /// What the tester would have to do.
    pub(crate) fn action(self) -> &'static str {
        match self {
            Self::ServiceRequest => "raise the terminal's service request",
            Self::Busy => "make the terminal busy",
            Self::SubsystemFault => "cause a fault in the terminal's subsystem",
            Self::TerminalFault => "cause a fault in the terminal",
            Self::EndlessTransmission => "force the terminal to transmit without end",
            Self::Address(_) | Self::BadAddressParity => "rewire the terminal's address",
        }
    }
}

/// A word generator and recorder on both buses of one terminal, with time under its control.
///
/// Implement it to run the whole plan on a simulated terminal of your own.
pub trait Rig {
    /// The present time.
    fn now_ns(&self) -> u64;

    /// Schedules a word that starts now or later. Words come in order of time on each bus.
    fn send(&mut self, word: BusWord) -> Result<(), lib1553::Error>;

    /// Runs until `time_ns`, and appends each word that the terminal has finished by then.
    fn run_until(&mut self, time_ns: u64, heard: &mut Vec<BusWord>) -> Result<(), lib1553::Error>;

    /// Brings a condition about, or ends it. False means that this rig has no way to.
    fn set(&mut self, condition: Condition, present: bool) -> Result<bool, lib1553::Error>;
}
