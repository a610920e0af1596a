//! Runs tests against one terminal.

use std::time::Duration;

use lib1553::bc::{BusController, Sequencer, Slot};
use lib1553::{Bus, Device, ModeCode, RtAddress};

use super::session::{Session, Wait};
use super::verdict::{Error, Outcome, Report, Stop};
use super::{Test, frames};
use crate::profile::Terminal;
use crate::{Profile, wire};

/// The longest that the caller goes without being asked whether to go on.
const LONGEST_SLEEP: Duration = Duration::from_millis(50);

/// A bus controller with a terminal in front of it. Its syncs go on from the first test until it is dropped.
#[derive(Debug)]
pub struct Validator {
    sequencer: Sequencer,
    profile: Profile,
    terminal: Terminal,
    has_long_tests: bool,
}

impl Validator {
    /// Makes `device` the bus controller. The terminal at `rt` is held to what the profile says of that address,
    /// or else of its first terminal.
    ///
    /// # Errors
    ///
    /// [`Error::Silent`] if there is no such terminal on the bus, or if the card fails.
    pub fn new(device: impl Into<Device>, profile: Profile, rt: RtAddress) -> Result<Self, Error> {
        let mut controller = BusController::new(device)?;
        let bus = answering_bus(&mut controller, rt)?;
        let sequencer = controller.sequence(&frames::idle(&profile, bus))?;
        let mut terminal = profile.terminal(rt).unwrap_or(&profile.terminals()[0]).clone();
        terminal.rt = rt;
        Ok(Self { sequencer, profile, terminal, has_long_tests: false })
    }

    /// Whether to follow the acquisition count round its wrap, which takes 256 of the terminal's blocks.
    /// At first that test is skipped.
    #[must_use]
    pub fn long_tests(self, has_long_tests: bool) -> Self {
        Self { has_long_tests, ..self }
    }

    /// Runs one test. It ends at the first wrong answer.
    ///
    /// # Errors
    ///
    /// If the card fails or stalls.
    pub fn run(&mut self, test: &Test, bus: Bus) -> Result<Report, Error> {
        self.run_while(test, bus, |_| true)
    }

    /// Like [`run`](Self::run), but often asks `proceed`, with the number of messages sent so far, whether to go on.
    ///
    /// # Errors
    ///
    /// [`Error::Interrupted`] if it says no, or if the card fails or stalls.
    pub fn run_while(&mut self, test: &Test, bus: Bus, mut proceed: impl FnMut(u64) -> bool) -> Result<Report, Error> {
        self.run_waiting(test, bus, &mut |sequencer, messages| {
            if proceed(messages) { Ok(sequencer.idle(LONGEST_SLEEP)?) } else { Err(Error::Interrupted) }
        })
    }

    /// Like [`run`](Self::run), but calls `wait` in place of sleeping on the card. That is for a terminal on the
    /// same [`VirtualBus`](lib1553::mock::VirtualBus): `wait` has to run the bus a little, and serve its host.
    ///
    /// # Errors
    ///
    /// If the card fails or stalls.
    pub fn run_beside(&mut self, test: &Test, bus: Bus, mut wait: impl FnMut()) -> Result<Report, Error> {
        self.run_waiting(test, bus, &mut |_, _| {
            wait();
            Ok(())
        })
    }

    fn run_waiting(&mut self, test: &Test, bus: Bus, wait: Wait<'_>) -> Result<Report, Error> {
        let mut session = Session {
            sequencer: &mut self.sequencer,
            wait,
            profile: &self.profile,
            terminal: &self.terminal,
            bus,
            has_long_tests: self.has_long_tests,
            p_field: self.profile.time().map(|time| time.p_field),
            messages: 0,
            note: None,
        };
        let (outcome, detail) = match (test.run)(&mut session) {
            Ok(()) => (Outcome::Pass, session.note),
            Err(Stop::Wrong(cause) | Stop::Unanswered(cause)) => (Outcome::Fail, Some(cause)),
            Err(Stop::Skip(reason)) => (Outcome::Skipped, Some(reason)),
            Err(Stop::Error(error)) => return Err(error),
        };
        Ok(Report { outcome, detail, messages: session.messages })
    }
}

/// Asks with transmit status, which changes nothing in the terminal.
fn answering_bus(controller: &mut BusController, rt: RtAddress) -> Result<Bus, Error> {
    let question = wire::mode_command(rt, ModeCode::TRANSMIT_STATUS, None).map_err(lib1553::Error::from)?;
    for bus in Bus::BOTH {
        if controller.attempt(Slot::new(question).on(bus))?.result.is_ok() {
            return Ok(bus);
        }
    }
    Err(Error::Silent(rt))
}
