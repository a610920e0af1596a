//! One-off messages between the slots of queued frames.

use std::collections::VecDeque;

use super::{Event, Progress, Sequencer, State};
use crate::Error;
use crate::bc::{Outcome, ScheduleError, Slot, TransferError};
use crate::summit::bc::hook::{Hook, ROUTINE_WORDS};
use crate::summit::bc::placed::Placed;
use crate::summit::bc::program::{Assembler, Listing, Target};
use crate::summit::bc::timing;

const MAX_WAITING: usize = 16;

/// Messages to be inserted, in order. Only the first is on the card, so none overtakes another.
#[derive(Debug)]
pub(super) struct Inserts {
    waiting: VecDeque<Slot>,
    armed: bool,
    /// Whether the card has left the first one out once, as it would each time behind a skip that is always taken.
    was_passed_over: bool,
}

impl Inserts {
    pub(super) fn new() -> Self {
        Self { waiting: VecDeque::with_capacity(MAX_WAITING), armed: false, was_passed_over: false }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Stage {
    Armed,
    /// The log overran, so its entry may be gone.
    InDoubt,
    Sent,
    Reported,
}

/// The one insertion that a frame can have.
#[derive(Debug)]
pub(super) struct Insertion {
    placed: Placed,
    sent_block: u16,
    stage: Stage,
}

impl Insertion {
    pub(super) fn note(&mut self, logged_block: u16) {
        if logged_block == self.sent_block && self.stage != Stage::Reported {
            self.stage = Stage::Sent;
        }
    }

    pub(super) fn doubt(&mut self) {
        if self.stage == Stage::Armed {
            self.stage = Stage::InDoubt;
        }
    }
}

impl Sequencer {
    /// Sends a message once, before the next slot of a queued frame that has room for it, and
    /// reports it as [`Event::Inserted`]. A frame takes one; up to 16 wait their turn.
    ///
    /// Slots without an offset simply follow it. Slots with one move 768 us later, provided that
    /// so much is free after the frame's last slot with an offset. The next frame never moves.
    /// [Marks](Slot::mark) give places to insert at where the bus is idle.
    ///
    /// # Errors
    ///
    /// [`Error::Full`] while 16 messages wait, and [`Error::Invalid`] for a mark or too many retries.
    pub fn insert(&mut self, slot: impl Into<Slot>) -> Result<(), Error> {
        let slot = slot.into().standalone(&self.quirks)?;
        if self.inserts.waiting.len() == MAX_WAITING {
            return Err(Error::Full { what: "messages waiting to be inserted", limit: MAX_WAITING });
        }
        self.inserts.waiting.push_back(slot);
        self.arm_insertion()
    }

    /// The most time that any frame of the schedule is sure to have for an insertion.
    pub(crate) fn longest_gap_ns(&self) -> u64 {
        let cycle = &self.cycles[self.next.bank];
        let (mut assembler, mut listing, mut longest) = (Assembler::new(self.quirks), Listing::default(), 0);
        for in_loop in &cycle.loop_frames {
            let frame = &cycle.schedule.frames[in_loop.place.index].1;
            if timing::plan(frame, in_loop.place, &self.quirks, &mut assembler.segments).is_ok() {
                assembler.set_tries_apart(frame);
                assembler.assemble(frame, Target { base: 0, next: None, is_queued: true }, |_, _| 0, &mut listing);
                let certain = listing.hooks.iter().filter(|hook| !hook.may_be_skipped);
                longest = certain.map(|hook| hook.room_ns).fold(longest, u64::max);
            }
        }
        longest
    }

    pub(crate) fn check_insertion(&self, slot: &Slot, gap_ns: u64) -> Result<(), ScheduleError> {
        timing::check_gap(slot, &self.quirks, Hook::needed_ns(slot, &self.quirks), gap_ns)
    }

    /// Stops the chip, and gives what became of the message that was armed, unless it was not sent.
    pub(crate) fn stop_inserting(&mut self) -> Result<Option<Outcome>, Error> {
        self.bc.device.stop()?;
        let mut insertions = self.frames.iter().filter_map(|frame| frame.insertion.as_ref());
        let Some(armed) = insertions.find(|insertion| insertion.stage != Stage::Reported) else { return Ok(None) };
        // A broadcast leaves no sign of itself.
        if !armed.placed.is_answered() && armed.stage != Stage::Sent {
            return Ok(Some(armed.placed.with(Err(TransferError::Unknown))));
        }
        Ok(Some(armed.placed.outcome(&mut self.bc.device)?).filter(|sent| sent.result != Err(TransferError::Skipped)))
    }

    pub(super) fn arm_insertion(&mut self) -> Result<(), Error> {
        if self.inserts.armed {
            return Ok(());
        }
        let Some(slot) = self.inserts.waiting.front() else { return Ok(()) };
        let device = &mut self.bc.device;
        let mut position = self.quirks.position(device)?;
        let running = match self.state {
            State::NotStarted => None,
            _ => self.frames.iter().position(|frame| frame.ram.contains(&position)),
        };
        for (index, frame) in self.frames.iter_mut().enumerate().skip(running.unwrap_or(0)) {
            if frame.progress != Progress::Queued || frame.insertion.is_some() {
                continue;
            }
            let routine = frame.ram.start;
            let placed = Placed::new(slot, Hook::message_block(routine), Hook::data(routine), self.bc.retry_bus);
            let roomy = || frame.listing.hooks.iter().filter(|hook| hook.has_room_for(slot, &self.quirks));
            let avoids_skips = self.inserts.was_passed_over && roomy().any(|hook| !hook.may_be_skipped);
            for hook in roomy() {
                if (running == Some(index) && hook.block <= position) || (avoids_skips && hook.may_be_skipped) {
                    continue;
                }
                hook.arm(slot, routine, &self.quirks, device)?;
                position = self.quirks.position(device)?;
                // If the card slipped past meanwhile, the next hook is sooner than the next frame.
                let passed = position > hook.block
                    && position <= frame.listing.landmarks.link
                    && position >= routine + ROUTINE_WORDS;
                if passed && placed.is_answered() && placed.outcome(device)?.result == Err(TransferError::Skipped) {
                    continue;
                }
                frame.insertion =
                    Some(Insertion { placed, sent_block: Hook::sent_block(routine), stage: Stage::Armed });
                self.inserts.armed = true;
                return Ok(());
            }
        }
        Ok(())
    }

    /// Reports the armed message if it was sent, or frees it for a later frame if it never will be.
    pub(super) fn report_insertion(&mut self) -> Result<Option<Event>, Error> {
        if !self.inserts.armed {
            return Ok(None);
        }
        let Some(frame) = self.frames.front_mut() else { return Ok(None) };
        let over = frame.progress != Progress::Queued;
        let Some(insertion) =
            frame.insertion.as_mut().filter(|it| it.stage == Stage::Sent || (over && it.stage != Stage::Reported))
        else {
            return Ok(None);
        };
        let (stage, placed) = (std::mem::replace(&mut insertion.stage, Stage::Reported), insertion.placed);
        self.inserts.armed = false;
        self.inserts.was_passed_over = true;
        let outcome = match stage {
            _ if frame.progress == Progress::Cancelled => return Ok(None),
            Stage::Armed if !placed.is_answered() => return Ok(None),
            Stage::InDoubt if !placed.is_answered() => placed.with(Err(TransferError::Unknown)),
            _ => placed.outcome(&mut self.bc.device)?,
        };
        if outcome.result == Err(TransferError::Skipped) {
            return Ok(None);
        }
        self.inserts.waiting.pop_front();
        self.inserts.was_passed_over = false;
        outcome.count_failure(&self.bc.device);
        let (at, index) = (frame.at, frame.index);
        Ok(Some(Event::Inserted { frame: self.info(at, index), outcome }))
    }
}
