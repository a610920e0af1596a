//! The bus controller's side: a simulator of the spacecraft's CDMS.
//!
//! [`Machine`] is the protocol, [`Driver`] runs it on a card in the caller's thread, and [`Service`] does so in a
//! thread of its own, behind calls that can block. [`Cdms`] joins it to links and a control socket.

mod cdms;
mod clock;
mod command;
mod control;
mod driver;
mod events;
mod fdir;
mod machine;
mod outcomes;
mod plan;
mod planner;
mod relayed;
mod report;
mod request;
mod service;
mod state;
mod status;
mod telecommand;
mod telemetry;
mod terminal;
mod warnings;

use lib1553::Bus;
use mil1553_ccsds::CucTime;

use crate::faults::Faults;
pub use cdms::Cdms;
pub use clock::{SystemClock, Tick, TickSource};
pub use command::{Command, CommandError};
pub use driver::Driver;
pub use machine::{AsynchronousError, Machine};
pub use plan::Conditions;
pub use report::{BusState, ErrorCounts, Notice, ProtocolError, Reply, Source, TcFailure, UnitCounters, UnitState};
pub use request::{Request, Ticket};
pub use service::Service;
pub use status::Status;
#[doc(hidden)]
pub use status::UnitTable;

/// The set-up of a bus controller.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Config {
    /// On-board time at the start of the first frame.
    pub time: CucTime,
    /// The bus to begin on.
    pub bus: Bus,
    /// Whether FDIR may move the traffic to bus B.
    pub automatic_switch: bool,
    /// TM packets and events that can wait for the user before acquisition pauses.
    pub tm_queue: usize,
    /// TCs that can wait for each terminal, and asynchronous TCs for all together. At least one can.
    pub tc_queue: usize,
    /// The faults that it commits on purpose.
    pub faults: Faults,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            time: CucTime::default(),
            bus: Bus::A,
            automatic_switch: true,
            tm_queue: 256,
            tc_queue: 32,
            faults: Faults::default(),
        }
    }
}
