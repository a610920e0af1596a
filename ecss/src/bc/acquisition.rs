//! Blocks from one terminal (8.6.2.1).

use lib1553::bc::Outcome;
use mil1553_ccsds::words;
use mil1553_transport::Cause;

use super::filler::Filler;
use super::link::{Context, pair};
use super::{ProtocolError, TURN};
use crate::blocks::Failures;
use crate::faults::Fault;
use crate::profile::Terminal;
use crate::wire::{Configuration, Confirmation, Count, Mode, Quality, Request, Size, subaddress};

/// After an order to reset, a terminal has so many seconds to ask for it. Until then its ATR may be an old one.
const RESET_SECONDS: u64 = 3;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
enum Phase {
    #[default]
    Unordered,
    /// The order to reset is in this frame, which is not over.
    Ordering(u64),
    /// The terminal has taken the order in this frame.
    Ordered(u64),
    Running,
}

/// A block that the terminal has offered, and the one frame in which it is to be read.
#[derive(Debug, Clone, Copy)]
struct Offer {
    frame: u64,
    words: [u16; 2],
    size: Size,
    quality: Quality,
    mode: Mode,
    count: Count,
}

/// An ATC.
#[derive(Debug, Clone, Copy)]
enum Answer {
    /// It goes in this frame or later.
    Due(Confirmation, u64),
    /// It is in this frame, which is not over.
    Sent(Confirmation, u64),
    /// It has not got through, and goes again if the terminal still waits for it.
    Missed(Confirmation),
}

#[derive(Debug, Default)]
pub struct Acquisition {
    phase: Phase,
    /// The count of the last block that was read.
    stored: Option<Count>,
    offered: Option<Offer>,
    reading: Option<Offer>,
    answer: Option<Answer>,
    /// The last ATR that could not be served, which is told once.
    refused: Option<[u16; 2]>,
    pub failures: Failures,
    pub blocks: u64,
    pub octets: u64,
    pub failed: u64,
    pub resets: u64,
}

impl Acquisition {
    pub fn new(terminal: &Terminal) -> Self {
        Self { failures: Failures::new(terminal.acquisition.as_ref()), ..Self::default() }
    }

    /// Has the terminal start anew.
    pub fn reset(&mut self) {
        self.phase = Phase::Unordered;
        self.offered = None;
    }

    pub fn is_reading(&self) -> bool {
        self.reading.is_some()
    }

    /// Whether the terminal has yet to hear of a block that was read.
    pub fn owes_answer(&self) -> bool {
        self.is_reading() || self.answer.is_some()
    }

    pub fn plan_poll(&mut self, context: &Context<'_>, filler: &mut Filler<'_>) {
        let rt = context.terminal.rt;
        match self.phase {
            Phase::Unordered if !self.is_reading() => {
                let order = Configuration { resets_acquisition: true, ..Configuration::default() };
                filler.write(rt, subaddress::MANAGEMENT, &order.emit());
                self.phase = Phase::Ordering(filler.number);
            }
            Phase::Unordered | Phase::Ordering(_) => {}
            Phase::Ordered(frame) if filler.number < frame + TURN => {}
            Phase::Ordered(_) | Phase::Running => filler.read_pair(rt, subaddress::ACQUISITION),
        }
    }

    pub fn polled(&mut self, context: &mut Context<'_>, number: u64, outcome: Option<&Outcome>) {
        match (self.phase, outcome.and_then(pair)) {
            (Phase::Ordering(frame), _) if frame == number => {
                let is_taken = outcome.is_some_and(|outcome| outcome.accepted().is_ok());
                self.phase = if is_taken { Phase::Ordered(number) } else { Phase::Unordered };
            }
            (Phase::Ordered(_) | Phase::Running, Some(words)) => self.take_request(context, number, words),
            _ => {}
        }
    }

    fn take_request(&mut self, context: &mut Context<'_>, number: u64, words: [u16; 2]) {
        let request = Request::parse(words);
        if request == Some(Request::Reset) {
            self.failures.note_reset();
            // A terminal shows its request until it has seen the grant.
            self.resets += u64::from(self.phase != Phase::Running || self.stored.is_some());
            self.phase = Phase::Running;
            self.stored = None;
            self.offered = None;
            self.refused = None;
            self.answer = Some(Answer::Due(Confirmation::of(words, false), number + TURN));
            return;
        }
        if let Phase::Ordered(frame) = self.phase {
            if number <= frame + RESET_SECONDS * context.frames + TURN {
                return;
            }
            context.complain(ProtocolError::NoResetRequest);
            // The count stays, or the block that was read last would seem new.
            self.phase = Phase::Running;
        }
        let limit = context.terminal.acquisition.as_ref().map_or(Size::MAX, |blocks| blocks.size);
        match request {
            Some(Request::Block { count, .. }) if Some(count) == self.stored => {
                if let Some(Answer::Missed(confirmation)) = self.answer {
                    self.answer = Some(Answer::Due(confirmation, number + TURN));
                }
            }
            Some(Request::Idle) => self.forget_missed_answer(),
            _ if self.is_reading() => {}
            Some(Request::Block { size, quality, mode, count })
                if size <= limit.min(mode.longest()) && subaddress::is_for_data(mode.first()) =>
            {
                self.forget_missed_answer();
                self.offered = Some(Offer { frame: number + TURN, words, size, quality, mode, count });
            }
            _ if self.refused.replace(words) == Some(words) => {}
            _ => {
                context.inbox.lose(context.terminal, Cause::Rejected, limit.octets());
                context.complain(ProtocolError::Request(words));
            }
        }
    }

    fn forget_missed_answer(&mut self) {
        self.answer.take_if(|answer| matches!(answer, Answer::Missed(_)));
    }

    /// An offer that has missed its frame is forgotten, since the next poll brings it again if it still stands.
    pub fn plan_read(&mut self, context: &Context<'_>, has_room: bool, filler: &mut Filler<'_>) {
        let Some(offer) = self.offered.take().filter(|offer| offer.frame == filler.number && has_room) else { return };
        for (subaddress, count, _) in offer.mode.messages(offer.size) {
            filler.read(context.terminal.rt, subaddress, count);
        }
        if offer.quality == Quality::BestEffort {
            self.answer = Some(Answer::Due(Confirmation::of(offer.words, false), offer.frame));
        }
        self.reading = Some(offer);
    }

    /// There are no `outcomes` if the frame never ran.
    pub fn read(&mut self, context: &mut Context<'_>, number: u64, outcomes: &[Outcome], scratch: &mut [u8]) {
        let Some(offer) = self.reading.take_if(|offer| offer.frame == number) else { return };
        if outcomes.is_empty() {
            self.answer.take_if(|_| offer.quality == Quality::BestEffort);
            return;
        }
        let (octets, mut is_whole) = (&mut scratch[..offer.size.octets()], true);
        for ((.., range), outcome) in offer.mode.messages(offer.size).zip(outcomes) {
            is_whole &= outcome.accepted().is_ok();
            words::unpack(outcome.accepted().map_or(&[], |response| &response.data), &mut octets[range]);
        }
        for _ in 0..offer.count.skipped_since(self.stored.replace(offer.count)) {
            context.inbox.lose(context.terminal, Cause::Unseen, octets.len());
        }
        self.blocks += u64::from(is_whole);
        self.octets += if is_whole { octets.len() as u64 } else { 0 };
        self.failed += u64::from(!is_whole);
        if is_whole || offer.quality == Quality::BestEffort {
            for _ in 0..self.failures.arrived(octets) {
                context.inbox.lose(context.terminal, Cause::Unseen, octets.len());
            }
            context.inbox.push(context.terminal, octets, is_whole, false);
        } else {
            let message = outcomes.iter().find_map(|outcome| Some(outcome.accepted().ok()?.data));
            if let Some(cause) = self.failures.failed(octets.len(), message, Cause::Missed) {
                context.inbox.lose(context.terminal, cause, octets.len());
            }
        }
        if offer.quality == Quality::VerifiedLength {
            self.answer = Some(Answer::Due(Confirmation::of(offer.words, !is_whole), number + TURN));
        }
    }

    pub fn plan_answer(&mut self, context: &mut Context<'_>, filler: &mut Filler<'_>) {
        let Some(Answer::Due(confirmation, frame)) = self.answer else { return };
        if filler.number < frame {
            return;
        }
        let mut sent = Some(confirmation);
        if let Some(count) = confirmation.count() {
            if context.faults.is_due(Fault::WithheldTmConfirmation) {
                sent = None;
            } else if context.faults.is_due(Fault::WrongTmConfirmation) {
                sent = Some(confirmation.with_count(Count::after(Some(count))));
            }
        }
        if let Some(sent) = sent {
            filler.write(context.terminal.rt, subaddress::ACQUISITION, &sent.emit());
        }
        let is_right = sent == Some(confirmation);
        self.answer =
            Some(if is_right { Answer::Sent(confirmation, filler.number) } else { Answer::Missed(confirmation) });
    }

    pub fn answered(&mut self, number: u64, outcome: Option<&Outcome>) {
        if let Some(Answer::Sent(confirmation, frame)) = self.answer
            && frame == number
        {
            self.answer = match outcome.map(Outcome::accepted) {
                Some(Ok(_)) => None,
                Some(Err(_)) => Some(Answer::Missed(confirmation)),
                None => Some(Answer::Due(confirmation, number)),
            };
        }
    }
}
