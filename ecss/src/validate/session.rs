//! One test on one bus: puts its messages into frames, and gives their answers.

use std::time::Duration;

use lib1553::bc::{Event, FrameInfo, Outcome, Response, Sequencer, Slot, TransferError};
use lib1553::{Bus, Data, ModeCode, Subaddress, Transfer, WordCount};

use super::frames;
use super::verdict::{Error, Step, Stop, skip};
use crate::Profile;
use crate::profile::Terminal;
use crate::wire::{self, PField};

/// A terminal has the next frame to act, so its answer is read this many frames later.
pub const TURN: u64 = 2;
/// Far longer than any wait for one frame, even if frames last a second.
const STALL_LIMIT: Duration = Duration::from_secs(20);
/// How often a test of a deadline is tried, if our own host is late.
const TRIES: usize = 5;

/// Lets time pass. It is told how many messages the test has sent.
pub type Wait<'a> = &'a mut dyn FnMut(&mut Sequencer, u64) -> Result<(), Error>;

/// The frame for some messages.
#[derive(Clone, Copy)]
pub enum When<'a> {
    Next,
    /// The one with this number in the run, or a later one if our host is late.
    From(u64),
    /// The next that has one of these indices in its cycle.
    In(&'a [u8]),
}

/// A frame that has run.
pub struct Ran {
    pub frame: FrameInfo,
    /// Those of the test's own messages.
    pub outcomes: Vec<Outcome>,
    /// The time message that it carried.
    pub time: Option<Data>,
}

impl Ran {
    /// When the terminal has to have acted on it.
    pub fn after_turn(&self) -> When<'static> {
        When::From(self.frame.number + TURN)
    }
}

/// What a subaddress has transmitted.
#[derive(Clone, Copy)]
pub struct Reading<const N: usize> {
    pub words: [u16; N],
    /// The number of its frame in the run.
    pub frame: u64,
}

pub struct Session<'a> {
    pub sequencer: &'a mut Sequencer,
    pub wait: Wait<'a>,
    pub profile: &'a Profile,
    pub terminal: &'a Terminal,
    pub bus: Bus,
    pub has_long_tests: bool,
    /// The form of the time messages from now on; none leaves them out.
    pub p_field: Option<PField>,
    pub messages: u64,
    pub note: Option<String>,
}

impl Session<'_> {
    pub fn write(&self, subaddress: Subaddress, words: &[u16]) -> Step<Slot> {
        Ok(Slot::new(Transfer::bc_to_rt(self.terminal.rt, subaddress, words)?).on(self.bus))
    }

    pub fn read(&self, subaddress: Subaddress, count: WordCount) -> Slot {
        Slot::new(Transfer::rt_to_bc(self.terminal.rt, subaddress, count)).on(self.bus)
    }

    pub fn mode(&self, code: ModeCode) -> Step<Slot> {
        Ok(Slot::new(wire::mode_command(self.terminal.rt, code, None)?).on(self.bus))
    }

    /// Moves a message to three quarters of its frame, so that the terminal's software has had time.
    pub fn late(&self, slot: Slot) -> Slot {
        slot.at(self.profile.length_of(0) * 3 / 4)
    }

    /// The frames to wait where no deadline is under test. Some terminals look only once a cycle.
    pub fn patience(&self) -> u64 {
        u64::from(self.profile.frames()) + TURN
    }

    /// Reads the first words of a subaddress.
    pub fn get<const N: usize>(&mut self, when: When<'_>, subaddress: Subaddress) -> Step<Reading<N>> {
        let ran = self.exchange(when, &[self.read(subaddress, WordCount::new(N as u8)?)])?;
        let data = accepted(&ran.outcomes[0])?.data;
        Ok(Reading { words: std::array::from_fn(|index| data[index]), frame: ran.frame.number })
    }

    /// Sends messages in one frame. The terminal has to accept them all.
    pub fn exchange(&mut self, when: When<'_>, slots: &[Slot]) -> Step<Ran> {
        let ran = self.attempt(when, slots)?;
        ran.outcomes.iter().try_for_each(|outcome| accepted(outcome).map(drop))?;
        Ok(ran)
    }

    /// Sends messages in one frame, whatever becomes of them.
    pub fn attempt(&mut self, when: When<'_>, slots: &[Slot]) -> Step<Ran> {
        let deadline = self.sequencer.device().now() + STALL_LIMIT;
        loop {
            let frame = self.sequencer.next_frame()?;
            let is_due = match when {
                When::Next => true,
                When::From(number) => frame.number >= number,
                When::In(indices) => indices.contains(&(frame.index as u8)),
            };
            let time = self.queue(frame, if is_due { slots } else { &[] })?;
            if self.await_frame(deadline)? && is_due {
                self.messages += slots.len() as u64;
                let all = self.sequencer.outcomes();
                let outcomes = all[all.len() - slots.len()..].to_vec();
                if outcomes.iter().any(|outcome| outcome.result == Err(TransferError::Unknown)) {
                    return Err(skip("this computer was too late to learn the terminal's answers"));
                }
                return Ok(Ran { frame, outcomes, time });
            }
        }
    }

    /// Repeats the test of a deadline until it says that it looked in the very frame, and not in a later one.
    pub fn punctually(&mut self, mut test: impl FnMut(&mut Self) -> Step<bool>) -> Step {
        for _ in 0..TRIES {
            if test(self)? {
                return Ok(());
            }
        }
        Err(skip("this computer was always too late to look at the deadline"))
    }

    /// Gives the time message that went in with the slots.
    fn queue(&mut self, frame: FrameInfo, slots: &[Slot]) -> Step<Option<Data>> {
        let cycle = frame.number / u64::from(self.profile.frames());
        if let Some(words) = self.p_field.map(|p_field| frames::time_words(cycle, p_field))
            && let Some(time) = frames::time_slot(self.profile, frame.index, self.terminal.rt, &words)
        {
            match self.queue_after_syncs(frame, &[&[time.on(self.bus)], slots].concat()) {
                // The profile may have no room for a block here, and a terminal can do without the time.
                Err(Stop::Error(Error::Card(lib1553::Error::Schedule(_)))) => {}
                queued => return queued.map(|()| Some(words)),
            }
        }
        self.queue_after_syncs(frame, slots).map(|()| None)
    }

    fn queue_after_syncs(&mut self, frame: FrameInfo, slots: &[Slot]) -> Step {
        let mut content = frames::opening(self.profile, frame.index, self.bus);
        slots.iter().for_each(|&slot| content.push(slot));
        if self.sequencer.queue(&content)? { Ok(()) } else { Err(Stop::Error(Error::Stalled)) }
    }

    /// False if the frame was queued too late to run.
    fn await_frame(&mut self, deadline: Duration) -> Step<bool> {
        while self.sequencer.device().now() < deadline {
            match self.sequencer.poll()? {
                // An interrupted test may have left a frame before ours.
                Some(Event::Done(_)) if self.sequencer.queued() == 0 => return Ok(true),
                Some(Event::Cancelled(_)) if self.sequencer.queued() == 0 => return Ok(false),
                Some(_) => {}
                None => (self.wait)(self.sequencer, self.messages).map_err(Stop::Error)?,
            }
        }
        Err(Stop::Error(Error::Stalled))
    }
}

/// The response, provided that the terminal gave or took the data.
pub fn accepted(outcome: &Outcome) -> Step<Response> {
    outcome.accepted().copied().map_err(|cause| Stop::Unanswered(format!("{}: {cause}", outcome.request())))
}
