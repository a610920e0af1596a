//! The terminal's state machine.

use std::time::Duration;

use lib1553::{Data, Subaddress, ValueError};
use mil1553_ccsds::{CucTime, Packet, QueueError};
use mil1553_transport::{Account, Cause, Mailbox, Notices};

use super::clock::Clock;
use super::events::EventSender;
use super::telecommand::Receiver;
use super::telemetry::Sender;
use super::{Access, Buffers, Config, Counters, Mode, Notice, Route};
use crate::wire::{self, Channel, MAX_SHORT_OCTETS, MAX_TC_OCTETS, MESSAGE_WORDS, Subframe, SyncWord, TmRequest};
use crate::wire::{UnitStatus, packing, subaddress};

/// An absence shorter than this touches one TC subframe at most, so the order of TC messages within it is plain.
const ONE_TC_ONLY: Duration = wire::SUBFRAME_TIME.saturating_mul(12);

/// The protocol of one remote terminal, without I/O. A [`Driver`](super::Driver) runs it on a card.
///
/// To run it on anything else: pass each access to [`handle`](Self::handle) in bus order, call
/// [`flush`](Self::flush), and repeat both until that returns `true`.
#[derive(Debug)]
pub struct Machine {
    telemetry: Sender,
    events: [EventSender; 2],
    telecommands: Receiver,
    clock: Clock,
    received: Mailbox<Route>,
    notices: Notices<Notice>,
    counters: Counters,
    /// The asynchronous TCs that did not reach the mailbox.
    missed: Account,
    /// [`UnitStatus`], then the unit's own words.
    status: [u16; MESSAGE_WORDS],
    status_words: usize,
    status_due: bool,
    time_due: bool,
    low_level_status: Option<Data>,
    /// Whether accesses may be out of order. Whatever depends on order is then left for the bus controller to repeat.
    disordered: bool,
    deferred_descriptor: Option<[u16; 2]>,
    flushed_at: Duration,
}

impl Machine {
    /// A terminal just after its reset. All its memory is taken here.
    pub fn new(config: &Config) -> Self {
        Self {
            telemetry: Sender::new(config.mode, config.tm_queue.max(1), config.faults),
            events: Channel::BOTH.map(|channel| EventSender::new(channel, config.event_queue.max(1))),
            telecommands: Receiver::new(config.faults),
            clock: Clock::default(),
            received: Mailbox::new(config.tc_queue.max(1), MAX_TC_OCTETS),
            notices: Notices::new(crate::NOTICES),
            counters: Counters::default(),
            missed: Account::new("tc"),
            status: [0; MESSAGE_WORDS],
            status_words: UnitStatus::WORDS,
            status_due: true,
            time_due: true,
            low_level_status: None,
            disordered: false,
            deferred_descriptor: None,
            flushed_at: Duration::ZERO,
        }
    }

    /// Queues a TM packet of at most 1,024 octets.
    ///
    /// # Errors
    ///
    /// If the packet is too long, or its queue is full.
    pub fn send(&mut self, packet: Packet<'_>) -> Result<(), QueueError> {
        self.telemetry.queue.push(packet)
    }

    /// Queues an event of at most 64 octets. Each channel keeps its own order.
    ///
    /// # Errors
    ///
    /// If the packet is too long, or its queue is full.
    pub fn send_event(&mut self, channel: Channel, packet: Packet<'_>) -> Result<(), QueueError> {
        self.events[channel.index()].queue.push(packet)
    }

    /// The oldest TC. While these are not taken, further scheduled ones are not confirmed.
    pub fn receive(&mut self) -> Option<(Route, Packet<'_>)> {
        self.received.pop()
    }

    /// The oldest notice.
    pub fn notice(&mut self) -> Option<Notice> {
        self.notices.pop()
    }

    /// TM packets that the bus controller has not taken yet.
    pub fn tm_waiting(&self) -> usize {
        self.telemetry.queue.len()
    }

    /// How many more TM packets [`send`](Self::send) would accept.
    pub fn tm_room(&self) -> usize {
        self.telemetry.queue.capacity() - self.tm_waiting()
    }

    /// Events of both channels that the bus controller has not acknowledged yet.
    pub fn events_waiting(&self) -> usize {
        self.events.iter().map(|sender| sender.queue.len()).sum()
    }

    /// Changes the mode from the next packet on.
    pub fn set_mode(&mut self, mode: Mode) {
        self.telemetry.set_mode(mode);
    }

    /// Sets the unit's own words of subaddress 1T: at most 28, after those of [`UnitStatus`].
    ///
    /// # Errors
    ///
    /// For more words than that.
    pub fn set_unit_status(&mut self, words: &[u16]) -> Result<(), ValueError> {
        let own = &mut self.status[UnitStatus::WORDS..];
        let (used, rest) =
            own.split_at_mut_checked(words.len()).ok_or(ValueError::Format("unit status has room for 28 words"))?;
        used.copy_from_slice(words);
        rest.fill(0);
        self.status_words = self.status_words.max(UnitStatus::WORDS + words.len());
        self.status_due = true;
        Ok(())
    }

    /// Sets the words of subaddress 28T, the status of the last low-level command.
    pub fn set_low_level_status(&mut self, words: Data) {
        self.low_level_status = Some(words);
    }

    /// The subframe counter, once a sync has come.
    pub fn subframe(&self) -> Option<Subframe> {
        self.clock.subframe
    }

    /// On-board time when the card's clock reads `now`. Until the first time broadcast it counts from the reset.
    pub fn time(&self, now: Duration) -> CucTime {
        self.clock.time(now)
    }

    /// Whether a time broadcast has set the clock.
    pub fn is_time_set(&self) -> bool {
        self.clock.is_set
    }

    /// The totals since the reset.
    pub fn counters(&self) -> Counters {
        Counters {
            tm_packets: self.telemetry.sent,
            tm_octets: self.telemetry.sent_octets,
            events: self.events.iter().map(|sender| sender.sent).sum(),
            notices_dropped: self.notices.dropped(),
            ..self.counters
        }
    }

    /// The accounts of the streams `tm`, `events` and `tc`, if the terminal were to leave the bus now.
    pub fn accounts(&self) -> [Account; 3] {
        let (counters, waiting) = (self.counters(), self.events_waiting() as u64);
        // The card does not tell when an event is read.
        let is_offered = |sender: &&EventSender| sender.is_raised() && self.clock.subframe.is_some();
        let offered = self.events.iter().filter(is_offered).count() as u64;
        let events = Account::new("events").with_delivered(counters.events).with_pending(waiting);
        let telecommands = self.missed.with_delivered(counters.tc_packets + counters.async_tc_packets);
        [self.telemetry.account(), events.with_interrupted(offered), telecommands]
    }

    /// Leaves every further scheduled TC unconfirmed, and so with the bus controller.
    pub(crate) fn refuse_telecommands(&mut self) {
        self.telecommands.is_closed = true;
    }

    /// The card has overwritten asynchronous TCs. At most one comes in a subframe.
    pub(super) fn asynchronous_overrun(&mut self, now: Duration) {
        let subframes = now.saturating_sub(self.flushed_at).div_duration_f64(wire::SUBFRAME_TIME);
        self.missed.lose(Cause::Overrun, subframes as u64 + 1);
    }

    /// Takes note of one valid message, of which the host learns at `now`.
    pub fn handle(&mut self, access: Access<'_>, now: Duration) {
        match access {
            Access::Sync(_) | Access::Transmitted(_) if self.disordered => {}
            Access::Sync(word) => self.sync(word.map_or(Subframe::FIRST, |word| SyncWord::parse(word).subframe), now),
            Access::Received { subaddress, broadcast, words } => self.received(subaddress, broadcast, words, now),
            Access::Transmitted(subaddress::TM_CONTROL) => self.telemetry.polled(now),
            Access::Transmitted(subaddress::FIRST_DATA) => {
                if self.telemetry.first_message_read(now) {
                    self.notices.push(Notice::NeverConfirmed);
                }
            }
            Access::Transmitted(_) => {}
            Access::Overrun => {
                if !self.disordered {
                    self.counters.overruns += 1;
                }
                self.disordered = true;
                self.clock.allow_gap();
                self.telemetry.overrun();
            }
        }
    }

    fn sync(&mut self, subframe: Subframe, now: Duration) {
        let step = self.clock.sync(subframe, now);
        if let Some(expected) = step.expected {
            self.counters.missed_syncs += u64::from(subframe.get().wrapping_sub(expected.get())) % Subframe::PER_FRAME;
            self.notices.push(Notice::MissedSync { expected, found: subframe });
        }
        if step.was_set {
            self.notices.push(Notice::TimeSet(self.clock.frame_time()));
        }
        self.time_due |= step.new_frame;
        self.status_due = true;
        self.telemetry.synchronised();
    }

    fn received(&mut self, to: Subaddress, broadcast: bool, words: &[u16], now: Duration) {
        let channel = |of: fn(Channel) -> Subaddress| Channel::BOTH.into_iter().find(|&channel| of(channel) == to);
        let data = || Data::new(words).unwrap_or_default();
        if to == subaddress::TIME {
            if let Some(time) = wire::parse_time(words)
                && !self.disordered
            {
                self.clock.broadcast(time);
            }
        } else if let Some(channel) = channel(subaddress::async_tc) {
            self.asynchronous(channel, words);
        } else if to == subaddress::UNIT {
            self.notices.push(Notice::UnitControl(data()));
        } else if to == subaddress::LOW_LEVEL {
            self.notices.push(Notice::LowLevelCommand(data()));
        } else if broadcast {
            // No handshake is ever broadcast.
            self.notices.push(Notice::Data { subaddress: to, broadcast, words: data() });
        } else if to == subaddress::TM_CONTROL {
            if let Ok(words) = words.try_into() {
                self.telemetry.confirmed(TmRequest::parse(words));
            }
        } else if to == subaddress::TC_CONTROL {
            if self.disordered {
                self.deferred_descriptor = words.try_into().ok();
            } else {
                self.telecommands.descriptor(words, &mut self.received, &mut self.counters);
            }
        } else if let Some(index) = subaddress::tc_data().position(|subaddress| subaddress == to) {
            self.telecommands.data(index, words);
        } else if let Some(channel) = channel(subaddress::event) {
            self.events[channel.index()].acknowledged(words, now);
        } else if to != Subaddress::WRAP_AROUND {
            self.notices.push(Notice::Data { subaddress: to, broadcast, words: data() });
        }
    }

    fn asynchronous(&mut self, channel: Channel, words: &[u16]) {
        let mut buffer = [0; MAX_SHORT_OCTETS];
        let packet = packing::short(words, &mut buffer);
        let cause = match packet.map(|packet| self.received.push(Route::Asynchronous(channel), packet)) {
            Some(Ok(())) => return self.counters.async_tc_packets += 1,
            Some(Err(_)) => Cause::Overflow,
            None => Cause::Malformed,
        };
        self.counters.tc_rejected += 1;
        self.missed.lose(cause, 1);
    }

    /// Brings the transmit buffers up to date, after every access so far has been handled.
    ///
    /// `false` asks for another round: the machine has to know which accesses came before its writes.
    ///
    /// # Errors
    ///
    /// That of `buffers`.
    pub fn flush<B: Buffers>(&mut self, now: Duration, buffers: &mut B) -> Result<bool, B::Error> {
        let absence = now.saturating_sub(self.flushed_at);
        self.flushed_at = now;
        if std::mem::take(&mut self.disordered) {
            match self.deferred_descriptor.take() {
                _ if absence >= ONE_TC_ONLY => self.telecommands.forget_data(),
                Some(words) => self.telecommands.descriptor(&words, &mut self.received, &mut self.counters),
                None => {}
            }
        }
        self.telemetry.settle(now, || self.clock.offset(now));
        for sender in &mut self.events {
            sender.flush(now, buffers)?;
        }
        self.telemetry.set_events(self.events.each_ref().map(EventSender::is_raised));
        self.telemetry.flush(buffers)?;
        self.telecommands.flush(&mut self.received, &mut self.counters, buffers)?;
        if std::mem::take(&mut self.status_due) {
            let status = self.unit_status().emit();
            self.status[..status.len()].copy_from_slice(&status);
            buffers.write(subaddress::UNIT, &self.status[..self.status_words])?;
        }
        if std::mem::take(&mut self.time_due) {
            buffers.write(subaddress::TIME, &wire::emit_time(self.clock.frame_time()))?;
        }
        if let Some(words) = self.low_level_status.take() {
            buffers.write(subaddress::LOW_LEVEL, &words)?;
        }
        Ok(self.telemetry.is_settled())
    }

    fn unit_status(&self) -> UnitStatus {
        UnitStatus {
            subframe: self.clock.subframe.unwrap_or_default(),
            synchronised: self.clock.subframe.is_some(),
            time_set: self.clock.is_set,
            burst: self.telemetry.mode() == Mode::Burst,
            missed_syncs: self.counters.missed_syncs as u16,
            tm_waiting: self.tm_waiting().try_into().unwrap_or(u16::MAX),
        }
    }
}
