//! A terminal's state, which learns from its card's events and says what the card is to hold.

use std::time::Duration;

use lib1553::rt::{Event, Received};
use lib1553::{Data, Error, ModeCode, Subaddress, ValueError};
use mil1553_ccsds::{Packet, QueueError};
use mil1553_transport::{Account, Cause, Notices};

use super::acquisition::Acquisition;
use super::clock::Clock;
use super::distribution::Distribution;
use super::{Buffers, Counters, Notice};
use crate::faults::Faults;
use crate::profile::Terminal;
use crate::wire::{Configuration, Confirmation, Health, Monitoring, Sync, Time, subaddress};
use crate::{Block, Profile};

/// A request is given up after so long and so many frames, which allows for a poll a second and a lost ATC.
const TIMEOUT: Duration = Duration::from_secs(4);
const TIMEOUT_FRAMES: u32 = 10;
const STANDARD_WORDS: usize = 2;

/// A terminal's side of all five services. It does no I/O, and allocates nothing after [`new`](Self::new).
#[derive(Debug)]
pub struct Machine {
    terminal: Terminal,
    frames: u16,
    has_time_sync: bool,
    acquisition: Option<Acquisition>,
    distribution: Option<Distribution>,
    clock: Clock,
    health: Health,
    frame: Option<u8>,
    /// After an overrun, events may come in another order than they happened.
    is_order_known: bool,
    /// What subaddress 1 transmits.
    monitoring: [u16; Data::CAPACITY],
    /// Get Data that waits for the next sync, by subaddress.
    staged: [Option<Data>; Subaddress::MAX.get() as usize + 1],
    due: Due,
    /// Whether the bus controller has yet to read a DTC that it needs.
    pub(super) is_confirmation_unread: bool,
    is_closing: bool,
    faults: Faults,
    notices: Notices<Notice>,
    missed_syncs: u64,
    overruns: u64,
}

/// What the card is to get at the next flush.
#[derive(Debug, Default)]
struct Due {
    monitoring: bool,
    time: bool,
    staged: bool,
}

impl Machine {
    /// A terminal of `profile` just after power-up, which commits `faults` on purpose.
    pub fn new(profile: &Profile, terminal: &Terminal, faults: Faults) -> Self {
        let timeout = TIMEOUT + TIMEOUT_FRAMES * profile.length_of(0);
        Self {
            terminal: terminal.clone(),
            frames: profile.frames(),
            has_time_sync: profile.has_time_sync(),
            acquisition: terminal.acquisition.as_ref().map(|blocks| Acquisition::new(blocks, timeout)),
            distribution: terminal.distribution.as_ref().map(Distribution::new),
            clock: Clock::default(),
            health: Health::INITIALISED,
            frame: None,
            is_order_known: true,
            monitoring: [0; Data::CAPACITY],
            staged: [None; Subaddress::MAX.get() as usize + 1],
            due: Due::default(),
            is_confirmation_unread: false,
            is_closing: false,
            faults,
            notices: Notices::new(crate::NOTICES),
            missed_syncs: 0,
            overruns: 0,
        }
    }

    /// Its entry in the profile.
    pub fn terminal(&self) -> &Terminal {
        &self.terminal
    }

    /// Queues a block, and gives the number by which [`Notice::Sent`] will tell of it.
    ///
    /// # Errors
    ///
    /// [`QueueError::Closed`] if the profile gives it no acquisition; or if it is empty or too long, or the queue is full.
    pub fn send_block(&mut self, octets: &[u8]) -> Result<u64, QueueError> {
        self.acquisition.as_mut().ok_or(QueueError::Closed)?.outbox.push(octets, false)
    }

    /// Queues a packet, which shares its block with others if the profile says so.
    ///
    /// # Errors
    ///
    /// Those of [`send_block`](Self::send_block).
    pub fn send(&mut self, packet: Packet<'_>) -> Result<u64, QueueError> {
        self.acquisition
            .as_mut()
            .ok_or(QueueError::Closed)?
            .outbox
            .push(packet.octets(), self.terminal.has_several_packets)
    }

    /// Blocks that are waiting or under way.
    pub fn waiting(&self) -> usize {
        self.acquisition.as_ref().map_or(0, |acquisition| acquisition.outbox.len())
    }

    /// The oldest block that has come.
    pub fn receive_block(&mut self) -> Option<Block<'_>> {
        self.distribution.as_mut()?.inbox.receive_block()
    }

    /// The oldest packet that has come. Blocks that are damaged, or are not packets, go into the account.
    pub fn receive(&mut self) -> Option<Packet<'_>> {
        self.distribution.as_mut()?.inbox.receive().map(|(_, packet)| packet)
    }

    /// The oldest notice. If they are not read, the oldest make way.
    pub fn notice(&mut self) -> Option<Notice> {
        self.notices.pop()
    }

    /// Gives a subaddress its words for Get Data, from just after the next sync (8.5.2).
    ///
    /// # Errors
    ///
    /// If there are more than 32, or the subaddress is not free.
    pub fn set_data(&mut self, to: Subaddress, words: &[u16]) -> Result<(), ValueError> {
        let blocks = self.terminal.acquisition.iter().flat_map(|blocks| blocks.mode.messages(blocks.size));
        if !subaddress::is_for_data(to) || blocks.into_iter().any(|(used, ..)| used == to) {
            return Err(ValueError::Format("that subaddress is not free for Get Data"));
        }
        self.staged[usize::from(to.get())] = Some(Data::new(words)?);
        Ok(())
    }

    /// Sets the mission's words of subaddress 1, from word 2 on. Any past the message's end are left out.
    pub fn set_monitoring(&mut self, words: &[u16]) {
        self.monitoring[STANDARD_WORDS..].iter_mut().zip(words).for_each(|(own, &word)| *own = word);
        self.due.monitoring = true;
    }

    /// Raises health flags. They stay up until the bus controller clears them.
    pub fn raise(&mut self, flags: Health) {
        self.health |= flags & Health::all();
        self.due.monitoring = true;
    }

    /// The flags that are up.
    pub fn health(&self) -> Health {
        self.health
    }

    /// On-board time at this reading of the card's clock, once the bus controller has given it.
    pub fn time(&self, now: Duration) -> Option<Time> {
        self.clock.time(now)
    }

    /// Takes no more than so many further blocks. A sender with Verified Length hears that the others have failed.
    pub fn limit(&mut self, blocks: u64) {
        if let Some(distribution) = &mut self.distribution {
            distribution.wanted = Some(blocks);
        }
    }

    /// Offers no further block, so that the handshake under way can end.
    pub fn close(&mut self) {
        self.is_closing = true;
    }

    /// Whether a block has been offered and not confirmed.
    pub fn is_under_way(&self) -> bool {
        self.acquisition.as_ref().is_some_and(Acquisition::is_under_way)
    }

    /// The accounts of `tm` and of `tc`, if it were to stop now.
    pub fn accounts(&self) -> [Account; 2] {
        let tm = self.acquisition.as_ref().map(|own| own.outbox.account(own.is_under_way()));
        let tc = self.distribution.as_ref().map(|own| own.inbox.account().with_loss(Cause::Unseen, own.unseen()));
        [tm.unwrap_or(Account::new("tm")), tc.unwrap_or(Account::new("tc"))]
    }

    /// Its counters.
    pub fn counters(&self) -> Counters {
        let mut counters = Counters { missed_syncs: self.missed_syncs, overruns: self.overruns, ..Counters::default() };
        if let Some(Acquisition { outbox, timeouts, .. }) = &self.acquisition {
            counters.tm_packets = outbox.packets;
            counters.tm_octets = outbox.octets;
            counters.retries = outbox.resent;
            counters.timeouts = *timeouts;
        }
        if let Some(Distribution { inbox, rejected, .. }) = &self.distribution {
            counters.tc_packets = inbox.account().delivered;
            counters.tc_rejected = *rejected;
        }
        counters
    }

    pub(super) fn handle(&mut self, event: &Event, now: Duration) {
        match event {
            Event::Mode(command) if command.code == ModeCode::RESET => self.power_up(),
            Event::Mode(command) => {
                if let Some(sync) = Sync::parse(command.code, command.data) {
                    self.sync(sync, now);
                }
            }
            Event::Received(message) => self.receive_message(message, now),
            Event::Transmitted(subaddress::DISTRIBUTION) => self.is_confirmation_unread = false,
            Event::LogOverrun | Event::Lost(_) => {
                self.overruns += 1;
                self.is_order_known = false;
            }
            _ => {}
        }
    }

    fn power_up(&mut self) {
        self.clock = Clock::default();
        self.health = Health::INITIALISED;
        self.frame = None;
        self.due.monitoring = true;
        self.due.time = true;
        if let Some(acquisition) = &mut self.acquisition {
            acquisition.reset();
        }
        if let Some(distribution) = &mut self.distribution {
            distribution.power_up();
        }
        self.notices.push(Notice::Reset);
    }

    fn sync(&mut self, sync: Sync, now: Duration) {
        let (frame, last) = (sync.frame(), self.frame.replace(sync.frame()));
        if sync == Sync::Time {
            self.notices.push(Notice::TimeSync(self.clock.latch(now)));
            self.due.time = true;
        } else if last == Some(0) && frame == 0 && self.frames > 1 {
            // Frame 0 has both kinds of sync.
            return;
        }
        let is_next = last.is_none_or(|last| (u16::from(last) + 1) % self.frames == u16::from(frame));
        self.missed_syncs += u64::from(!is_next && self.is_order_known);
        if let Some(distribution) = &mut self.distribution {
            distribution.sync();
        }
        self.due.monitoring = true;
        self.due.staged = true;
        self.notices.push(Notice::Frame(frame));
    }

    fn receive_message(&mut self, &Received { subaddress, data, time_tag, .. }: &Received, now: Duration) {
        match (subaddress, data.first_chunk().copied(), &mut self.acquisition, &mut self.distribution) {
            (subaddress::DISTRIBUTION, Some(words), _, Some(distribution)) => distribution.describe(words, time_tag),
            (subaddress::ACQUISITION, Some(words), Some(acquisition), _) => {
                acquisition.confirm(Confirmation::parse(words), &mut self.notices)
            }
            (subaddress::TIME, ..) => {
                if let Some(time) = self.clock.take_message(&data, self.has_time_sync, now) {
                    self.notices.push(Notice::Time(time));
                }
                self.due.time = true;
            }
            (subaddress::MANAGEMENT, _, acquisition, _) => {
                let Configuration { clear, resets_acquisition } = Configuration::parse(&data);
                self.health = Health::from_bits_retain(self.health.bits() & !clear.bits());
                self.due.monitoring = true;
                if let Some(acquisition) = acquisition
                    && resets_acquisition
                {
                    acquisition.reset();
                }
                if data.len() > STANDARD_WORDS {
                    self.notices.push(Notice::Data(subaddress, data));
                }
            }
            _ => self.notices.push(Notice::Data(subaddress, data)),
        }
    }

    /// Once the card has no more events: gives it what is due. False if its events have to be looked at once more first.
    pub(super) fn flush(&mut self, now: Duration, card: &mut impl Buffers) -> Result<bool, Error> {
        if !std::mem::replace(&mut self.is_order_known, true) {
            // A sync may have followed any descriptor, and the last one heard need not be the latest.
            if let Some(distribution) = &mut self.distribution {
                distribution.sync();
            }
            self.frame = None;
        }
        if let Some(distribution) = &mut self.distribution {
            if distribution.collect(card)? {
                return Ok(false);
            }
            distribution.evaluate(&self.terminal, &mut self.faults);
            if let Some(confirmation) = distribution.confirmation.take() {
                card.write(subaddress::DISTRIBUTION, &confirmation.emit())?;
                self.is_confirmation_unread = confirmation.count().is_some() && distribution.is_verified;
            }
        }
        if let Some(acquisition) = &mut self.acquisition {
            acquisition.flush(now, !self.is_closing, (&mut self.faults, &mut self.notices), card)?;
        }
        let due = std::mem::take(&mut self.due);
        if due.monitoring {
            let frame = self.frame.map_or(self.monitoring[1], u16::from);
            self.monitoring[..STANDARD_WORDS].copy_from_slice(&Monitoring { health: self.health, frame }.emit());
            card.write(subaddress::MANAGEMENT, &self.monitoring)?;
        }
        if due.time {
            card.write(subaddress::TIME, &self.clock.words)?;
        }
        if due.staged {
            for to in Subaddress::all() {
                if let Some(words) = self.staged[usize::from(to.get())].take() {
                    card.write(to, &words)?;
                }
            }
        }
        Ok(true)
    }
}
