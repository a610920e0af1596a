//! The remote terminal's side: an instrument or spacecraft unit.
//!
//! [`Machine`] is the protocol, [`Driver`] runs it on a card in the caller's thread, and [`Service`] does so in a
//! thread of its own, behind calls that can block.

mod clock;
mod driver;
mod events;
mod machine;
mod service;
mod telecommand;
mod telemetry;

use lib1553::{Data, Subaddress};
use mil1553_ccsds::CucTime;

use crate::faults::Faults;
use crate::profile::{Handshake, Profile, Unit};
use crate::wire::{Channel, Subframe};
pub use driver::Driver;
pub use machine::Machine;
pub use service::Service;

/// How a terminal hands over its TM packets.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Mode {
    /// Each packet stays until it is confirmed: nothing is lost, and at most 30 go in a second.
    #[default]
    Nominal,
    /// A packet in every subframe, with no second try.
    Burst,
    /// As in burst mode, under [`Handshake::Simplified`].
    Simplified,
}

impl Mode {
    /// The mode that `profile` expects of `unit`.
    pub fn of(profile: &Profile, unit: &Unit) -> Self {
        match profile.handshake() {
            Handshake::Simplified => Self::Simplified,
            Handshake::Standard if unit.burst() => Self::Burst,
            Handshake::Standard => Self::Nominal,
        }
    }
}

/// The set-up of a terminal. A queue holds at least one packet.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Config {
    /// How TM packets are handed over.
    pub mode: Mode,
    /// TM packets that can wait for the bus.
    pub tm_queue: usize,
    /// Events that can wait, on each channel.
    pub event_queue: usize,
    /// TCs that can wait for the user.
    pub tc_queue: usize,
    /// The faults that it commits on purpose.
    pub faults: Faults,
}

impl Config {
    /// The default queues, and this mode.
    pub fn new(mode: Mode) -> Self {
        Self { mode, tm_queue: 64, event_queue: 16, tc_queue: 32, faults: Faults::default() }
    }
}

impl Default for Config {
    fn default() -> Self {
        Self::new(Mode::default())
    }
}

/// How a TC came.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Route {
    /// In a TC subframe, with descriptor and confirmation.
    Scheduled,
    /// As a single inserted message (4.7.3).
    Asynchronous(Channel),
}

/// Something other than a TC that the unit may want to act on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notice {
    /// Words came on subaddress 28R.
    LowLevelCommand(Data),
    /// Words came on subaddress 1R.
    UnitControl(Data),
    /// Words came that the protocol has no use for, such as ancillary data.
    Data {
        /// Where they came.
        subaddress: Subaddress,
        /// Whether they went to every terminal.
        broadcast: bool,
        /// The words.
        words: Data,
    },
    /// A sync's count was not the next one. The counter has been corrected.
    MissedSync {
        /// The terminal's own count.
        expected: Subframe,
        /// The bus controller's.
        found: Subframe,
    },
    /// The clock was set for the first time, or has jumped. This is the time at the start of the frame.
    TimeSet(CucTime),
    /// A nominal packet has been read many times and never confirmed, as under the simplified handshake.
    NeverConfirmed,
}

/// A terminal's totals.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct Counters {
    /// TM packets that the bus controller has confirmed or, outside nominal mode, read.
    pub tm_packets: u64,
    /// The octets of those.
    pub tm_octets: u64,
    /// Events that it has acknowledged.
    pub events: u64,
    /// Scheduled TCs received and confirmed.
    pub tc_packets: u64,
    /// Asynchronous TCs received.
    pub async_tc_packets: u64,
    /// TCs that were incomplete or malformed, and asynchronous ones that found the queue full.
    pub tc_rejected: u64,
    /// Syncs that never came.
    pub missed_syncs: u64,
    /// Times that the host was so late that the card had overwritten messages.
    pub overruns: u64,
    /// Notices that were not read in time.
    pub notices_dropped: u64,
}

/// What the bus controller did to the terminal.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access<'a> {
    /// Mode code 1, or mode code 17 with its data word.
    Sync(Option<u16>),
    /// It wrote to a subaddress.
    Received {
        /// Where.
        subaddress: Subaddress,
        /// Whether to every terminal.
        broadcast: bool,
        /// What.
        words: &'a [u16],
    },
    /// It read a subaddress. Only 10T and 11T matter.
    Transmitted(Subaddress),
    /// Accesses went unreported, and those that follow before the next flush may be out of order.
    Overrun,
}

/// A terminal's transmit buffers, which start out as zeros.
pub trait Buffers {
    /// Why a write can fail.
    type Error;

    /// Replaces the words of one subaddress, so that a message has either all the old ones or all the new.
    ///
    /// # Errors
    ///
    /// If the buffers cannot be reached.
    fn write(&mut self, subaddress: Subaddress, words: &[u16]) -> Result<(), Self::Error>;
}
