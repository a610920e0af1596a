//! The spacecraft's end: a bus controller (design description 2.1).

mod controller;
mod driver;
mod intake;
mod machine;
mod spacecraft;

use lib1553::Bus;

pub use self::controller::Controller;
pub use self::driver::Driver;
pub use self::machine::Machine;
pub use self::spacecraft::{Spacecraft, SyncCommands};
use crate::QueueSize;
use crate::schedule::Schedule;

/// The settings of a bus controller.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Config {
    /// The addresses and the frames.
    pub schedule: Schedule,
    /// The bus on which messages are tried first: A.
    pub bus: Bus,
    /// Telecommands to the instrument, with those that are already on the card: 64.
    pub cmd_rx: QueueSize,
    /// Telecommands from the instrument: 64.
    pub cmd_tx: QueueSize,
    /// Telemetry: 1,024, because one block can hold 136 packets.
    pub telemetry: QueueSize,
}

impl Config {
    /// The defaults, with the given schedule.
    pub fn new(schedule: Schedule) -> Self {
        let (commands, telemetry) = (QueueSize::packets(64), QueueSize::packets(1024));
        Self { schedule, bus: Bus::A, cmd_rx: commands, cmd_tx: commands, telemetry }
    }
}

impl Default for Config {
    fn default() -> Self {
        Self::new(Schedule::default())
    }
}
