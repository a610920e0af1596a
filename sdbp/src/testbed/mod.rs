//! The test bed: simulated instruments and mission control, and a whole spacecraft of them in virtual time.

mod ground;
mod instrument;
mod simulation;
mod trial;
mod units;

use mil1553_ccsds::Packet;

use crate::rt::{Notice, Route};
use crate::wire::Channel;
pub use ground::Ground;
pub use instrument::Instrument;
pub use simulation::{Delivery, Options, Simulation, Totals};
#[doc(hidden)]
pub use trial::Trial;
pub use units::{UnitTotals, Units};

/// What an [`Instrument`] has sent or been told.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Traffic<'a> {
    /// It has queued a TM packet.
    Telemetry(Packet<'a>),
    /// It has queued an event.
    Event(Channel, Packet<'a>),
    /// A TC has arrived.
    Telecommand(Route, Packet<'a>),
    /// Its terminal has something to tell.
    Notice(Notice),
}
