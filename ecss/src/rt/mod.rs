//! The remote terminal.
//!
//! A [`Machine`] holds the state and does no I/O, and a [`Driver`] runs it on a card. A [`Service`] does that on a
//! thread, and [`Units`] in a [`Session`](mil1553_transport::Session) with files and sockets. The card holds whole blocks
//! in both directions, so a host that is late holds the handshakes up and loses no word.

mod acquisition;
mod clock;
mod distribution;
mod driver;
mod machine;
mod service;
mod units;

use lib1553::rt::Received;
use lib1553::{Data, Error, Subaddress};
use serde::Serialize;

pub use self::driver::Driver;
pub use self::machine::Machine;
pub use self::service::Service;
pub use self::units::Units;
use crate::Fate;
use crate::wire::Time;

/// Something other than a block that has happened.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notice {
    /// The frame with this number has begun (7.2.1).
    Frame(u8),
    /// A time message has come (7.1.1).
    Time(Time),
    /// The time sync has come, and the clock stands at this time if one has ever been given (7.1.2).
    TimeSync(Option<Time>),
    /// Set Data has come. On subaddress 1 it is the configuration, whose first two words have been acted on.
    Data(Subaddress, Data),
    /// A block is settled.
    #[non_exhaustive]
    Sent {
        /// The number that it got when it was queued.
        block: u64,
        /// What has become of it.
        fate: Fate,
    },
    /// The bus controller has granted a reset of the acquisition protocol.
    AcquisitionReset,
    /// Mode code 8 has taken the protocols back to their state at power-up.
    Reset,
}

/// What a terminal has counted.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize)]
#[non_exhaustive]
pub struct Counters {
    /// Packets that were acquired from it without a known fault.
    pub tm_packets: u64,
    /// Their octets.
    pub tm_octets: u64,
    /// Blocks that it has offered again.
    pub retries: u64,
    /// Requests that got no confirmation in time.
    pub timeouts: u64,
    /// Packets that its application has taken.
    pub tc_packets: u64,
    /// Blocks that did not come whole, or that it had no room or mode for.
    pub tc_rejected: u64,
    /// Syncs that were not the next one.
    pub missed_syncs: u64,
    /// How often the card had more to tell than it could keep.
    pub overruns: u64,
}

/// What a machine needs of its card.
trait Buffers {
    fn write(&mut self, subaddress: Subaddress, words: &[u16]) -> Result<(), Error>;
    /// Loads the messages of a deep block.
    fn write_sequence(&mut self, subaddress: Subaddress, words: &[u16]) -> Result<(), Error>;
    /// The oldest message of a block that has not been taken.
    fn take(&mut self, subaddress: Subaddress) -> Result<Option<Received>, Error>;
    /// Whether the bus controller has read a subaddress since the last call.
    fn was_read(&mut self, subaddress: Subaddress) -> Result<bool, Error>;
}
