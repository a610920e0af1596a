//! A schedule that runs in the background.

use std::os::fd::OwnedFd;
use std::path::Path;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use lib1553::bc::{
    BusController, Command, Event, Failure, Frame, Outcome, Player, RetryBus, Schedule, ScheduleFile, Slot, SlotNames,
    Totals, Transaction,
};
use lib1553::control::Inbox;
use mil1553_icd::{Icd, Values};

use crate::queue::Queue;
use crate::served::{Role, Served, poll_all};
use crate::table::{ControllerValues, no_table, warning_of};
use crate::{Error, Kind, Port};

/// How long a message may wait for its gap, behind the commands of other programs.
const INSERTION_TIME: Duration = Duration::from_secs(180);

/// A slot, and its name if it has one.
pub type NamedSlot = (Option<String>, Slot);

/// A schedule, with the names of its slots.
#[derive(Debug, Clone)]
pub struct Plan {
    file: ScheduleFile,
    names: SlotNames,
    /// The table whose values it sends.
    icd: Option<Arc<Icd>>,
}

impl Plan {
    /// Makes it of minor frames, each with its period and its slots.
    ///
    /// # Errors
    ///
    /// If a name is wrong, or a frame does not fit its period.
    pub fn new(frames: Vec<(Duration, Vec<NamedSlot>)>, retry_bus: RetryBus) -> Result<Self, Error> {
        let mut names = SlotNames::default();
        let mut schedule = Schedule::new();
        for (period, slots) in frames {
            let mut frame = Frame::new();
            for (name, slot) in slots {
                let tag = name.map(|name| names.add(name)).transpose().map_err(Error::invalid)?;
                frame.push(slot.tag(tag.unwrap_or_default()));
            }
            schedule = schedule.frame(period, frame);
        }
        Ok(Self { file: ScheduleFile::new(schedule, retry_bus).map_err(Error::invalid)?, names, icd: None })
    }

    /// Reads the text of a schedule file.
    ///
    /// # Errors
    ///
    /// The line, or the frame and the slot, that is wrong.
    pub fn parse(text: &str) -> Result<Self, Error> {
        let mut names = SlotNames::default();
        Ok(Self { file: ScheduleFile::parse(text, &mut names).map_err(Error::invalid)?, names, icd: None })
    }

    /// The schedule of a table's rates, as `bc --icd` runs it. It also gives warnings for the user.
    ///
    /// # Errors
    ///
    /// If the rates make no schedule.
    pub fn of_table(icd: &Arc<Icd>) -> Result<(Self, Vec<String>), Error> {
        let derived = icd.plan()?;
        let plan = Self::parse(&derived.to_toml(&Values::new(icd)))?;
        Ok((Self { icd: Some(Arc::clone(icd)), ..plan }, derived.remarks()))
    }

    /// Reads a schedule file.
    ///
    /// # Errors
    ///
    /// If it cannot be read, or is wrong.
    pub fn load(path: &Path) -> Result<Self, Error> {
        crate::files::load(path, Self::parse)
    }

    /// Its frames.
    #[must_use]
    pub fn schedule(&self) -> &Schedule {
        &self.file.schedule
    }
}

/// What became of one message of a schedule.
#[derive(Debug, Clone)]
pub struct Report {
    /// The number of its minor frame, from 0.
    pub frame: u64,
    /// The name of its slot.
    pub name: Option<String>,
    /// The message.
    pub outcome: Outcome,
    /// What was wrong with it, or not as the schedule expects.
    pub failure: Option<Failure>,
}

struct Playing {
    /// Dropped before the inbox, which waits until its callers have been told.
    player: Player,
    /// The commands and messages of other programs.
    inbox: Option<Inbox<Command>>,
    values: Option<ControllerValues>,
    /// The program's own message: `Some(None)` while it is with the card.
    inserted: Option<Option<Outcome>>,
}

impl Playing {
    fn take(&mut self, event: Event, reports: &Queue<Report>) {
        match event {
            Event::Done(frame) => {
                for played in self.player.outcomes() {
                    let (name, outcome) = (played.name.map(String::from), *played.outcome);
                    reports.push(Ok(Report { frame: frame.number, name, outcome, failure: played.failure }));
                }
            }
            Event::Missed(frames) => reports.push_loss(format_args!("the outcomes of {frames} frames were lost")),
            Event::Inserted { outcome, .. } if self.inserted == Some(None) => self.inserted = Some(Some(outcome)),
            _ => {}
        }
    }
}

impl Role for Playing {
    type Event = Report;

    fn service(&mut self, reports: &Queue<Report>) -> Result<(), Error> {
        while let Some((command, caller)) = self.inbox.as_ref().and_then(Inbox::take) {
            self.player.obey(command, caller);
        }
        poll_all(reports, || {
            let Some(event) = self.player.poll()? else { return Ok(false) };
            self.take(event, reports);
            if let Some(values) = &mut self.values {
                values.with_dependent_mut(|_, values| values.follow(&mut self.player, &event))?;
            }
            Ok(true)
        })
    }

    fn idle(&mut self, timeout: Duration) -> Result<(), Error> {
        Ok(self.player.idle(timeout)?)
    }
}

/// A schedule that is running. Dropping it stops it.
pub struct Run {
    served: Served<Playing>,
    retry_bus: RetryBus,
    /// How it ended, once it has been stopped.
    end: OnceLock<Result<Totals, Error>>,
}

impl Run {
    pub(crate) fn start(port: &Port, plan: &Plan) -> Result<Self, Error> {
        let mut file = plan.file.clone();
        let values = plan.icd.clone().map(|icd| {
            ControllerValues::try_new(icd, |icd| {
                mil1553_icd::Controller::new(icd, &mut file, &plan.names, &[]).map(|(values, _)| values)
            })
        });
        let values = values.transpose()?;
        let _time = port.hold_time();
        let (device, server, turn) = port.open_controller(Some(&plan.file.terminals))?;
        let mut inbox = None;
        if let Some(turn) = &turn {
            inbox.insert(Inbox::new(device.waker(), Command::read)).listen(turn.socket())?;
        }
        let player = Player::start(BusController::new(device)?, &file, plan.names.clone())?;
        let served = Served::start(Playing { player, inbox, values, inserted: None }, server)?;
        Ok(Self { served, retry_bus: plan.file.retry_bus, end: OnceLock::new() })
    }

    /// The oldest report, or `None` if none comes within `timeout`.
    ///
    /// # Errors
    ///
    /// [`Kind::Lost`] in the place of reports that are missing, after which it goes on.
    pub fn wait(&self, timeout: Duration) -> Result<Option<Report>, Error> {
        self.served.next(timeout)
    }

    /// A descriptor that can be read while [`wait`](Self::wait) has something to give at once.
    ///
    /// # Errors
    ///
    /// If the system gives none.
    pub fn descriptor(&self) -> Result<OwnedFd, Error> {
        self.served.descriptor()
    }

    /// Gives new data to the slots with this name.
    ///
    /// # Errors
    ///
    /// If no slot has this name and sends this many words.
    pub fn update(&self, name: &str, data: &[u16]) -> Result<(), Error> {
        self.served.with(|playing| Ok(playing.player.update(name, data)?))
    }

    /// Changes parameters of its table, each given as `PARAMETER=VALUE`. It may give a warning for the user.
    ///
    /// # Errors
    ///
    /// If it has no table, or a value does not fit or is not for a message that the bus controller sends.
    pub fn set(&self, items: &[String]) -> Result<Option<String>, Error> {
        self.served.with(|Playing { player, values, .. }| {
            let values = values.as_mut().ok_or_else(no_table)?;
            warning_of(&values.with_dependent_mut(|_, values| values.set(player, items)))
        })
    }

    /// The counts so far, or at its stop.
    ///
    /// # Errors
    ///
    /// The failure that has ended the schedule.
    pub fn totals(&self) -> Result<Totals, Error> {
        self.end.get().cloned().unwrap_or_else(|| self.served.with(|playing| Ok(*playing.player.totals())))
    }

    /// Stops after the message under way, and gives the counts. Later calls fail, but for this one and `totals`.
    ///
    /// # Errors
    ///
    /// The failure that had ended the schedule before.
    pub fn stop(&self) -> Result<Totals, Error> {
        let stop = || {
            let playing = self.served.take();
            self.served.close();
            let mut player = playing?.player;
            while player.poll_last()?.is_some() {}
            let totals = *player.totals();
            player.stop()?;
            Ok(totals)
        };
        self.end.get_or_init(stop).clone()
    }

    /// False once it has been stopped, or has failed.
    #[must_use]
    pub fn is_running(&self) -> bool {
        self.served.with(|_| Ok(())).is_ok()
    }

    /// Sends one message between two slots. One caller at a time may.
    pub(crate) fn insert(&self, transaction: &Transaction) -> Result<Outcome, Error> {
        if transaction.slot.retries() > 0 && transaction.retry_bus != self.retry_bus {
            return Err(Error::invalid("while a schedule runs, retries take the bus that its own retries take"));
        }
        let too_late = || Error::new(Kind::Timeout, "the running schedule did not get to the message");
        let begin = |playing: &mut Playing| {
            let is_begun = playing.player.insert(transaction.slot)?;
            // This forgets the message of a caller that was interrupted.
            playing.inserted = is_begun.then_some(None);
            Ok(is_begun.then_some(()))
        };
        self.served.retry(INSERTION_TIME, begin)?.ok_or_else(too_late)?;
        self.served.retry(INSERTION_TIME, |playing| Ok(playing.inserted.flatten()))?.ok_or_else(too_late)
    }
}
