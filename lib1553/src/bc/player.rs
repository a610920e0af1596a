//! A schedule file at work: named slots, commands, and the count of what became of its messages.

use std::fmt;
use std::time::Duration;

use super::command::Change;
use super::{BusController, Command, Event, Outcome, RetryBus, Runner, ScheduleFile, SlotNames, TransferError};
use crate::control::Reply;
use crate::{Device, Error};

/// What a [`Player`] has done so far. It displays as one line.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Totals {
    /// Minor frames that are over.
    pub frames: u64,
    /// Messages that were sent.
    pub messages: u64,
    /// Those that got no valid response.
    pub failed: u64,
    /// The first of them.
    pub first_failure: Option<Outcome>,
    /// Frames whose outcomes a late host lost.
    pub missed: u64,
    /// Frames that outlasted their period.
    pub overruns: u64,
}

impl Totals {
    /// Whether every message got a valid response, and every frame kept to its period.
    #[must_use]
    pub fn is_success(&self) -> bool {
        self.failed == 0 && self.overruns == 0
    }

    fn count(&mut self, outcome: &Outcome) {
        if outcome.result != Err(TransferError::Skipped) {
            self.messages += 1;
        }
        if outcome.is_unanswered() {
            self.failed += 1;
            self.first_failure.get_or_insert(*outcome);
        }
    }
}

impl fmt::Display for Totals {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let plural = |count| if count == 1 { "" } else { "s" };
        let Self { frames, messages, failed, .. } = *self;
        write!(f, "{frames} frame{}, {messages} message{}, {failed} failed", plural(frames), plural(messages))?;
        for (count, what) in [(self.missed, "frames without outcomes"), (self.overruns, "overruns")] {
            if count > 0 {
                write!(f, ", {count} {what}")?;
            }
        }
        match &self.first_failure {
            Some(first) => write!(f, "; the first was {first}"),
            None => Ok(()),
        }
    }
}

/// Runs a [`ScheduleFile`], and takes [`Command`]s meanwhile.
#[derive(Debug)]
pub struct Player {
    runner: Runner,
    names: SlotNames,
    retry_bus: RetryBus,
    totals: Totals,
}

impl Player {
    /// Starts the schedule. `names` are those that it was parsed with.
    ///
    /// # Errors
    ///
    /// Those of [`BusController::run`].
    pub fn start(mut controller: BusController, file: &ScheduleFile, names: SlotNames) -> Result<Self, Error> {
        controller.set_retry_bus(file.retry_bus)?;
        let runner = controller.run(&file.schedule)?;
        Ok(Self { runner, names, retry_bus: file.retry_bus, totals: Totals::default() })
    }

    /// The card, for its clock, health and waker.
    #[must_use]
    pub fn device(&self) -> &Device {
        self.runner.device()
    }

    /// The next event, if there is one. It never waits.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone. The schedule goes on unless the error [is fatal](Error::is_fatal).
    pub fn poll(&mut self) -> Result<Option<Event>, Error> {
        let event = self.runner.poll()?;
        match &event {
            Some(Event::Done(frame)) => {
                self.totals.frames = frame.number + 1;
                for outcome in self.runner.outcomes() {
                    self.totals.count(outcome);
                }
            }
            Some(Event::Inserted { outcome, .. }) => self.totals.count(outcome),
            Some(Event::Missed(frames)) => self.totals.missed += frames,
            Some(Event::Overrun(_)) => self.totals.overruns += 1,
            _ => {}
        }
        Ok(event)
    }

    /// Sleeps until there may be events, for at most `timeout`. Call it once [`poll`](Self::poll) has given `None`.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn idle(&mut self, timeout: Duration) -> Result<(), Error> {
        self.runner.idle(timeout)
    }

    /// After [`Event::Done`], the outcome of each of that frame's messages, with the name of its slot.
    pub fn outcomes(&self) -> impl Iterator<Item = (Option<&str>, &Outcome)> {
        self.runner.outcomes().iter().map(|outcome| (self.names.name(outcome.tag), outcome))
    }

    /// The counts so far.
    #[must_use]
    pub fn totals(&self) -> &Totals {
        &self.totals
    }

    /// Carries out a command. There is no reply yet if too many messages wait to be inserted: try it again later.
    pub fn obey(&mut self, command: &Command) -> Option<Reply> {
        let done = match &command.0 {
            Change::Update { name, data } => self.update(name, data),
            Change::Insert(slot) => match self.runner.insert(*slot) {
                Err(Error::Full { .. }) => return None,
                result => result.map_err(|error| error.to_string()),
            },
            Change::Schedule { file, text } => self.change_schedule(text).map_err(|cause| format!("{file}: {cause}")),
        };
        Some(done.map_or_else(Reply::failure, |()| Reply::success("done")))
    }

    /// Stops after the message under way.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn stop(self) -> Result<BusController, Error> {
        self.runner.stop()
    }

    fn update(&mut self, name: &str, data: &[u16]) -> Result<(), String> {
        match self.names.tag(name).map(|tag| self.runner.update(tag, data)) {
            None | Some(Err(Error::Invalid(_))) => Err(format!("no slot named {name} sends {} words", data.len())),
            Some(result) => result.map_err(|error| error.to_string()),
        }
    }

    fn change_schedule(&mut self, text: &str) -> Result<(), Error> {
        let file = ScheduleFile::parse(text, &mut self.names)?;
        if file.retry_bus != self.retry_bus {
            return Err(Error::Invalid("`retry_bus` cannot change while the card runs"));
        }
        self.runner.set_schedule(&file.schedule)
    }
}
