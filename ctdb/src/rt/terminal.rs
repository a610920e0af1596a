//! The terminal with queues, on a card (design description 2.0).

use std::time::Duration;

use lib1553::{Device, Service, Waker};
use mil1553_ccsds::Wait;

use super::instrument::Contents;
use super::link::{Link, Notice};
use super::{Config, Instrument};
use crate::journal::Traffic;
use crate::lane::QueueCloser;
use crate::{Channel, Error, Event, block};

/// Notices that one service handles, so that a card with a standing fault cannot hold the thread.
const MAX_NOTICES: usize = 1024;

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

/// Moves the packets of an [`Instrument`] over a card. Once started it allocates nothing.
///
/// Call [`service`](Self::service) after each interrupt, or hand it to a [`lib1553::ServiceThread`].
#[derive(Debug)]
pub struct Terminal {
    link: Link,
    instrument: Instrument,
    waker: Waker,
    watchdogs: [Watchdog; 2],
    /// What the card is offering.
    block: Contents,
    command: Traffic,
    chain: Vec<u8>,
    _queue_closer: QueueCloser,
}

impl Terminal {
    /// Tests the card and leaves it off the bus. Packets can be queued already.
    pub fn new(device: impl Into<Device>, config: &Config) -> Result<Self, Error> {
        let ((instrument, queue_closer), device) = (Instrument::new(config, true)?, device.into());
        let timeouts = [(Channel::Telemetry, config.telemetry_timeout), (Channel::CmdTx, config.cmd_tx_timeout)];
        Ok(Self {
            waker: device.waker(),
            link: Link::new(device, config)?,
            instrument,
            watchdogs: timeouts.map(|(channel, limit)| Watchdog { channel, limit, due: None }),
            block: Contents::default(),
            command: Traffic::default(),
            chain: Vec::with_capacity(config.layout.block_octets()),
            _queue_closer: queue_closer,
        })
    }

    /// The packet interface.
    pub fn instrument(&self) -> Instrument {
        self.instrument.clone()
    }

    /// Clears the counters, loads the first block and starts to answer.
    pub fn start(&mut self) -> Result<(), Error> {
        self.link.ensure_stopped()?;
        self.instrument.journal().clear_diagnostics();
        if self.link.is_free(Channel::Telemetry) {
            self.load_block()?;
        }
        self.load_command()?;
        self.link.start()?;
        let now = self.link.device()?.now();
        self.watchdogs.iter_mut().for_each(|watchdog| watchdog.feed(now));
        Ok(())
    }

    /// Stops answering. Whatever is queued or was not taken goes after the next start.
    pub fn stop(&mut self) -> Result<(), Error> {
        self.service()?;
        self.link.stop()
    }

    /// Does what is due without waiting, and gives the card's time by which it wants to be called again even without
    /// an interrupt.
    pub fn service(&mut self) -> Result<Option<Duration>, Error> {
        let mut handled = 0;
        while handled < MAX_NOTICES
            && let Some(notice) = self.link.poll()?
        {
            self.handle(notice)?;
            handled += 1;
        }
        self.load_command()?;
        let (journal, now) = (&self.instrument.0.journal, self.link.device()?.now());
        if handled == MAX_NOTICES {
            return Ok(Some(now));
        }
        self.watchdogs.iter_mut().filter_map(|watchdog| watchdog.check(now)).for_each(|event| journal.report(event));
        journal.lock().counters.interrupts += u64::from(self.link.take_activity());
        Ok(self.watchdogs.iter().filter_map(|watchdog| watchdog.due).chain(self.link.poll_at()).min())
    }

    fn handle(&mut self, notice: Notice) -> Result<(), Error> {
        let queues = &self.instrument.0;
        match notice {
            Notice::Command(message) => {
                let lane = &queues.cmd_rx;
                block::packets(lane.channel, &message, lane.limit).take(1).for_each(|arrival| lane.accept(arrival));
            }
            Notice::Read(channel) => {
                let now = self.link.device()?.now();
                self.watchdogs.iter_mut().filter(|dog| dog.channel == channel).for_each(|dog| dog.feed(now));
            }
            Notice::Free(Channel::Telemetry) => {
                let Contents { housekeeping, telemetry } = std::mem::take(&mut self.block);
                {
                    let counters = &mut queues.journal.lock().counters;
                    counters.housekeeping.merge(housekeeping);
                    counters.blocks += u64::from(housekeeping.packets + telemetry.packets > 0);
                }
                queues.journal.delivered(Channel::Telemetry, telemetry);
                self.load_block()?;
            }
            Notice::Free(channel) => queues.journal.delivered(channel, std::mem::take(&mut self.command)),
            Notice::Event(event) => queues.journal.report(event),
        }
        Ok(())
    }

    fn load_block(&mut self) -> Result<(), Error> {
        self.block = self.instrument.fill_block(self.link.device()?.now(), &mut self.chain);
        if self.chain.is_empty() { Ok(()) } else { self.link.load(Channel::Telemetry, &self.chain) }
    }

    fn load_command(&mut self) -> Result<(), Error> {
        if self.link.is_free(Channel::CmdTx) && self.instrument.0.cmd_tx.receive(&mut self.chain, Wait::No).is_ok() {
            self.command.add(self.chain.len());
            self.link.load(Channel::CmdTx, &self.chain)?;
        }
        Ok(())
    }
}

impl Service for Terminal {
    type Error = Error;

    fn step(&mut self, timeout: Duration) -> Result<(), Error> {
        let (due, now) = (self.service()?, self.link.device()?.now());
        self.link.idle(due.map_or(timeout, |due| due.saturating_sub(now).min(timeout)))
    }

    fn waker(&self) -> Waker {
        self.waker.clone()
    }
}
