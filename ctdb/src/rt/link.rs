//! The terminal's messages on a card: all that the queued and the polled driver have in common.

use std::time::Duration;

use lib1553::rt::{self, Received, RemoteTerminal, Target};
use lib1553::{Device, Direction, Subaddress};
use mil1553_ccsds::words;

use super::Config;
use super::handshake::{Offer, RetryFilter};
use crate::block::{self, MESSAGE_OCTETS, MESSAGE_WORDS};
use crate::card::Card;
use crate::{Channel, Error, Event, Layout};

/// Telecommand slots that the card keeps for a late host: over twelve seconds of the default schedule.
const COMMAND_DEPTH: u8 = 250;

/// Something that the driver has to act on.
#[derive(Debug)]
pub(super) enum Notice {
    /// A new telecommand message that is not all fill.
    Command([u8; MESSAGE_OCTETS]),
    /// The bus controller has read a channel, loaded or not.
    Read(Channel),
    /// A channel is free for a new load. Its last one, if any, has been taken.
    Free(Channel),
    Event(Event),
}

/// One transmit channel.
#[derive(Debug)]
struct Outbox {
    subaddresses: Vec<Subaddress>,
    offer: Offer,
    /// Kept for a restart, which clears the card.
    chain: Vec<u8>,
}

impl Outbox {
    fn new(subaddresses: Vec<Subaddress>, now: Duration) -> Self {
        Self { chain: Vec::with_capacity(subaddresses.len() * MESSAGE_OCTETS), subaddresses, offer: Offer::new(now) }
    }

    fn preload(&self, mut config: rt::Config) -> rt::Config {
        for (index, &subaddress) in self.subaddresses.iter().enumerate() {
            config = config
                .legal(Direction::Transmit, subaddress, true)
                .data(subaddress, &block::message(self.offer.flow(), &self.chain, index));
            // The first message stands for the load. All fifteen would fill the chip's log of sixteen entries.
            if index > 0 {
                config = config.quiet(Direction::Transmit, subaddress);
            }
        }
        config
    }

    /// Takes a load that has been read off the bus, so that a new bus controller does not take it again.
    fn withdraw(&mut self, terminal: &mut RemoteTerminal) -> Result<(), Error> {
        if self.offer.release() {
            self.chain.clear();
            terminal.set_data(self.subaddresses[0], &[])?;
        }
        Ok(())
    }
}

#[derive(Debug)]
pub(super) struct Link {
    card: Card<RemoteTerminal>,
    layout: Layout,
    end: Subaddress,
    base: rt::Config,
    telemetry: Outbox,
    cmd_tx: Outbox,
    retries: RetryFilter,
    /// False from an overrun of the chip's log until it is drained: events may then be out of order.
    ordered: bool,
    active: bool,
    subsystem_failed: bool,
}

impl Link {
    pub(super) fn new(device: Device, config: &Config) -> Result<Self, Error> {
        let layout = config.layout;
        layout.check()?;
        let (end, now) = (layout.telemetry_end()?, device.now());
        let mut base = rt::Config::new(layout.rt).mode_codes(config.mode_codes.iter().copied());
        for subaddress in Subaddress::all() {
            base = base
                .legal(Direction::Receive, subaddress, [layout.cmd_rx, end, layout.wrap].contains(&subaddress))
                .legal(Direction::Transmit, subaddress, subaddress == layout.wrap);
        }
        Ok(Self {
            card: Card::new(device)?,
            layout,
            end,
            base: base
                .legal_broadcast(end, false)
                .wrap_around(Some(layout.wrap))
                .depth_of(layout.cmd_rx, COMMAND_DEPTH),
            telemetry: Outbox::new(layout.block().collect(), now),
            cmd_tx: Outbox::new(vec![layout.cmd_tx], now),
            retries: RetryFilter::default(),
            ordered: true,
            active: false,
            subsystem_failed: false,
        })
    }

    pub(super) fn device(&self) -> Result<&Device, Error> {
        match &self.card {
            Card::Running(terminal) => Ok(terminal.device()),
            card => card.stopped(),
        }
    }

    pub(super) fn ensure_stopped(&self) -> Result<(), Error> {
        self.card.stopped().map(drop)
    }

    pub(super) fn start(&mut self) -> Result<(), Error> {
        let config = self.cmd_tx.preload(self.telemetry.preload(self.base.clone()));
        self.card.start(|device| RemoteTerminal::new(device, &config))?;
        self.telemetry.offer.started();
        self.cmd_tx.offer.started();
        self.retries = RetryFilter::default();
        Ok(())
    }

    pub(super) fn stop(&mut self) -> Result<(), Error> {
        self.card.stop(RemoteTerminal::stop)
    }

    pub(super) fn idle(&mut self, timeout: Duration) -> Result<(), Error> {
        Ok(self.card.running()?.idle(timeout)?)
    }

    pub(super) fn is_free(&self, channel: Channel) -> bool {
        if channel == Channel::Telemetry { &self.telemetry } else { &self.cmd_tx }.offer.flow().is_none()
    }

    /// Offers a chain of packets, which must fit, on a channel that is free.
    pub(super) fn load(&mut self, channel: Channel, chain: &[u8]) -> Result<(), Error> {
        let outbox = if channel == Channel::Telemetry { &mut self.telemetry } else { &mut self.cmd_tx };
        outbox.chain.extend_from_slice(chain);
        if let Card::Running(terminal) = &mut self.card {
            // The flow-control word goes last, so that whoever sees it finds the rest in place.
            for (index, &subaddress) in outbox.subaddresses.iter().enumerate().rev() {
                terminal.set_data(subaddress, &block::message(Some(outbox.offer.next_flow()), chain, index))?;
            }
            outbox.offer.loaded(terminal.device().now());
        } else {
            outbox.offer.loaded(Duration::ZERO);
        }
        Ok(())
    }

    /// Whether the card has reported anything since the last call.
    pub(super) fn take_activity(&mut self) -> bool {
        std::mem::take(&mut self.active)
    }

    /// When to poll even if the bus is quiet.
    pub(super) fn poll_at(&self) -> Option<Duration> {
        let (telemetry, cmd_tx) = (&self.telemetry.offer, &self.cmd_tx.offer);
        [telemetry.settled_at(), cmd_tx.settled_at(), cmd_tx.safe_at()].into_iter().flatten().min()
    }

    pub(super) fn poll(&mut self) -> Result<Option<Notice>, Error> {
        loop {
            let terminal = self.card.running()?;
            let before = terminal.device().now();
            let notice = match terminal.poll() {
                Ok(Some(event)) => self.interpret(event)?,
                Ok(None) => return self.caught_up(before),
                Err(error) => Some(Notice::Event(Event::from_failure(error)?)),
            };
            if notice.is_some() {
                return Ok(notice);
            }
        }
    }

    fn caught_up(&mut self, time: Duration) -> Result<Option<Notice>, Error> {
        self.ordered = true;
        self.retries.caught_up(time);
        self.telemetry.offer.caught_up(time);
        self.cmd_tx.offer.caught_up(time);
        let failed = self.card.running()?.subsystem_failed()?;
        if !std::mem::replace(&mut self.subsystem_failed, failed) && failed {
            return Ok(Some(Notice::Event(Event::SubsystemFail)));
        }
        // No message confirms a telecommand, so its read is all that there is to go by.
        if self.cmd_tx.offer.safe_at().is_none_or(|safe| safe > time) {
            return Ok(None);
        }
        self.cmd_tx.withdraw(self.card.running()?)?;
        Ok(Some(Notice::Free(Channel::CmdTx)))
    }

    fn interpret(&mut self, event: rt::Event) -> Result<Option<Notice>, Error> {
        let (Layout { cmd_rx, cmd_tx, telemetry, wrap, .. }, now) = (self.layout, self.device()?.now());
        self.active = true;
        let report = |event| Some(Notice::Event(event));
        Ok(match event {
            rt::Event::Received(message) if message.subaddress == cmd_rx => self.command(&message, now),
            rt::Event::Received(message) if message.subaddress == self.end && self.ordered => {
                self.telemetry.withdraw(self.card.running()?)?;
                self.is_free(Channel::Telemetry).then_some(Notice::Free(Channel::Telemetry))
            }
            rt::Event::Transmitted(subaddress) if subaddress == telemetry => {
                if self.ordered {
                    self.telemetry.offer.read(now);
                }
                Some(Notice::Read(Channel::Telemetry))
            }
            rt::Event::Transmitted(subaddress) if subaddress == cmd_tx => {
                self.cmd_tx.offer.read(now);
                Some(Notice::Read(Channel::CmdTx))
            }
            rt::Event::Received(message) if message.subaddress == wrap => {
                report(Event::WrapAround { direction: Direction::Receive })
            }
            rt::Event::Transmitted(subaddress) if subaddress == wrap => {
                report(Event::WrapAround { direction: Direction::Transmit })
            }
            rt::Event::Illegal(target) => report(Event::IllegalCommand(target)),
            rt::Event::Invalid(target) => report(Event::MessageError(target)),
            rt::Event::Lost(target) if target == Target::Subaddress(Direction::Receive, cmd_rx) => {
                report(Event::Overrun)
            }
            rt::Event::LogOverrun => {
                self.ordered = false;
                None
            }
            _ => None,
        })
    }

    fn command(&mut self, message: &Received, now: Duration) -> Option<Notice> {
        let (mut padded, mut octets) = ([0; MESSAGE_WORDS], [0; MESSAGE_OCTETS]);
        padded[..message.data.len()].copy_from_slice(&message.data);
        words::unpack(&padded, &mut octets);
        let is_retry = self.retries.is_retry(&padded, message.time_tag, now);
        (!is_retry && padded != [0; MESSAGE_WORDS]).then_some(Notice::Command(octets))
    }
}
