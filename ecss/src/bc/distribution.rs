//! Blocks to one terminal (8.6.1.1).

use lib1553::Data;
use lib1553::bc::{Outcome, TransferError};
use mil1553_ccsds::words;

use super::filler::Filler;
use super::link::{Context, pair};
use super::{Notice, ProtocolError, TURN};
use crate::Fate;
use crate::blocks::Outbox;
use crate::faults::{Fault, count_after};
use crate::profile::Terminal;
use crate::wire::{Confirmation, Count, Quality, Request, Size, subaddress};

/// A terminal's host may be late, so a DTC with another count is read again for so many seconds.
const PATIENCE_SECONDS: u64 = 3;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Phase {
    Unreset,
    /// The next block can go in this frame or later.
    Ready(u64),
    /// A block whose DTD may not have arrived goes again with its count, so that it is taken at most once.
    Repeat(Count),
    /// A DTD is in this frame, which is not over.
    Sending {
        frame: u64,
        request: Request,
    },
    /// Its DTC is awaited.
    Sent {
        frame: u64,
        request: Request,
        is_answered: bool,
    },
}

#[derive(Debug)]
pub struct Distribution {
    pub outbox: Outbox,
    phase: Phase,
    /// What holds again if the frame with a DTD never runs.
    before: Phase,
    /// The count of the last block that was sent.
    last: Option<Count>,
    /// The DTC that stood when the last block or reset was settled.
    shown: Option<Confirmation>,
    wants_reset: bool,
    has_told_of_reset: bool,
    pub failed: u64,
    /// DTCs that had the count of another block when they were read.
    pub late_confirmations: u64,
}

impl Distribution {
    pub fn new(terminal: &Terminal) -> Self {
        Self {
            outbox: Outbox::new("tc", terminal.distribution.as_ref()),
            phase: Phase::Unreset,
            before: Phase::Unreset,
            last: None,
            shown: None,
            wants_reset: false,
            has_told_of_reset: false,
            failed: 0,
            late_confirmations: 0,
        }
    }

    /// Starts anew once no block is under way.
    pub fn reset(&mut self) {
        self.wants_reset = true;
    }

    pub fn is_under_way(&self) -> bool {
        match self.phase {
            Phase::Sending { request, .. } | Phase::Sent { request, .. } => request != Request::Reset,
            phase => matches!(phase, Phase::Repeat(_)),
        }
    }

    pub fn plan_send(&mut self, context: &mut Context<'_>, may_start: bool, filler: &mut Filler<'_>) {
        let (rt, Some(blocks)) = (context.terminal.rt, &context.terminal.distribution) else { return };
        if matches!(self.phase, Phase::Ready(_)) && std::mem::take(&mut self.wants_reset) {
            self.phase = Phase::Unreset;
        }
        let count = match self.phase {
            Phase::Unreset if may_start => None,
            Phase::Repeat(count) => Some(count),
            Phase::Ready(frame) if may_start && frame <= filler.number && self.outbox.len() > 0 => {
                let count = count_after(context.faults, self.last, [Fault::RepeatedTcCount, Fault::SkippedTcCount]);
                if Some(count) == self.last {
                    self.outbox.spoil();
                }
                Some(count)
            }
            _ => return,
        };
        let mut request = Request::Reset;
        if let Some(count) = count {
            let left_out = usize::from(context.faults.is_due(Fault::WrongTcLength));
            if left_out > 0 && blocks.quality == Quality::BestEffort {
                self.outbox.spoil();
            }
            let Some((octets, size)) = self.outbox.start().and_then(|octets| Some((octets, Size::new(octets.len())?)))
            else {
                return;
            };
            for (subaddress, count, range) in blocks.mode.messages(size) {
                let mut message = [0; Data::CAPACITY];
                let length = usize::from(count) - if range.end == octets.len() { left_out } else { 0 };
                words::pack(&octets[range], &mut message[..length]);
                filler.write(rt, subaddress, &message[..length]);
            }
            request = Request::Block { size, quality: blocks.quality, mode: blocks.mode, count };
        }
        filler.write_last(rt, subaddress::DISTRIBUTION, &request.emit());
        self.before = std::mem::replace(&mut self.phase, Phase::Sending { frame: filler.number, request });
    }

    /// There are no `outcomes` if the frame never ran.
    pub fn sent(&mut self, context: &mut Context<'_>, number: u64, outcomes: &[Outcome]) {
        let Phase::Sending { frame, request } = self.phase else { return };
        if frame != number {
            return;
        }
        let Some(descriptor) = outcomes.last() else {
            self.phase = self.before;
            return;
        };
        let is_answered = descriptor.accepted().is_ok();
        self.phase = Phase::Sent { frame, request, is_answered };
        match request {
            Request::Block { count, quality: Quality::BestEffort, .. } => {
                self.last = Some(count);
                let is_clean = outcomes.iter().all(|outcome| outcome.accepted().is_ok());
                self.settle(context, if is_clean { Fate::Unacknowledged } else { Fate::Unknown }, number + TURN);
                // Further blocks wait for a terminal that has gone.
                if outcomes.iter().all(|outcome| outcome.result == Err(TransferError::NoResponse)) {
                    self.phase = Phase::Unreset;
                }
            }
            Request::Block { count, .. } => self.last = Some(count),
            _ if is_answered => {}
            _ => self.phase = Phase::Unreset,
        }
    }

    pub fn plan_check(&self, context: &Context<'_>, filler: &mut Filler<'_>) {
        if matches!(self.phase, Phase::Sent { frame, .. } if frame + TURN <= filler.number) {
            filler.read_pair(context.terminal.rt, subaddress::DISTRIBUTION);
        }
    }

    pub fn checked(&mut self, context: &mut Context<'_>, number: u64, outcome: &Outcome) {
        let Phase::Sent { frame, request, is_answered } = self.phase else { return };
        if number < frame + TURN {
            return;
        }
        let confirmation = pair(outcome).map(Confirmation::parse);
        let is_overdue = number > frame + PATIENCE_SECONDS * context.frames + TURN;
        match (request, confirmation) {
            (Request::Block { count, .. }, Some(confirmation)) if confirmation.count() == Some(count) => {
                self.shown = Some(confirmation);
                self.failed += u64::from(confirmation.has_error());
                self.settle(context, if confirmation.has_error() { Fate::Failed } else { Fate::Confirmed }, number);
            }
            // The terminal has been reset. It may have taken the block before that, and would take it again.
            (Request::Block { .. }, Some(confirmation)) if !is_answered && self.shows_new_reset(confirmation) => {
                self.settle(context, Fate::Unknown, number);
                self.phase = Phase::Unreset;
            }
            (Request::Block { count, .. }, Some(_)) if !is_answered && self.outbox.resend() => {
                self.phase = Phase::Repeat(count)
            }
            (Request::Block { .. }, _) if is_overdue => {
                if is_answered && confirmation.is_some() {
                    context.complain(ProtocolError::WrongCount);
                }
                self.settle(context, Fate::Unknown, number);
                self.phase = Phase::Unreset;
            }
            (Request::Block { .. }, _) => self.late_confirmations += u64::from(is_answered && confirmation.is_some()),
            (_, Some(confirmation)) if confirmation.is_reset() => {
                self.phase = Phase::Ready(number);
                self.last = None;
                self.has_told_of_reset = false;
                self.shown = Some(confirmation);
            }
            (_, Some(_)) => {
                if !std::mem::replace(&mut self.has_told_of_reset, true) {
                    context.complain(ProtocolError::ResetNotAccepted);
                }
                self.phase = Phase::Unreset;
            }
            (_, None) => self.phase = Phase::Unreset,
        }
    }

    fn shows_new_reset(&self, confirmation: Confirmation) -> bool {
        confirmation.is_reset() && self.shown != Some(confirmation)
    }

    /// Ends a try of the block. The next can start in `frame`.
    fn settle(&mut self, context: &mut Context<'_>, fate: Fate, frame: u64) {
        if let Some(block) = self.outbox.settle(fate) {
            context.notices.push(Notice::Sent { rt: context.terminal.rt, block, fate });
        }
        self.phase = Phase::Ready(frame);
    }
}
