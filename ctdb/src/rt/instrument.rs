//! The instrument's packet interface (design description 2.3.0).

use std::fmt;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use mil1553_ccsds::{MIN_OCTETS, Packet, Wait};
use mil1553_transport::{Account, Cause};

use super::Config;
use crate::journal::{Journal, Traffic, lock};
use crate::lane::{Lane, QueueCloser};
use crate::{Channel, Error, Event, MAX_COMMAND_OCTETS, block};

/// Which telemetry queue a packet joins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Priority {
    /// Goes first.
    High,
    /// Goes only when no high-priority packet is waiting.
    Low,
}

/// Writes the housekeeping packet of the next block into an empty buffer, or leaves it empty. It is given the card's
/// time. It runs in the driver, so it must be quick, and must not wait on the driver or replace itself.
pub type Housekeeping = Box<dyn FnMut(Duration, &mut Vec<u8>) + Send>;

/// Sends and receives the instrument's packets, over a card or the TCP simulator alike. Clones share one driver, and
/// can go to other threads.
#[derive(Clone)]
pub struct Instrument(pub(crate) Arc<Queues>);

pub(crate) struct Queues {
    pub(crate) cmd_rx: Lane,
    pub(crate) cmd_tx: Lane,
    pub(crate) high: Lane,
    pub(crate) low: Lane,
    pub(crate) journal: Journal,
    housekeeping: Mutex<Option<Housekeeping>>,
    pub(crate) housekeeping_octets: usize,
    block_octets: usize,
    commands_per_second: u64,
    /// What a block holds beside housekeeping, while there is a callback.
    room: AtomicUsize,
}

/// What one telemetry block holds.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Contents {
    pub(super) housekeeping: Traffic,
    pub(super) telemetry: Traffic,
}

impl Instrument {
    /// Without `priorities`, both telemetry queues are one.
    pub(crate) fn new(config: &Config, priorities: bool) -> Result<(Self, QueueCloser), Error> {
        config.layout.check()?;
        let (journal, block_octets) = (Journal::new(), config.layout.block_octets());
        if config.housekeeping_octets > block_octets - MIN_OCTETS {
            let cause = format!("{} leaves no room in a block of {block_octets}", config.housekeeping_octets);
            return Err(Error::config("housekeeping_octets", cause));
        }
        let low = Lane::new(Channel::Telemetry, "telemetry_low", config.telemetry_low, block_octets, &journal)?;
        let high = Lane::new(Channel::Telemetry, "telemetry_high", config.telemetry_high, block_octets, &journal)?;
        let queues = Queues {
            cmd_rx: Lane::new(Channel::CmdRx, "cmd_rx", config.cmd_rx, MAX_COMMAND_OCTETS, &journal)?,
            cmd_tx: Lane::new(Channel::CmdTx, "cmd_tx", config.cmd_tx, MAX_COMMAND_OCTETS, &journal)?,
            high: if priorities { high } else { low.clone() },
            low,
            journal,
            housekeeping: Mutex::new(None),
            housekeeping_octets: config.housekeeping_octets,
            block_octets,
            commands_per_second: config.commands_per_second,
            room: AtomicUsize::new(block_octets),
        };
        let queue_closer = QueueCloser::new(&[&queues.cmd_rx, &queues.cmd_tx, &queues.high, &queues.low]);
        Ok((Self(Arc::new(queues)), queue_closer))
    }

    /// Queues a copy of a telemetry packet.
    ///
    /// # Errors
    ///
    /// If the octets are not one packet of a size that can be sent, the queue stays full, or the driver has ended.
    pub fn send_telemetry(&self, packet: &[u8], priority: Priority, wait: Wait) -> Result<(), Error> {
        self.telemetry(priority).send(packet, self.0.room.load(Relaxed), wait)
    }

    /// Octets of the longest telemetry packet: by default 958, or 842 while there is a housekeeping callback.
    pub fn telemetry_limit(&self, priority: Priority) -> usize {
        self.telemetry(priority).limit.min(self.0.room.load(Relaxed))
    }

    /// Queues a copy of a telecommand to the spacecraft.
    ///
    /// # Errors
    ///
    /// If the octets are not one packet of a size that can be sent, the queue stays full, or the driver has ended.
    pub fn send_command(&self, packet: &[u8], wait: Wait) -> Result<(), Error> {
        self.0.cmd_tx.send(packet, MAX_COMMAND_OCTETS, wait)
    }

    /// Moves the oldest telecommand from the spacecraft into `buffer`.
    ///
    /// # Errors
    ///
    /// [`Error::Empty`] when the wait is over, or [`Error::Closed`] if the driver has ended.
    pub fn receive_command<'a>(&self, buffer: &'a mut Vec<u8>, wait: Wait) -> Result<Packet<'a>, Error> {
        self.0.cmd_rx.receive(buffer, wait)
    }

    /// Installs or removes the callback whose packet opens every block, and gives back the one before. That one is
    /// not called again once this returns.
    pub fn replace_housekeeping(&self, callback: Option<Housekeeping>) -> Option<Housekeeping> {
        let mut installed = lock(&self.0.housekeeping);
        let reserved = if callback.is_some() { self.0.housekeeping_octets } else { 0 };
        self.0.room.store(self.0.block_octets - reserved, Relaxed);
        std::mem::replace(&mut installed, callback)
    }

    /// The driver's events and counters.
    pub fn journal(&self) -> &Journal {
        &self.0.journal
    }

    fn telemetry(&self, priority: Priority) -> &Lane {
        if priority == Priority::High { &self.0.high } else { &self.0.low }
    }

    /// Queues the telecommand of a message.
    pub(super) fn accept_command(&self, message: &[u8]) {
        let lane = &self.0.cmd_rx;
        if let Some(arrival) = block::packets(lane.channel, message, lane.limit).next() {
            lane.accept(arrival);
        }
    }

    /// Reports an event of the card, which the host had last caught up with `absence` ago.
    pub(super) fn report(&self, event: Event, absence: Duration) {
        if event == Event::Overrun {
            let slots = (absence.as_secs() + 1) * self.0.commands_per_second;
            self.journal().lose(Channel::CmdRx, Cause::Overrun, slots);
        }
        self.journal().report(event);
    }

    /// Counts a block that the bus controller has taken.
    pub(super) fn count_block(&self, Contents { housekeeping, telemetry }: Contents) {
        self.journal().delivered(Channel::Telemetry, telemetry, None);
        self.journal().settle(Channel::Telemetry, housekeeping.packets, None);
        let counters = &mut self.journal().lock().counters;
        counters.housekeeping.merge(housekeeping);
        counters.blocks += u64::from(housekeeping.packets + telemetry.packets > 0);
    }

    /// The account of telemetry, if the terminal were to leave while the bus controller may have this block.
    pub(super) fn telemetry_account(&self, read: Option<Contents>) -> Account {
        let packets = read.map_or(0, |block| block.housekeeping.packets + block.telemetry.packets);
        self.journal().account(Channel::Telemetry).with_interrupted(packets)
    }

    /// Makes the chain of the next block: housekeeping, then high priority, then low (design description 1.5).
    pub(super) fn fill_block(&self, now: Duration, chain: &mut Vec<u8>) -> Contents {
        let Queues { journal, high, low, block_octets, .. } = &*self.0;
        let mut contents = Contents::default();
        chain.clear();
        if let Some(callback) = &mut *lock(&self.0.housekeeping) {
            callback(now, chain);
        }
        match Packet::new(chain).and_then(|packet| packet.at_most(self.0.housekeeping_octets)) {
            Ok(_) => {
                contents.housekeeping.add(chain.len());
                journal.lock().account(Channel::Telemetry).pending += 1;
            }
            Err(_) if chain.is_empty() => {}
            Err(cause) => {
                journal.report(Event::bad_packet(Channel::Telemetry, chain, cause));
                journal.lose(Channel::Telemetry, Cause::Rejected, 1);
                chain.clear();
            }
        }
        let limit = block_octets - chain.len();
        for lane in [high, low] {
            let emptied = lane.queue.with(|queue| {
                while let Some(octets) = queue.front().map(Packet::octets) {
                    if octets.len() > limit {
                        // It was queued before the callback was installed, and would block the queue for ever.
                        let event = Event::Oversized { channel: lane.channel, octets: octets.len(), limit };
                        journal.given_up(lane.channel, Cause::Rejected, event);
                    } else if chain.len() + octets.len() <= *block_octets {
                        chain.extend_from_slice(octets);
                        contents.telemetry.add(octets.len());
                    } else {
                        return false;
                    }
                    queue.pop();
                }
                true
            });
            if !emptied {
                break;
            }
        }
        contents
    }
}

impl fmt::Debug for Instrument {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Instrument").field("diagnostics", &self.journal().diagnostics()).finish_non_exhaustive()
    }
}
