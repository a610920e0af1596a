//! The spacecraft's packet interface (design description 2.3.1).

use std::fmt;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use lib1553::Bus;
use mil1553_ccsds::{Packet, Wait};

use super::Config;
use crate::journal::{Journal, lock};
use crate::lane::{Lane, QueueCloser};
use crate::schedule::CommandKind;
use crate::{Channel, Error, MAX_COMMAND_OCTETS};

/// Writes the telecommand for a coming slot into an empty buffer, or leaves it empty. An ordinary slot that it leaves
/// goes to the queue. It is given the card's time at which the slot is due. It runs in the driver, so it must be quick,
/// and must not wait on the driver or replace itself.
pub type SyncCommands = Box<dyn FnMut(CommandKind, Duration, &mut Vec<u8>) + Send>;

/// Sends and receives the spacecraft's packets, over a card or the TCP simulator alike. Clones share one driver, and
/// can go to other threads.
#[derive(Clone)]
pub struct Spacecraft(pub(crate) Arc<Queues>);

pub(crate) struct Queues {
    pub(crate) cmd_rx: Lane,
    pub(crate) cmd_tx: Lane,
    pub(crate) telemetry: Lane,
    pub(crate) journal: Journal,
    pub(super) sync_commands: Mutex<Option<SyncCommands>>,
    bus: Mutex<Bus>,
}

impl Spacecraft {
    pub(crate) fn new(config: &Config) -> Result<(Self, QueueCloser), Error> {
        let (journal, block_octets) = (Journal::new(), config.schedule.layout().block_octets());
        let queues = Queues {
            cmd_rx: Lane::new(Channel::CmdRx, "cmd_rx", config.cmd_rx, MAX_COMMAND_OCTETS, &journal)?,
            cmd_tx: Lane::new(Channel::CmdTx, "cmd_tx", config.cmd_tx, MAX_COMMAND_OCTETS, &journal)?,
            telemetry: Lane::new(Channel::Telemetry, "telemetry", config.telemetry, block_octets, &journal)?,
            journal,
            sync_commands: Mutex::new(None),
            bus: Mutex::new(config.bus),
        };
        let queue_closer = QueueCloser::new(&[&queues.cmd_rx, &queues.cmd_tx, &queues.telemetry]);
        Ok((Self(Arc::new(queues)), queue_closer))
    }

    /// Queues a copy of a telecommand to the instrument.
    ///
    /// # Errors
    ///
    /// If the octets are not one packet of a size that can be sent, the queue stays full, or the driver has ended.
    pub fn send_command(&self, packet: &[u8], wait: Wait) -> Result<(), Error> {
        self.0.cmd_rx.send(packet, MAX_COMMAND_OCTETS, wait)
    }

    /// Moves the oldest telemetry packet into `buffer`.
    ///
    /// # Errors
    ///
    /// [`Error::Empty`] when the wait is over, or [`Error::Closed`] if the driver has ended.
    pub fn receive_telemetry<'a>(&self, buffer: &'a mut Vec<u8>, wait: Wait) -> Result<Packet<'a>, Error> {
        self.0.telemetry.receive(buffer, wait)
    }

    /// Moves the oldest telecommand from the instrument into `buffer`.
    ///
    /// # Errors
    ///
    /// [`Error::Empty`] when the wait is over, or [`Error::Closed`] if the driver has ended.
    pub fn receive_command<'a>(&self, buffer: &'a mut Vec<u8>, wait: Wait) -> Result<Packet<'a>, Error> {
        self.0.cmd_tx.receive(buffer, wait)
    }

    /// Installs or removes the callback for time tone, attitude and ancillary commands, and gives back the one before.
    /// That one is not called again once this returns.
    pub fn replace_sync_commands(&self, callback: Option<SyncCommands>) -> Option<SyncCommands> {
        std::mem::replace(&mut lock(&self.0.sync_commands), callback)
    }

    /// The bus on which every message is tried first.
    pub fn bus(&self) -> Bus {
        *lock(&self.0.bus)
    }

    /// Changes that bus, from the first frame that is not yet on the card.
    pub fn switch_bus(&self, bus: Bus) {
        *lock(&self.0.bus) = bus;
    }

    /// The driver's events and counters.
    pub fn journal(&self) -> &Journal {
        &self.0.journal
    }
}

impl fmt::Debug for Spacecraft {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Spacecraft").field("diagnostics", &self.journal().diagnostics()).finish_non_exhaustive()
    }
}
