//! The terminal's messages: all that the queued and the polled terminal have in common. No I/O.

use std::time::Duration;

use lib1553::rt::{self, Received, Target};
use lib1553::{Direction, Subaddress};
use mil1553_ccsds::words;

use super::Config;
use super::handshake::{Offer, RetryFilter, Verdict};
use crate::block::{self, MESSAGE_OCTETS, MESSAGE_WORDS};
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
    /// The telecommand channel is free, but its last load may not have been taken.
    Doubtful,
    Event(Event),
}

/// What the card's buffers of a channel still lack.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Write {
    Nothing,
    Withdrawal,
    Load,
}

/// One transmit channel.
#[derive(Debug)]
struct Outbox {
    subaddresses: Vec<Subaddress>,
    offer: Offer,
    /// Kept for a restart, which clears the card.
    chain: Vec<u8>,
    due: Write,
}

impl Outbox {
    fn new(subaddresses: Vec<Subaddress>) -> Self {
        let chain = Vec::with_capacity(subaddresses.len() * MESSAGE_OCTETS);
        Self { chain, subaddresses, offer: Offer::new(Duration::ZERO), due: Write::Nothing }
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
    fn withdraw(&mut self) {
        if self.offer.release() {
            self.chain.clear();
            self.due = Write::Withdrawal;
        }
    }

    fn flush<E>(&self, write: &mut impl FnMut(Subaddress, &[u16]) -> Result<(), E>) -> Result<(), E> {
        match self.due {
            Write::Nothing => {}
            Write::Withdrawal => write(self.subaddresses[0], &[])?,
            Write::Load => {
                // The flow-control word goes last, so that whoever sees it finds the rest in place.
                for (index, &subaddress) in self.subaddresses.iter().enumerate().rev() {
                    write(subaddress, &block::message(self.offer.flow(), &self.chain, index))?;
                }
            }
        }
        Ok(())
    }
}

#[derive(Debug)]
pub(super) struct Link {
    layout: Layout,
    end: Subaddress,
    base: rt::Config,
    telemetry: Outbox,
    cmd_tx: Outbox,
    retries: RetryFilter,
    sees_failed_reads: bool,
    is_seeded: bool,
    /// False from an overrun of the chip's log until it is drained: events may then be out of order.
    ordered: bool,
    active: bool,
    subsystem_failed: bool,
}

impl Link {
    pub(super) fn new(config: &Config) -> Result<Self, Error> {
        let layout = config.layout;
        layout.check()?;
        let end = layout.telemetry_end()?;
        let mut base = rt::Config::new(layout.rt).mode_codes(config.mode_codes.iter().copied());
        for subaddress in Subaddress::all() {
            base = base
                .legal(Direction::Receive, subaddress, [layout.cmd_rx, end, layout.wrap].contains(&subaddress))
                .legal(Direction::Transmit, subaddress, subaddress == layout.wrap);
        }
        Ok(Self {
            layout,
            end,
            base: base
                .legal_broadcast(end, false)
                .wrap_around(Some(layout.wrap))
                .depth_of(layout.cmd_rx, COMMAND_DEPTH),
            telemetry: Outbox::new(layout.block().collect()),
            cmd_tx: Outbox::new(vec![layout.cmd_tx]),
            retries: RetryFilter::default(),
            sees_failed_reads: config.sees_failed_reads,
            is_seeded: false,
            ordered: true,
            active: false,
            subsystem_failed: false,
        })
    }

    /// Derives the first flow-control words from the card's clock. Only the first call counts, before any load.
    pub(super) fn seed_flow_words(&mut self, now: Duration) {
        if !self.is_seeded {
            self.is_seeded = true;
            self.telemetry.offer = Offer::new(now);
            self.cmd_tx.offer = Offer::new(now);
        }
    }

    /// The set-up of the card, with the loads already in it.
    pub(super) fn card_config(&self) -> rt::Config {
        self.cmd_tx.preload(self.telemetry.preload(self.base.clone()))
    }

    /// A card has been started with [`card_config`](Self::card_config).
    pub(super) fn started(&mut self) {
        for outbox in [&mut self.telemetry, &mut self.cmd_tx] {
            outbox.offer.started();
            outbox.due = Write::Nothing;
        }
        self.retries = RetryFilter::default();
    }

    pub(super) fn is_free(&self, channel: Channel) -> bool {
        let outbox = if channel == Channel::Telemetry { &self.telemetry } else { &self.cmd_tx };
        outbox.offer.flow().is_none()
    }

    /// Whether the bus controller may have the channel's load already.
    pub(super) fn may_be_taken(&self, channel: Channel) -> bool {
        let outbox = if channel == Channel::Telemetry { &self.telemetry } else { &self.cmd_tx };
        outbox.offer.may_be_taken()
    }

    /// Offers a chain of packets, which must fit, on a channel that is free.
    pub(super) fn load(&mut self, channel: Channel, chain: &[u8]) {
        let outbox = if channel == Channel::Telemetry { &mut self.telemetry } else { &mut self.cmd_tx };
        outbox.chain.extend_from_slice(chain);
        outbox.offer.loaded(Duration::ZERO);
        if channel == Channel::Telemetry {
            outbox.offer.forget_tries();
        }
        outbox.due = Write::Load;
    }

    /// Has `write` bring the transmit buffers up to date. After true, call [`written`](Self::written).
    pub(super) fn flush<E>(&self, mut write: impl FnMut(Subaddress, &[u16]) -> Result<(), E>) -> Result<bool, E> {
        self.telemetry.flush(&mut write)?;
        self.cmd_tx.flush(&mut write)?;
        Ok(self.telemetry.due != Write::Nothing || self.cmd_tx.due != Write::Nothing)
    }

    /// What [`flush`](Self::flush) wrote is in the card, since `now` at the latest.
    pub(super) fn written(&mut self, now: Duration) {
        for outbox in [&mut self.telemetry, &mut self.cmd_tx] {
            if outbox.due == Write::Load {
                outbox.offer.loaded(now);
            }
            outbox.due = Write::Nothing;
        }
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

    /// The card has reported everything that happened before `time`.
    pub(super) fn caught_up(&mut self, time: Duration, subsystem_failed: bool) -> Option<Notice> {
        self.ordered = true;
        self.retries.caught_up(time);
        self.telemetry.offer.caught_up(time);
        self.cmd_tx.offer.caught_up(time);
        let has_just_failed = subsystem_failed && !self.subsystem_failed;
        self.subsystem_failed = subsystem_failed;
        if has_just_failed {
            return Some(Notice::Event(Event::SubsystemFail));
        }
        // No message confirms a telecommand, so the tries of its read are all that there is to go by.
        let verdict = self.cmd_tx.offer.judge(time, self.sees_failed_reads)?;
        self.cmd_tx.withdraw();
        Some(if verdict == Verdict::Taken { Notice::Free(Channel::CmdTx) } else { Notice::Doubtful })
    }

    /// Takes note of an event of the card, of which the host learns at `now`.
    pub(super) fn interpret(&mut self, event: &rt::Event, now: Duration) -> Option<Notice> {
        let Layout { cmd_rx, cmd_tx, telemetry, wrap, .. } = self.layout;
        self.active = true;
        let report = |event| Some(Notice::Event(event));
        match *event {
            rt::Event::Received(message) if message.subaddress == cmd_rx => self.command(&message, now),
            rt::Event::Received(message) if message.subaddress == self.end && self.ordered => {
                self.telemetry.withdraw();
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
                self.cmd_tx.offer.overrun(now);
                self.telemetry.offer.overrun(now);
                None
            }
            _ => None,
        }
    }

    fn command(&mut self, message: &Received, now: Duration) -> Option<Notice> {
        let (mut padded, mut octets) = ([0; MESSAGE_WORDS], [0; MESSAGE_OCTETS]);
        padded[..message.data.len()].copy_from_slice(&message.data);
        words::unpack(&padded, &mut octets);
        let is_retry = self.retries.is_retry(&padded, message.time_tag, now);
        (!is_retry && padded != [0; MESSAGE_WORDS]).then_some(Notice::Command(octets))
    }
}
