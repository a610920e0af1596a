//! Counters and events, shared between a driver and its users.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use mil1553_transport::{Account, Cause, Notices};

use crate::{Channel, Event};

/// Events that wait to be fetched.
const MAX_EVENTS: usize = 256;

/// Packets, and their octets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    /// Packets.
    pub packets: u64,
    /// Octets, headers included.
    pub octets: u64,
}

impl Traffic {
    pub(crate) fn add(&mut self, octets: usize) {
        self.packets += 1;
        self.octets += octets as u64;
    }

    pub(crate) fn merge(&mut self, other: Self) {
        self.packets += other.packets;
        self.octets += other.octets;
    }
}

/// A driver's counters, which starting it sets to zero. The first six fields are the original's ten counters
/// (design description 4.2). Outgoing packets count once the other end has taken them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Diagnostics {
    /// Events that are errors, and packets that a send refused as malformed or oversized.
    pub errors: u64,
    /// Services that found work on the card.
    pub interrupts: u64,
    /// Telecommands to the instrument.
    pub cmd_rx: Traffic,
    /// Telecommands from the instrument.
    pub cmd_tx: Traffic,
    /// Housekeeping. Only the terminal can tell it from other telemetry.
    pub housekeeping: Traffic,
    /// All other telemetry.
    pub telemetry: Traffic,
    /// Telemetry blocks that held packets.
    pub blocks: u64,
    /// Events that tell of a [loss](Event::is_loss).
    pub losses: u64,
    /// Sends that gave up on a full queue.
    pub queue_full: u64,
}

impl Diagnostics {
    pub(crate) fn traffic(&mut self, channel: Channel) -> &mut Traffic {
        match channel {
            Channel::CmdRx => &mut self.cmd_rx,
            Channel::CmdTx => &mut self.cmd_tx,
            Channel::Telemetry => &mut self.telemetry,
        }
    }
}

#[derive(Debug)]
pub(crate) struct Entries {
    pub(crate) counters: Diagnostics,
    /// Packets that were queued, and are neither delivered nor given up.
    pub(crate) pending: u64,
    /// By channel: the packets that have ever been queued, and those of them that are delivered or given up.
    pub(crate) queued: [u64; 3],
    pub(crate) settled: [u64; 3],
    /// By channel. Unlike the counters they are never cleared, and they include what callbacks make.
    accounts: [Account; 3],
    events: Notices<Event>,
    /// How many discarded events have been told of.
    discards_told: u64,
}

impl Entries {
    pub(crate) fn account(&mut self, channel: Channel) -> &mut Account {
        &mut self.accounts[channel as usize]
    }
}

/// What a driver has to tell its users: events, counters, and how much it has yet to deliver.
#[derive(Clone, Debug)]
pub struct Journal(Arc<Mutex<Entries>>);

/// For data that is consistent whatever panicked, such as a user's callback.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Journal {
    pub(crate) fn new() -> Self {
        let (counters, events) = (Diagnostics::default(), Notices::new(MAX_EVENTS));
        let accounts =
            [Channel::CmdRx, Channel::CmdTx, Channel::Telemetry].map(|channel| Account::new(channel.stream()));
        let (queued, settled) = Default::default();
        Self(Arc::new(Mutex::new(Entries {
            counters,
            pending: 0,
            queued,
            settled,
            accounts,
            events,
            discards_told: 0,
        })))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, Entries> {
        lock(&self.0)
    }

    /// Packets that were sent, and that the other end has yet to take.
    pub fn pending(&self) -> u64 {
        self.lock().pending
    }

    /// The counters.
    pub fn diagnostics(&self) -> Diagnostics {
        self.lock().counters
    }

    /// What has become of every packet of a channel, since the driver was made.
    pub fn account(&self, channel: Channel) -> Account {
        *self.lock().account(channel)
    }

    /// Sets the counters to zero.
    pub fn clear_diagnostics(&self) {
        self.lock().counters = Diagnostics::default();
    }

    pub(crate) fn report(&self, event: Event) {
        let mut entries = self.lock();
        entries.counters.errors += u64::from(event.is_error());
        entries.counters.losses += u64::from(event.is_loss());
        entries.events.push(event);
    }

    /// The oldest event that has not been fetched.
    pub fn next_event(&self) -> Option<Event> {
        let mut entries = self.lock();
        let discarded = entries.events.dropped() - entries.discards_told;
        entries.discards_told += discarded;
        if discarded > 0 { Some(Event::Discarded { events: discarded }) } else { entries.events.pop() }
    }

    /// Queued packets have reached the other end, as far as `doubt` allows to say so.
    pub(crate) fn delivered(&self, channel: Channel, traffic: Traffic, doubt: Option<Cause>) {
        self.settle(channel, traffic.packets, doubt);
        let mut entries = self.lock();
        entries.counters.traffic(channel).merge(traffic);
        entries.pending -= traffic.packets;
        entries.settled[channel as usize] += traffic.packets;
    }

    /// A queued packet will never be sent again.
    pub(crate) fn given_up(&self, channel: Channel, cause: Cause, event: Event) {
        self.report(event);
        self.settle(channel, 1, Some(cause));
        let mut entries = self.lock();
        entries.pending -= 1;
        entries.settled[channel as usize] += 1;
    }

    /// Pending packets of the account have arrived, unless there is a `loss`.
    pub(crate) fn settle(&self, channel: Channel, packets: u64, loss: Option<Cause>) {
        let mut entries = self.lock();
        let account = entries.account(channel);
        account.pending -= packets;
        match loss {
            Some(cause) => account.lose(cause, packets),
            None => account.delivered += packets,
        }
    }

    /// Packets that were never pending are lost, or may be.
    pub(crate) fn lose(&self, channel: Channel, cause: Cause, packets: u64) {
        self.lock().account(channel).lose(cause, packets);
    }
}
