//! The terminal's side of TM packet transfer (4.6.4).
//!
//! In nominal mode the buffers change only after a confirmation, so the host may be as late as it likes.
//!
//! In burst and simplified mode the bus controller reads without asking, and a late host would hand it the old
//! packet again, or parts of two. So subaddress 11T is zeroed as soon as it has been read, the other buffers are
//! touched only once that read is known to be over, and 11T is loaded last. Whatever the host's timing, a read that
//! begins with a packet header gets that whole packet; one that begins with zeros is thrown away and repeated.

use std::time::Duration;

use lib1553::{Subaddress, WORD_TIME};
use mil1553_ccsds::Queue;
use mil1553_transport::{Account, Cause};

use super::{Buffers, Mode};
use crate::faults::{self, Fault, Faults};
use crate::wire::{
    FlowControl, MAX_TM_OCTETS, MESSAGE_WORDS, PacketSize, Slot, TmCount, TmRequest, packing, subaddress,
};

/// Words of a message besides its data: command and status.
const FRAMING_WORDS: u32 = 2;
const REQUEST_WORDS: u32 = 2;
/// How far the host's idea of its place in the subframe may be off.
const OFFSET_MARGIN: Duration = Duration::from_micros(400);
const SHIFT: Duration = Duration::from_micros(775);
/// Reads of one nominal packet that are more than noise explains.
const SUSPICIOUS_READS: u32 = 16;
/// A bus controller may ignore a repeated count for ever, so the packet gets its own after this many subframes.
const REPEAT_SUBFRAMES: u32 = 128;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    /// The buffers may be loaded.
    Free,
    /// The buffers hold the oldest packet.
    Loaded,
    /// That packet has been confirmed, or read if no confirmation is due.
    Taken,
    /// 11T is zero, but the rest of the last packet, which went in this mode, may still be on its way.
    Withdrawn(Mode),
}

/// The oldest packet, from the moment that it has a count.
#[derive(Debug, Clone, Copy)]
struct Offer {
    mode: Mode,
    size: PacketSize,
    /// Whether the bus controller can tell which packet it reads.
    known: bool,
    /// How often its first message has been read, and the syncs since it got its count.
    reads: u32,
    subframes: u32,
    fault: Option<Fault>,
}

/// The steps towards [`Fault::RepeatedTmCount`]. Without an idle request between, the repeat would not show.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Repeat {
    No,
    AfterIdlePoll,
    Next,
}

#[derive(Debug)]
pub(super) struct Sender {
    pub queue: Queue,
    pub sent: u64,
    pub sent_octets: u64,
    /// Those that have left the queue.
    settled: Account,
    faults: Faults,
    repeat: Repeat,
    mode: Mode,
    state: State,
    offer: Option<Offer>,
    next_count: TmCount,
    /// What 10T is to hold, and what it does hold.
    request: TmRequest,
    written: TmRequest,
    /// When the last step was surely on the card. `None` while reports of older accesses may still come in.
    settled_at: Option<Duration>,
    /// Until the next sync: the subaddress that the card may have been sending just as that step was taken.
    in_doubt: Option<Subaddress>,
}

impl Sender {
    pub fn new(mode: Mode, capacity: usize, faults: Faults) -> Self {
        Self {
            queue: Queue::new(capacity, MAX_TM_OCTETS),
            sent: 0,
            sent_octets: 0,
            settled: Account::new("tm"),
            faults,
            repeat: Repeat::No,
            mode,
            state: State::Free,
            offer: None,
            next_count: TmCount::AFTER_RESET,
            request: TmRequest::default(),
            written: TmRequest::default(),
            settled_at: Some(Duration::ZERO),
            in_doubt: None,
        }
    }

    pub fn mode(&self) -> Mode {
        self.mode
    }

    pub fn account(&self) -> Account {
        let was_read = u64::from(self.offer.is_some_and(|offer| offer.reads > 0));
        self.settled.with_pending(self.queue.len() as u64).with_interrupted(was_read)
    }

    /// Accesses went unreported, and one of them may have been a read.
    pub fn overrun(&mut self) {
        if let Some(offer) = &mut self.offer {
            offer.reads = offer.reads.max(1);
        }
    }

    pub fn set_mode(&mut self, mode: Mode) {
        self.mode = mode;
        // Under the simplified handshake, the confirmation that a nominal packet waits for would never come.
        if let (Mode::Simplified, Some(offer @ Offer { mode: Mode::Nominal, .. })) = (mode, &mut self.offer) {
            *offer = Offer { mode, known: true, ..*offer };
        }
    }

    pub fn set_events(&mut self, events: [bool; 2]) {
        self.request.events = events;
    }

    pub fn is_settled(&self) -> bool {
        self.settled_at.is_some()
    }

    /// `offset` gives the time since the start of the subframe, if that is known.
    pub fn settle(&mut self, now: Duration, offset: impl FnOnce() -> Option<Duration>) {
        if self.settled_at.is_none() {
            self.settled_at = Some(now);
            // An asynchronous TC may have shifted either message by a slot.
            let first_data = Slot::FIRST_DATA.start() - OFFSET_MARGIN..Slot::FIRST_DATA.end() + SHIFT + OFFSET_MARGIN;
            self.in_doubt = match offset() {
                Some(offset) if first_data.contains(&offset) => Some(subaddress::FIRST_DATA),
                Some(offset) if offset + OFFSET_MARGIN >= Slot::CONTROL[0].start() => Some(subaddress::TM_CONTROL),
                _ => None,
            };
        }
    }

    /// Whether a message of `data_words` that is reported `now` began after the last step.
    ///
    /// A wrong "no" costs a subframe. A wrong "yes" would cost a packet, and the bus controller would count it.
    fn is_fresh(&self, subaddress: Subaddress, now: Duration, data_words: u32) -> bool {
        self.in_doubt != Some(subaddress)
            && self.settled_at.is_some_and(|then| now >= then + WORD_TIME * (data_words + FRAMING_WORDS))
    }

    pub fn confirmed(&mut self, confirmation: TmRequest) {
        let expected = (FlowControl::Finished, self.request.size, self.request.count);
        let is_nominal = self.state == State::Loaded && self.offer.is_some_and(|offer| offer.mode == Mode::Nominal);
        if is_nominal && (confirmation.flow, confirmation.size, confirmation.count) == expected {
            self.state = State::Taken;
        }
    }

    pub fn polled(&mut self, now: Duration) {
        if self.is_fresh(subaddress::TM_CONTROL, now, REQUEST_WORDS) {
            if let Some(offer) = &mut self.offer {
                offer.known = true;
            }
            if matches!(self.state, State::Withdrawn(_)) {
                self.state = State::Free;
            }
            if self.repeat == Repeat::AfterIdlePoll {
                self.repeat = Repeat::Next;
            }
        }
    }

    /// Says whether a confirmation has now been missing for suspiciously long.
    pub fn first_message_read(&mut self, now: Duration) -> bool {
        let is_fresh = self.is_fresh(subaddress::FIRST_DATA, now, MESSAGE_WORDS as u32);
        let (State::Loaded, Some(offer)) = (self.state, &mut self.offer) else { return false };
        offer.reads = offer.reads.saturating_add(1);
        if offer.mode != Mode::Nominal && offer.known && is_fresh {
            self.state = State::Taken;
        }
        offer.mode == Mode::Nominal && offer.reads == SUSPICIOUS_READS
    }

    pub fn synchronised(&mut self) {
        self.in_doubt = None;
        if let Some(offer @ Offer { fault: Some(Fault::RepeatedTmCount), reads: 0, .. }) = &mut self.offer {
            offer.subframes += 1;
            if offer.subframes == REPEAT_SUBFRAMES && self.state == State::Loaded {
                self.offer = None;
                self.state = State::Free;
            }
        }
        // In burst mode only a poll will do: the next packet must not be read under the last one's request.
        if self.state == State::Withdrawn(Mode::Simplified) && self.is_settled() {
            self.state = State::Free;
        }
    }

    pub fn flush<B: Buffers>(&mut self, buffers: &mut B) -> Result<(), B::Error> {
        if self.state == State::Taken {
            self.retire(buffers)?;
        }
        match (self.state, self.offer) {
            // The request that describes the packet has yet to be polled.
            (State::Withdrawn(Mode::Simplified), _) => {}
            (State::Withdrawn(_), None) if self.mode == Mode::Burst && !self.queue.is_empty() => self.announce(),
            (State::Free, _) if !self.queue.is_empty() && self.repeat != Repeat::AfterIdlePoll => {
                self.load(buffers)?;
            }
            (_, None) => self.go_idle(),
            _ => {}
        }
        self.write_request(buffers)
    }

    fn retire<B: Buffers>(&mut self, buffers: &mut B) -> Result<(), B::Error> {
        self.sent += 1;
        self.sent_octets += self.queue.pop().map_or(0, |packet| packet.octets().len() as u64);
        let (mode, fault) = self.offer.take().map_or((self.mode, None), |offer| (offer.mode, offer.fault));
        match (fault, mode) {
            (Some(_), _) => self.settled.lose(Cause::Injected, 1),
            (None, Mode::Nominal) => self.settled.delivered += 1,
            (None, _) => self.settled.lose(Cause::Unacknowledged, 1),
        }
        if mode == Mode::Nominal {
            if self.request.count != TmCount::AFTER_RESET && self.faults.is_due(Fault::RepeatedTmCount) {
                self.repeat = Repeat::AfterIdlePoll;
                self.settled_at = None;
            }
            // A bus controller that is reading again sees by the request that the buffers are changing.
            self.state = State::Free;
            self.go_idle();
            self.write_request(buffers)
        } else {
            self.state = State::Withdrawn(mode);
            self.settled_at = None;
            buffers.write(subaddress::FIRST_DATA, &[0; MESSAGE_WORDS])
        }
    }

    fn go_idle(&mut self) {
        self.request = TmRequest { events: self.request.events, count: self.request.count, ..TmRequest::default() };
    }

    /// Gives the oldest packet its count. The request reaches the card later.
    fn announce(&mut self) {
        let Some(size) = self.queue.front().map(packing::size_of) else { return };
        let (count, fault) = self.take_count();
        let (known, burst) = (self.mode == Mode::Simplified, self.mode == Mode::Burst);
        self.offer = Some(Offer { mode: self.mode, size, known, reads: 0, subframes: 0, fault });
        self.request = TmRequest { size: Some(size), burst, flow: FlowControl::Pending, count, ..self.request };
        self.settled_at = None;
    }

    /// The count of the next packet, and any fault that may cost that packet.
    fn take_count(&mut self) -> (TmCount, Option<Fault>) {
        if std::mem::replace(&mut self.repeat, Repeat::No) == Repeat::Next {
            return (self.request.count, Some(Fault::RepeatedTmCount));
        }
        // After a reset an observer has nothing to hold a fault against.
        let has_sent = self.next_count != TmCount::AFTER_RESET;
        let is_skipped = has_sent && self.faults.is_due(Fault::SkippedTmCount);
        let count = if is_skipped { self.next_count.next() } else { self.next_count };
        self.next_count = count.next();
        (count, (has_sent && self.faults.is_due(Fault::WrongTmLength)).then_some(Fault::WrongTmLength))
    }

    fn load<B: Buffers>(&mut self, buffers: &mut B) -> Result<(), B::Error> {
        if self.offer.is_none() {
            self.announce();
        }
        let (Some(offer), Some(packet)) = (self.offer, self.queue.front()) else { return Ok(()) };
        for (index, subaddress) in subaddress::tm_data().enumerate().take(offer.size.messages()).skip(1) {
            buffers.write(subaddress, &packing::message(packet, index))?;
        }
        let mut first = packing::message(packet, 0);
        if offer.fault == Some(Fault::WrongTmLength) {
            faults::lengthen(&mut first);
        }
        if offer.mode == Mode::Simplified {
            // Here the request is read after the data, and must not lag behind it.
            self.write_request(buffers)?;
        }
        self.state = State::Loaded;
        self.settled_at = None;
        buffers.write(subaddress::FIRST_DATA, &first)
    }

    fn write_request<B: Buffers>(&mut self, buffers: &mut B) -> Result<(), B::Error> {
        if self.request != self.written {
            buffers.write(subaddress::TM_CONTROL, &self.request.emit())?;
            self.written = self.request;
        }
        Ok(())
    }
}
