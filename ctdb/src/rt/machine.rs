//! The terminal's state machine (design description 2.0).

use std::time::Duration;

use mil1553_ccsds::Wait;
use mil1553_transport::{Account, Cause};

use super::instrument::Contents;
use super::link::{Link, Notice};
use super::{Config, Instrument};
use crate::journal::{Journal, Traffic};
use crate::lane::QueueCloser;
use crate::{Channel, Error, Event, event};

/// Watches that a channel is being read.
#[derive(Debug)]
struct Watchdog {
    channel: Channel,
    limit: Option<Duration>,
    /// `None` once this silence has been reported.
    due: Option<Duration>,
}

impl Watchdog {
    fn feed(&mut self, now: Duration) {
        self.due = self.limit.map(|limit| now.saturating_add(limit));
    }

    fn check(&mut self, now: Duration) -> Option<Event> {
        self.due.take_if(|due| *due <= now)?;
        Some(Event::Timeout { channel: self.channel, limit: self.limit? })
    }
}

/// The protocol of the terminal, without I/O. A [`Driver`](super::Driver) runs it on a card, and its
/// [`instrument`](Self::instrument) sends and receives the packets. Dropping it closes their queues.
#[derive(Debug)]
pub struct Machine {
    pub(super) link: Link,
    instrument: Instrument,
    watchdogs: [Watchdog; 2],
    /// What the card is offering.
    block: Contents,
    command: Traffic,
    command_id: u16,
    /// Why a telecommand that was read without a retry still cannot be vouched for.
    command_doubt: Option<Cause>,
    caught_up_at: Duration,
    chain: Vec<u8>,
    _queue_closer: QueueCloser,
}

impl Machine {
    /// A terminal that has not sent anything. All its memory is taken here.
    ///
    /// # Errors
    ///
    /// If the settings are out of range, or at odds with each other.
    pub fn new(config: &Config) -> Result<Self, Error> {
        let (instrument, queue_closer) = Instrument::new(config, true)?;
        let timeouts = [(Channel::Telemetry, config.telemetry_timeout), (Channel::CmdTx, config.cmd_tx_timeout)];
        Ok(Self {
            link: Link::new(config)?,
            instrument,
            watchdogs: timeouts.map(|(channel, limit)| Watchdog { channel, limit, due: None }),
            block: Contents::default(),
            command: Traffic::default(),
            command_id: 0,
            command_doubt: (!config.sees_failed_reads).then_some(Cause::Unacknowledged),
            caught_up_at: Duration::ZERO,
            chain: Vec::with_capacity(config.layout.block_octets()),
            _queue_closer: queue_closer,
        })
    }

    /// The packet interface.
    pub fn instrument(&self) -> Instrument {
        self.instrument.clone()
    }

    /// The accounts of telemetry and of the telecommands that it sends, if it were to leave the bus now.
    pub(crate) fn sending_accounts(&self) -> [Account; 2] {
        let read = self.link.may_be_taken(Channel::Telemetry).then_some(self.block);
        let commands = self.journal().account(Channel::CmdTx);
        [
            self.instrument.telemetry_account(read),
            commands.with_interrupted(self.link.may_be_taken(Channel::CmdTx).into()),
        ]
    }

    pub(super) fn journal(&self) -> &Journal {
        self.instrument.journal()
    }

    /// Makes the loads with which the card starts.
    pub(super) fn prepare(&mut self, now: Duration) {
        self.link.seed_flow_words(now);
        if self.link.is_free(Channel::Telemetry) {
            self.load_block(now);
        }
        self.load_command();
    }

    pub(super) fn started(&mut self, now: Duration) {
        self.caught_up_at = now;
        for watchdog in &mut self.watchdogs {
            watchdog.feed(now);
        }
    }

    pub(super) fn handle(&mut self, notice: Notice, now: Duration) {
        match notice {
            Notice::Command(message) => self.instrument.accept_command(&message),
            Notice::Read(channel) => {
                if let Some(watchdog) = self.watchdogs.iter_mut().find(|watchdog| watchdog.channel == channel) {
                    watchdog.feed(now);
                }
            }
            Notice::Free(Channel::Telemetry) => {
                self.instrument.count_block(std::mem::take(&mut self.block));
                self.load_block(now);
            }
            Notice::Free(channel) => {
                self.instrument.journal().delivered(channel, std::mem::take(&mut self.command), self.command_doubt);
            }
            Notice::Doubtful => {
                self.command = Traffic::default();
                self.journal().given_up(Channel::CmdTx, Cause::Unconfirmed, Event::Doubtful { id: self.command_id });
            }
            Notice::Event(event) => self.instrument.report(event, now.saturating_sub(self.caught_up_at)),
        }
    }

    /// Every notice so far has been handled. Gives the time by which it has to be served again.
    pub(super) fn caught_up(&mut self, now: Duration) -> Option<Duration> {
        self.caught_up_at = now;
        let journal = self.instrument.journal();
        for event in self.watchdogs.iter_mut().filter_map(|watchdog| watchdog.check(now)) {
            journal.report(event);
        }
        journal.lock().counters.interrupts += u64::from(self.link.take_activity());
        self.watchdogs.iter().filter_map(|watchdog| watchdog.due).chain(self.link.poll_at()).min()
    }

    /// Offers the next telecommand, if there is one and its channel is free.
    pub(super) fn load_command(&mut self) {
        if self.link.is_free(Channel::CmdTx) && self.instrument.0.cmd_tx.receive(&mut self.chain, Wait::No).is_ok() {
            self.command.add(self.chain.len());
            self.command_id = event::id(&self.chain);
            self.link.load(Channel::CmdTx, &self.chain);
        }
    }

    fn load_block(&mut self, now: Duration) {
        self.block = self.instrument.fill_block(now, &mut self.chain);
        if !self.chain.is_empty() {
            self.link.load(Channel::Telemetry, &self.chain);
        }
    }
}
