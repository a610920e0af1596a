//! A schedule file at work: named slots, expected answers, and commands.

use std::collections::VecDeque;
use std::time::Duration;

use super::command::Change;
use super::lineup::Lineup;
use super::relay::Sender;
use super::{
    BusController, Command, Event, Expectation, Failure, FrameInfo, Outcome, Runner, ScheduleFile, Slot, SlotNames,
    Totals, TransferError,
};
use crate::control::{Caller, Reply};
use crate::syntax::SyntaxError;
use crate::{Device, Error, Transfer};

/// Commands that can wait for their predecessors: more than there can be callers.
const MAX_WAITING: usize = 256;

/// One message of a frame that is over.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Played<'a> {
    /// The name of its slot.
    pub name: Option<&'a str>,
    /// What became of it.
    pub outcome: &'a Outcome,
    /// Whether its slot expects anything in particular.
    pub is_checked: bool,
    /// What was wrong with it. A message that was skipped has no failure.
    pub failure: Option<Failure>,
    /// The time of its slot in the frame, if that has one.
    pub offset: Option<Duration>,
}

impl<'a> Played<'a> {
    /// A message without a slot, such as an inserted one.
    #[must_use]
    #[doc(hidden)]
    pub fn of(outcome: &'a Outcome) -> Self {
        Self::judged(None, outcome, &Expectation::default())
    }

    fn judged(name: Option<&'a str>, outcome: &'a Outcome, expected: &Expectation) -> Self {
        let failure = expected.judge(outcome).err().filter(|_| outcome.result != Err(TransferError::Skipped));
        Self { name, outcome, is_checked: !expected.is_empty(), failure, offset: None }
    }
}

/// The one command that is with the card. The next waits for it, so that a message finds the gap that it was promised.
#[derive(Debug)]
enum UnderWay {
    Message { sender: Sender, is_relayed: bool },
    Change { lineup: Lineup, caller: Option<Caller> },
}

/// Runs a [`ScheduleFile`], and takes [`Command`]s meanwhile.
#[derive(Debug)]
pub struct Player {
    runner: Runner,
    names: SlotNames,
    /// What the card runs, and the bank of its RAM that this is in.
    lineup: Lineup,
    bank: usize,
    /// The longest message that can be inserted, once that is known.
    gap_ns: Option<u64>,
    /// The index of the frame whose outcomes the runner has.
    done: usize,
    totals: Totals,
    under_way: Option<UnderWay>,
    waiting: VecDeque<(Change, Caller)>,
}

impl Player {
    /// Starts the schedule. `names` are those that it was parsed with.
    ///
    /// # Errors
    ///
    /// Those of [`BusController::run`].
    pub fn start(mut controller: BusController, file: &ScheduleFile, names: SlotNames) -> Result<Self, Error> {
        controller.set_retry_bus(file.retry_bus)?;
        Ok(Self {
            runner: controller.run(&file.schedule)?,
            names,
            lineup: Lineup::new(file.clone()),
            bank: 0,
            gap_ns: None,
            done: 0,
            totals: Totals::default(),
            under_way: None,
            waiting: VecDeque::new(),
        })
    }

    /// The card, for its clock, health and waker.
    #[must_use]
    pub fn device(&self) -> &Device {
        self.runner.device()
    }

    /// The next event, if there is one. Pauses and the messages of other programs have no events.
    /// It does not wait for an event, but on a shared bus it may wait for the bus's process to answer.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone. The schedule goes on unless the error [is fatal](Error::is_fatal).
    pub fn poll(&mut self) -> Result<Option<Event>, Error> {
        while let Some(event) = self.runner.poll()? {
            let is_told = self.take(&event);
            self.begin_next();
            if is_told {
                return Ok(Some(event));
            }
        }
        Ok(None)
    }

    /// Sleeps until there may be events, for at most `timeout`. Call it once [`poll`](Self::poll) has given `None`.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn idle(&mut self, timeout: Duration) -> Result<(), Error> {
        self.runner.idle(timeout)
    }

    /// After [`Event::Done`], each of that frame's messages.
    pub fn outcomes(&self) -> impl Iterator<Item = Played<'_>> {
        let messages = self.runner.outcomes().iter().zip(self.lineup.sent(self.done));
        messages.map(|(outcome, (slot, expected))| Played {
            offset: slot.offset(),
            ..Played::judged(self.names.name(outcome.tag), outcome, expected)
        })
    }

    /// The counts so far.
    #[must_use]
    pub fn totals(&self) -> &Totals {
        &self.totals
    }

    /// Carries out a command. `caller` gets its reply once the change is in effect, which may take further polls.
    pub fn obey(&mut self, Command(change): Command, caller: Caller) {
        let reply = match change {
            Change::Status => self.status(),
            Change::Update { name, data } => self.update(&name, &data).map_or_else(Reply::failure, |()| done()),
            _ if self.waiting.len() == MAX_WAITING => Reply::failure("too many commands are waiting"),
            change => {
                self.waiting.push_back((change, caller));
                return self.begin_next();
            }
        };
        caller.reply(reply);
    }

    /// Sends a message once, between two slots. The next [`Event::Inserted`] has its outcome.
    ///
    /// False if it has to be offered again, because a command is under way.
    ///
    /// # Errors
    ///
    /// If no frame has room for the message, or the card fails or has gone.
    #[doc(hidden)]
    pub fn insert(&mut self, slot: Slot) -> Result<bool, Error> {
        if self.under_way.is_some() {
            return Ok(false);
        }
        self.give_to_card(slot)?;
        self.under_way = Some(UnderWay::Message { sender: Sender(None), is_relayed: false });
        Ok(true)
    }

    /// Stops after the message under way.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn stop(mut self) -> Result<BusController, Error> {
        self.end_insertion()?;
        self.runner.stop()
    }

    /// Stops the card, and gives one after another the frames that it has begun and [`poll`](Self::poll) has not given.
    /// The last may lack messages. Only [`stop`](Self::stop) may follow.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    #[doc(hidden)]
    pub fn poll_last(&mut self) -> Result<Option<Event>, Error> {
        self.end_insertion()?;
        while let Some(event) = self.runner.sequencer.report_after_stop()? {
            if self.take(&event) {
                return Ok(Some(event));
            }
        }
        Ok(None)
    }

    fn end_insertion(&mut self) -> Result<(), Error> {
        let is_message = |under_way: &mut UnderWay| matches!(under_way, UnderWay::Message { .. });
        if let Some(UnderWay::Message { sender, .. }) = self.under_way.take_if(is_message) {
            match self.runner.sequencer.stop_inserting()? {
                Some(outcome) => sender.tell(&outcome),
                None => sender.dismiss(),
            }
        }
        Ok(())
    }

    /// Counts an event, and says whether it is of the caller's interest.
    fn take(&mut self, event: &Event) -> bool {
        match event {
            Event::Done(frame) => self.take_frame(frame),
            Event::Inserted { outcome, .. } => return self.take_insertion(outcome),
            Event::Missed(frames) if !self.lineup.is_paused || self.may_be(Lineup::is_fed_by_host) => {
                self.totals.frames += frames;
                self.totals.missed += frames;
                self.totals.unchecked += if self.may_be(Lineup::has_expectations) { *frames } else { 0 };
                self.totals.unsent += if self.may_be(Lineup::is_fed_by_host) { *frames } else { 0 };
            }
            Event::Overrun(_) => {
                self.totals.overruns += 1;
                return true;
            }
            _ => {}
        }
        !self.lineup.is_paused
    }

    /// A schedule that is on its way may have begun in the frames that were missed.
    fn may_be(&self, is_so: fn(&Lineup) -> bool) -> bool {
        is_so(&self.lineup) || matches!(&self.under_way, Some(UnderWay::Change { lineup, .. }) if is_so(lineup))
    }

    fn take_frame(&mut self, frame: &FrameInfo) {
        let is_new = std::mem::replace(&mut self.bank, frame.bank) != frame.bank;
        if let Some(UnderWay::Change { lineup, caller }) = self.under_way.take_if(|_| is_new) {
            self.lineup = lineup;
            self.gap_ns = None;
            if let Some(caller) = caller {
                caller.reply(done());
            }
        }
        self.done = frame.index;
        let mut totals = self.totals;
        totals.frames += u64::from(!self.lineup.is_paused);
        for Played { outcome, failure, is_checked, .. } in self.outcomes() {
            totals.count(outcome, failure, is_checked);
        }
        self.totals = totals;
    }

    fn take_insertion(&mut self, outcome: &Outcome) -> bool {
        let Some(UnderWay::Message { sender, is_relayed }) = self.under_way.take() else { return false };
        sender.tell(outcome);
        if is_relayed {
            self.totals.relayed += 1;
        } else {
            self.totals.count(outcome, Played::of(outcome).failure, false);
        }
        !is_relayed
    }

    fn begin_next(&mut self) {
        while self.under_way.is_none()
            && let Some((change, caller)) = self.waiting.pop_front()
        {
            match change {
                Change::Insert(slot) => self.begin_message(slot, caller, false),
                Change::Relay(slot) => self.begin_message(slot, caller, true),
                change => self.begin_change(&change, caller),
            }
        }
    }

    fn begin_message(&mut self, slot: Slot, caller: Caller, is_relayed: bool) {
        match self.give_to_card(slot) {
            Ok(()) => self.under_way = Some(UnderWay::Message { sender: Sender(caller.unless_file()), is_relayed }),
            Err(error) => _ = caller.reply(Reply::failure(error)),
        }
    }

    fn give_to_card(&mut self, slot: Slot) -> Result<(), Error> {
        let sequencer = &mut self.runner.sequencer;
        let gap_ns = *self.gap_ns.get_or_insert_with(|| sequencer.longest_gap_ns());
        sequencer.check_insertion(&slot, gap_ns)?;
        sequencer.insert(slot)
    }

    fn begin_change(&mut self, change: &Change, caller: Caller) {
        let lineup = match self.changed_lineup(change) {
            Ok(lineup) => lineup,
            Err(cause) => {
                caller.reply(Reply::failure(cause));
                return;
            }
        };
        let schedule = lineup.schedule();
        if schedule == self.lineup.schedule() && lineup.is_paused == self.lineup.is_paused {
            self.lineup = lineup;
            caller.reply(done());
            return;
        }
        match (self.runner.set_schedule(&schedule), change) {
            (Ok(()), _) => self.under_way = Some(UnderWay::Change { lineup, caller: caller.unless_file() }),
            (Err(error), Change::Schedule { file, .. }) => _ = caller.reply(Reply::failure(format!("{file}: {error}"))),
            (Err(error), _) => _ = caller.reply(Reply::failure(error)),
        }
    }

    fn changed_lineup(&mut self, change: &Change) -> Result<Lineup, SyntaxError> {
        let mut lineup = self.lineup.clone();
        match change {
            Change::Pause(is_paused) => lineup.is_paused = *is_paused,
            Change::Disable { name, is_disabled } => {
                let tag = self.names.find(name).filter(|&tag| lineup.has_slot(tag));
                let tag = tag.ok_or_else(|| SyntaxError::new(format_args!("no slot is named {name}")))?;
                lineup.disabled.retain(|&other| other != tag);
                lineup.disabled.extend(is_disabled.then_some(tag));
            }
            Change::Schedule { file, text } => {
                lineup.file = ScheduleFile::parse(text, &mut self.names).map_err(|cause| cause.at(file))?;
                if lineup.file.retry_bus != self.lineup.file.retry_bus {
                    return Err(SyntaxError::new("`retry_bus` cannot change while the card runs").at(file));
                }
            }
            _ => {}
        }
        Ok(lineup)
    }

    /// The message of the first slot with this name, with the data that it has now.
    #[must_use]
    pub fn transfer(&self, name: &str) -> Option<&Transfer> {
        let tag = self.names.tag(name)?;
        let mut slots = self.lineup.file.schedule.frames.iter().flat_map(|(_, frame)| &frame.slots);
        slots.find(|slot| slot.tag == tag)?.transfer()
    }

    /// Gives new data to the slots with this name. A message has all of the old data or all of the new.
    ///
    /// # Errors
    ///
    /// If no slot has this name and sends this many words, or the card fails or has gone.
    pub fn update(&mut self, name: &str, data: &[u16]) -> Result<(), Error> {
        let plural = if data.len() == 1 { "" } else { "s" };
        let unknown =
            || Error::from(SyntaxError::new(format_args!("no slot named {name} sends {} word{plural}", data.len())));
        let tag = self.names.find(name).ok_or_else(unknown)?;
        // A slot that is paused or disabled has the new data when it comes back.
        let mut is_known = self.lineup.file.update(tag, data);
        if let Some(UnderWay::Change { lineup, .. }) = &mut self.under_way {
            is_known |= lineup.file.update(tag, data);
        }
        match self.runner.update(tag, data) {
            Err(Error::Invalid(_)) if is_known => Ok(()),
            Err(Error::Invalid(_)) => Err(unknown()),
            result => result,
        }
    }

    fn status(&self) -> Reply {
        let state = if self.lineup.is_paused { "paused" } else { "running" };
        let disabled: Vec<_> = self.lineup.disabled.iter().filter_map(|&tag| self.names.name(tag)).collect();
        let without = if disabled.is_empty() { String::new() } else { format!(" without {}", disabled.join(", ")) };
        let reply = Reply::success(format_args!("bus controller: {state}{without}; {}", self.totals));
        reply.with("role", "bc").with("paused", self.lineup.is_paused).with("disabled", disabled).with_all(self.totals)
    }
}

fn done() -> Reply {
    Reply::success("done")
}
